/* Keeps the listeners in step with the manifests. */

#include "common/base/fd.h"
#include "daemon/bus/operator/report.h"
#include "daemon/listen/internal.h"

#define RETRY_MIN (10 * USEC_PER_MSEC)
#define RETRY_MAX (10 * USEC_PER_SEC)

Listener *listener_find(const Listeners *listeners, const SocketAddress *address) {
    LIST_EACH(all, listener, listeners->listeners)
        if (socket_address_equal(&listener->address, address))
            return listener;
    return NULL;
}

static void listener_free(Listener *listener) {
    LIST_DROP(all, listener->owner->listeners, listener);
    source_clear(&listener->retry);
    fd_close(&listener->fd);
    package_unref(listener->service->package);
    free(listener->problem);
    free(listener);
}

static void listener_close(Listener *listener) {
    if (listener->fd >= 0 && listener->address.any.sa_family == AF_UNIX)
        listener_file_remove(listener);
    fd_close(&listener->fd);
    listener->relay = NULL;
}

static void log_problem(const ServiceInfo *service, const ListenInfo *info, const char *problem) {
    log_about(LOG_ERR, &(LogSubject){service->spec.package, service->spec.component, NULL},
              "%s cannot listen on %s: %s", service->spec.component, info->address, problem);
}

static void set_problem(Listener *listener, const char *problem) {
    if (problem && !streq(problem, listener->problem))
        log_problem(listener->service, listener->info, problem);
    else if (!problem && listener->problem)
        log_info("%s now listens on %s", listener->service->spec.component, listener->info->address);
    text_set(&listener->problem, problem);
}

static int on_retry(sd_event_source *source, uint64_t now, void *userdata) {
    listener_advance(userdata);
    return 0;
}

static void retry_later(Listener *listener) {
    listener->delay = listener->delay < RETRY_MAX / 2 ? 2 * listener->delay + RETRY_MIN : RETRY_MAX;
    timer_start(listener->owner->manager->event, &listener->retry, listener->delay, on_retry, listener);
}

/* A relay of an earlier daemon has the socket, and is about to hand it back. */
static bool is_in_transit(const Listener *listener) {
    LIST_EACH(all, relay, listener->owner->relays)
        if (relay->overdue && socket_address_equal(&relay->address, &listener->address))
            return true;
    return false;
}

static bool has_lost_file(const Listener *listener) {
    return listener->fd >= 0 && listener->address.any.sa_family == AF_UNIX &&
           !listener_file_is(listener, listener->file);
}

static const char *explain(int error) {
    if (error == -EADDRINUSE)
        return "the address is in use; if the daemon itself listens there, move it to \"to\"";
    if (error == -ENOLINK)
        return "the path has a symbolic link that another user could have put there";
    return strerror(-error);
}

void listener_advance(Listener *listener) {
    timer_stop(listener->retry);
    if (listener_loops(listener)) {
        set_problem(listener, "its \"to\" leads back to it, which is a loop");
        listener_close(listener);
        return;
    }
    if (has_lost_file(listener))
        listener_close(listener);
    if (listener->fd < 0 && is_in_transit(listener))
        return;

    int r = relay_socket_open(listener->owner);
    if (r >= 0 && listener->fd < 0 && (r = listener_socket_open(listener)) >= 0)
        listener->fd = r;
    if (r < 0) {
        set_problem(listener, explain(r));
        retry_later(listener);
        return;
    }

    set_problem(listener, NULL);
    if (!listener->relay)
        listener->relay = relay_launch(listener);
}

void listener_lost_relay(Listener *listener, bool was_brief) {
    listener->relay = NULL;
    if (!was_brief)
        listener->delay = 0;
    retry_later(listener);
}

static bool needs_new_relay(const Listener *listener, const ServiceInfo *service, const ListenInfo *info) {
    const ServiceInfo *old = listener->service;

    return !streq(old->spec.component, service->spec.component) ||
           old->spec.timeout != service->spec.timeout ||
           old->package->account.gid != service->package->account.gid ||
           !streq(listener->info->to, info->to) || listener->info->max_connections != info->max_connections ||
           listener->info->proxy_protocol != info->proxy_protocol;
}

static void want(Listeners *listeners, const ServiceInfo *service, const ListenInfo *info) {
    SocketAddress address;

    if (!socket_address_parse(info->address, &address))
        return;

    Listener *listener = listener_find(listeners, &address);
    if (listener && listener->wanted) {
        _free_ char *problem = xasprintf("the address is in use by %s", listener->service->spec.component);
        log_problem(service, info, problem);
        return;
    }

    package_ref(service->package);
    if (listener) {
        if (needs_new_relay(listener, service, info))
            listener->relay = NULL;
        package_unref(listener->service->package);
    } else {
        listener = NEW(Listener);
        *listener = (Listener){.owner = listeners, .address = address, .fd = -1};
        LIST_ADD(all, listeners->listeners, listener);
    }
    listener->service = service;
    listener->info = info;
    listener->wanted = true;
    listener->delay = 0;
}

void listeners_update(Listeners *listeners) {
    const Manager *manager = listeners->manager;
    size_t count;
    Package *const *packages = registry_packages(manager->registry, &count);

    LIST_EACH(all, listener, listeners->listeners)
        listener->wanted = false;
    for (size_t i = 0; i < count && !manager->core->stopping; i++)
        for (size_t j = 0; j < packages[i]->n_services; j++) {
            const ServiceInfo *service = &packages[i]->services[j];

            for (size_t k = 0; k < service->n_listen && manager_service_enabled(manager, service); k++)
                want(listeners, service, &service->listen[k]);
        }

    LIST_EACH(all, listener, listeners->listeners)
        if (!listener->wanted) {
            listener_close(listener);
            listener_free(listener);
        }
    LIST_EACH(all, listener, listeners->listeners)
        listener_advance(listener);
    relays_retire(listeners);
}

void listeners_describe_service(Report *report, const ServiceInfo *service) {
    if (service->n_listen == 0)
        return;

    report_open_list(report, "listen");
    for (size_t i = 0; i < service->n_listen && report_has_room(report); i++) {
        const ListenInfo *info = &service->listen[i];
        SocketAddress address;
        const Listener *listener = socket_address_parse(info->address, &address)
                                       ? listener_find(report->manager->listeners, &address)
                                       : NULL;
        bool own = listener && listener->info == info;
        bool lost = own && has_lost_file(listener);

        report_open_dict(report, NULL);
        report_text(report, "address", info->address);
        report_text(report, "to", info->to);
        report_bool(report, "listening", own && listener->fd >= 0 && !lost);
        if (lost)
            report_text(report, "error", "the socket's file has been removed; a reload makes it again");
        else if (listener && manager_service_enabled(report->manager, service))
            report_text(report, "error",
                        own ? listener->problem : "the address is in use by an earlier \"listen\"");
        if (own && listener->relay && listener->relay->listening)
            report_int(report, "relay_pid", listener->relay->identity.pid);
        report_close(report, NULL);
    }
    report_close(report, "listen");
}

void listeners_describe_client(Report *report, const char *name) {
    const Relay *relay = relay_of_client(report->manager->listeners, name);

    if (relay) {
        report_text(report, "address", relay->address_text);
        report_uint(report, "relayed", relay->count);
    }
}

Listeners *listeners_new(Manager *manager) {
    Listeners *listeners = NEW(Listeners);

    listeners->manager = manager;
    listeners->records = -1;
    relays_adopt(listeners);
    return listeners;
}

Listeners *listeners_free(Listeners *listeners) {
    if (!listeners)
        return NULL;

    source_clear(&listeners->socket);
    LIST_EACH(all, listener, listeners->listeners)
        listener_free(listener);
    LIST_EACH(all, relay, listeners->relays)
        relay_free(relay);
    fd_close(&listeners->records);
    free(listeners);
    return NULL;
}
