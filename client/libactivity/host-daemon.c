/*
 * The host's socket to the daemon: attaching, attaching again, and the part of Host1 that is not a lifecycle
 * callback.
 *
 * A Ping is the barrier. When its reply comes, everything that the daemon had said earlier has been read and
 * every earlier answer is recorded. At most one is in flight.
 */

#include <malloc.h>

#include "activity-private.h"
#include "host.h"

static void send_ping(ActivityHost *host);

static void mark_clients_stale(ActivityHost *host) {
    for (ActivityEndpoint *endpoint = host->endpoints; endpoint; endpoint = endpoint->hh.next)
        for (Client *client = endpoint->clients; client; client = client->hh.next)
            client->stale = host->has_stale_clients = true;
}

static void detach_stale_clients(ActivityHost *host) {
    Client *client, *next;

    host->has_stale_clients = false;
    for (ActivityEndpoint *endpoint = host->endpoints; endpoint; endpoint = endpoint->hh.next)
        HASH_ITER(hh, endpoint->clients, client, next)
            if (client->stale)
                client_detach(client);
}

static int on_pong(sd_bus_message *reply, void *userdata, sd_bus_error *error) {
    ActivityHost *host = userdata;

    host->ping = sd_bus_slot_unref(host->ping);
    if (!link_is_open(&host->daemon))
        return 0;

    host->pings_answered = host->pings_sent;
    lifecycle_forget(host, host->replied_before_ping);
    if (host->has_stale_clients)
        detach_stale_clients(host);
    gate_review(host);
    send_ping(host);
    return 0;
}

static void send_ping(ActivityHost *host) {
    _message_ sd_bus_message *ping = NULL;
    sd_bus *bus = host->daemon.bus;

    if (!host->attached || host->ping || host->pings_answered >= host->pings_wanted)
        return;
    if (sd_bus_message_new_method_call(bus, &ping, NULL, HOST_MANAGER_PATH, PEER_INTERFACE, "Ping") < 0 ||
        sd_bus_call_async(bus, &host->ping, ping, on_pong, host, UINT64_MAX) < 0)
        return;
    host->pings_sent++;
    host->replied_before_ping = host->replied;
}

uint64_t host_ping(ActivityHost *host) {
    host->pings_wanted = host->pings_sent + 1;
    send_ping(host);
    return host->pings_wanted;
}

/* Reads a binding, a name and a uid. Returns 0 at the end of an array of them. */
static int admit_client(ActivityHost *host, sd_bus_message *message, const char *signature) {
    uint64_t binding;
    const char *name;
    uint32_t uid;

    int r = sd_bus_message_read(message, signature, &binding, &name, &uid);
    if (r <= 0)
        return r;

    ActivityEndpoint *endpoint = endpoint_find(host, binding);
    if (endpoint && !endpoint->service->destroying && (r = client_attach(endpoint, name, uid)) < 0)
        report("Cannot admit %s to %s: %s", name, endpoint->service->component, strerror(-r));
    return 1;
}

static void admit_listed_clients(ActivityHost *host, sd_bus_message *info) {
    const char *key = NULL;

    int r = sd_bus_message_rewind(info, true);
    if (r >= 0)
        r = sd_bus_message_enter_container(info, 'a', "{sv}");
    while (r > 0 && sd_bus_message_enter_container(info, 'e', "sv") > 0 &&
           sd_bus_message_read(info, "s", &key) > 0 && !streq(key, "clients"))
        r = sd_bus_message_skip(info, "v") < 0 ? 0 : sd_bus_message_exit_container(info);

    if (streq(key, "clients") && sd_bus_message_enter_container(info, 'v', "a(tsu)") > 0 &&
        sd_bus_message_enter_container(info, 'a', "(tsu)") > 0)
        while (admit_client(host, info, "(tsu)") > 0)
            continue;
}

static int on_client_attached(sd_bus_message *call, void *userdata, sd_bus_error *error) {
    int r = admit_client(userdata, call, "tsu");
    if (r < 0)
        return r;
    gate_review(userdata);
    return sd_bus_reply_method_return(call, NULL);
}

/* Reads a binding and a name. Returns NULL if that is not a client, as after its service was destroyed. */
static Client *read_client(ActivityHost *host, sd_bus_message *call) {
    uint64_t binding;
    const char *name;

    if (sd_bus_message_read(call, "ts", &binding, &name) < 0)
        return NULL;
    return client_find(endpoint_find(host, binding), name);
}

static int on_client_detached(sd_bus_message *call, void *userdata, sd_bus_error *error) {
    Client *client = read_client(userdata, call);
    if (client)
        client_detach(client);
    return sd_bus_reply_method_return(call, NULL);
}

static int on_accept_channel(sd_bus_message *call, void *userdata, sd_bus_error *error) {
    Client *client = read_client(userdata, call);
    int fd;

    /* A socket that is not taken closes with the message, which is how its client learns. */
    int r = client ? sd_bus_message_read(call, "uh", NULL, &fd) : -ENOTCONN;
    if (r >= 0)
        r = channel_accept(client, fd);
    return r < 0 ? r : sd_bus_reply_method_return(call, NULL);
}

static int on_trim_memory(sd_bus_message *call, void *userdata, sd_bus_error *error) {
    ActivityHost *host = userdata;
    uint32_t level;

    int r = sd_bus_message_read(call, "u", &level);
    if (r < 0)
        return r;

    for (ActivityService *service = host->services; service; service = service->hh.next)
        if (service->created && !service->destroying && service->class.trim_memory)
            service->class.trim_memory(service, level);
    if (host->trim)
        host->trim(host, level, host->trim_userdata);
#ifdef __GLIBC__
    malloc_trim(0);
#endif
    return sd_bus_reply_method_return(call, NULL);
}

static int on_leave_bus(sd_bus_message *call, void *userdata, sd_bus_error *error) {
    return sd_bus_reply_method_return(call, "b", host_leave_bus(userdata));
}

static const sd_bus_vtable host_vtable[] = {
    SD_BUS_VTABLE_START(0),
    SD_BUS_METHOD("CreateService", "tsa{sv}", "", lifecycle_on_call, 0),
    SD_BUS_METHOD("StartCommand", "ta{sv}uua{sv}", "u", lifecycle_on_call, 0),
    SD_BUS_METHOD("Bind", "tta{sv}a{sv}", "so", lifecycle_on_call, 0),
    SD_BUS_METHOD("Rebind", "tta{sv}a{sv}", "", lifecycle_on_call, 0),
    SD_BUS_METHOD("Unbind", "tta{sv}a{sv}", "b", lifecycle_on_call, 0),
    SD_BUS_METHOD("DestroyService", "ta{sv}", "", lifecycle_on_call, 0),
    SD_BUS_METHOD("LeaveBus", "", "b", on_leave_bus, 0),
    SD_BUS_METHOD("ClientAttached", "tsu", "", on_client_attached, SD_BUS_VTABLE_METHOD_NO_REPLY),
    SD_BUS_METHOD("ClientDetached", "ts", "", on_client_detached, SD_BUS_VTABLE_METHOD_NO_REPLY),
    SD_BUS_METHOD("AcceptChannel", "tsuh", "", on_accept_channel, SD_BUS_VTABLE_METHOD_NO_REPLY),
    SD_BUS_METHOD("StopJob", "tst", "", jobs_on_stop, SD_BUS_VTABLE_METHOD_NO_REPLY),
    SD_BUS_METHOD("TrimMemory", "u", "", on_trim_memory, SD_BUS_VTABLE_METHOD_NO_REPLY),
    SD_BUS_VTABLE_END,
};

static void send_main_pid(ActivityHost *host) {
    if (host->attached)
        sd_bus_call_method_async(host->daemon.bus, NULL, NULL, HOST_MANAGER_PATH, HOST_MANAGER_INTERFACE,
                                 "SetMainPid", NULL, NULL, "i", (int32_t)host->main_pid);
}

static void send_extension(ActivityHost *host) {
    uint64_t now = clock_now();

    if (host->attached && host->extended_until > now)
        sd_bus_call_method_async(
            host->daemon.bus, NULL, NULL, HOST_MANAGER_PATH, HOST_MANAGER_INTERFACE, "ExtendTimeout", NULL,
            NULL, "t", host->extended_until == USEC_NEVER ? USEC_NEVER : host->extended_until - now);
}

void activity_host_set_main_pid(ActivityHost *host, pid_t pid) {
    if (pid == host->main_pid)
        return;
    host->main_pid = pid;
    send_main_pid(host);
}

void activity_host_extend_timeout(ActivityHost *host, uint64_t usec) {
    host->extended_until = usec_add(clock_now(), usec);
    send_extension(host);
}

static int on_attached(sd_bus_message *reply, void *userdata, sd_bus_error *error) {
    ActivityHost *host = userdata;
    const sd_bus_error *refusal = sd_bus_message_get_error(reply);
    uint64_t answered = 0;

    if (!link_is_open(&host->daemon))
        return 0;
    if (sd_bus_error_has_name(refusal, SD_BUS_ERROR_ACCESS_DENIED)) {
        report("The daemon refused this host: %s", error_text(refusal));
        sd_event_exit(host->event, EXIT_FAILURE);
        return 0;
    }
    if (refusal) {
        link_restart(&host->daemon);
        return 0;
    }

    host->attached = true;
    link_reset_backoff(&host->daemon);
    dict_find(reply, "answered", 't', &answered);
    lifecycle_forget(host, answered);
    requests_send_all(host);
    jobs_send_all(host);
    if (host->main_pid > 0)
        send_main_pid(host);
    if (host->current)
        send_extension(host);

    /* Clients keep their access until the daemon has had its chance to announce them again. */
    mark_clients_stale(host);
    admit_listed_clients(host, reply);
    if (host->has_stale_clients || host->n_held > 0)
        host_ping(host);
    return 0;
}

int host_new_call(const ActivityHost *host, const char *member, sd_bus_message **ret) {
    return sd_bus_message_new_method_call(host->daemon.bus, ret, NULL, HOST_MANAGER_PATH,
                                          HOST_MANAGER_INTERFACE, member);
}

int host_attach(ActivityHost *host) {
    _message_ sd_bus_message *call = NULL;
    sd_bus *bus = host->daemon.bus;

    int r = host_new_call(host, "AttachApplication", &call);
    if (r >= 0)
        r = sd_bus_message_append(call, "sa{sv}", host->token, host->endpoints ? 1 : 0, "list_clients", "b",
                                  true);
    return r < 0 ? r : sd_bus_call_async(bus, NULL, call, on_attached, host, UINT64_MAX);
}

static int on_opened(void *userdata) {
    ActivityHost *host = userdata;

    int r = sd_bus_add_object_vtable(host->daemon.bus, NULL, HOST_PATH, HOST_INTERFACE, host_vtable, host);
    return r >= 0 && host->token ? host_attach(host) : r;
}

static void on_closed(void *userdata) {
    ActivityHost *host = userdata;

    host->attached = false;
    host->replied = 0;
    host->ping = sd_bus_slot_unref(host->ping);
    if (host->token)
        link_open_later(&host->daemon);
}

const LinkOps host_daemon_ops = {.opened = on_opened, .closed = on_closed};
