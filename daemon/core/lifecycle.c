/* Bringing a service up when it is needed, and down when it no longer is. */

#include <errno.h>

#include "daemon/core/internal.h"

/* Even a shutdown waits for the jobs that are running. */
bool service_is_needed(const ServiceRecord *service) {
    return service->jobs ||
           (!service->doomed && (service->started || service->working || service->auto_connections > 0));
}

/* A start or an AUTO_CREATE bind has come, which also cuts a restart's delay short. */
void service_requested(Core *core, ServiceRecord *service) {
    service->last_request = core->now;
    service->idle = false;
    service->linger_until = service->restart_at = USEC_NEVER;
    if (service->state == SERVICE_RESTARTING)
        service_set_state(core, service, SERVICE_PENDING);
    service_changed(core, service);
}

void service_lost_auto(Core *core, ServiceRecord *service) {
    if (service->state == SERVICE_RUNNING && !service->started && service->spec.linger > 0) {
        /* USEC_NEVER would mean that it does not linger. */
        uint64_t until = usec_add(core->now, service->spec.linger);
        service->linger_until = until == USEC_NEVER ? until - 1 : until;
    }
    service_changed(core, service);
}

void services_retry_pending(Core *core) {
    LIST_EACH(state, service, core->pending)
        if (!service->process)
            LIST_ADD(unsettled, core->unsettled_services, service);
}

void core_hold_restarts(Core *core, bool held) {
    core->restarts_held = held;
    LIST_EACH(state, service, core->restarting)
        LIST_ADD(unsettled, core->unsettled_services, service);
}

/* Starts that are still owed are given up for that reason. */
void service_destroyed(Core *core, ServiceRecord *service, const char *reason) {
    ServiceRecord *successor;

    starts_end(core, service, reason);
    HASH_FIND_STR(core->services, service->key, successor);
    if (successor)
        LIST_ADD(unsettled, core->unsettled_services, successor);
    emit_service(core, service, (Event){.kind = EVENT_STATE, .text = "gone"});
    record_free(core, service);
}

/* Frees the record at once unless it is running. */
void service_bring_down(Core *core, ServiceRecord *service, const char *reason) {
    while (service->bindings)
        binding_end(core, service->bindings, reason);
    foreground_end(core, service);
    service->started = service->working = false;
    service->linger_until = USEC_NEVER;

    if (service->state != SERVICE_RUNNING) {
        service_destroyed(core, service, reason);
        return;
    }
    callback_queue(core, service, &(CallbackRecord){.kind = CALLBACK_DESTROY});
    service_set_state(core, service, SERVICE_DESTROYING);
}

static void bring_up(Core *core, ServiceRecord *service) {
    assert(service->state == SERVICE_PENDING && service->process->state == PROCESS_RUNNING);
    service_set_incarnation(core, service, record_next_id(core));
    service_set_state(core, service, SERVICE_RUNNING);
    callback_queue(core, service, &(CallbackRecord){.kind = CALLBACK_CREATE});
    TABLE_EACH(binding, service->bindings)
        binding_settle(core, binding);
    starts_send(core, service);
}

/* Finds a pending service its host, by the manifest as it is now. Returns false if that ended the record. */
static bool find_host(Core *core, ServiceRecord *service) {
    const ServiceRecord *predecessor;
    const ServiceSpec *spec;

    HASH_FIND_STR(core->destroying, service->key, predecessor);
    if (predecessor)
        return true;

    int r = core->effects->find_spec(core->userdata, service->spec.component, &spec);
    if (r == -ENOENT) {
        queue_launch_failed(core, service, LAUNCH_REMOVED, SERVICE_REMOVED_TEXT);
        service_bring_down(core, service, SERVICE_REMOVED_TEXT);
        return false;
    }
    if (r < 0) {
        /* With no delay, the sweep would come back here for ever. */
        service_died(core, service,
                     &(Death){.reason = "its manifest cannot be read",
                              .hopeless = true,
                              .unreadable = true,
                              .least_delay = USEC_PER_SEC});
        return false;
    }

    spec_set(&service->spec, spec);
    record_touch(core, service);
    if (spec->work.enabled && (service->started || service->starts))
        jobs_from_starts(core, service);
    ProcessRecord *process = process_for(core, service);
    if (process)
        service_set_process(core, service, process);
    return true;
}

static uint64_t earlier(uint64_t a, uint64_t b) {
    return a < b ? a : b;
}

static void settle_running(Core *core, ServiceRecord *service, const char *unneeded) {
    if (service->foreground_deadline <= core->now)
        foreground_missed(core, service);

    bool lingers =
        service->linger_until != USEC_NEVER && service->linger_until > core->now && !core->stopping;
    if (!service_is_needed(service) && !lingers) {
        service_bring_down(core, service, unneeded);
        return;
    }

    uint64_t idle_at = usec_add(service->last_request, core->settings.idle_after);
    if (!service->idle && idle_at <= core->now) {
        service->idle = true;
        service_changed(core, service);
    }

    uint64_t next = earlier(service->foreground_deadline, lingers ? service->linger_until : USEC_NEVER);
    timers_set(&core->timers, &service->timer, earlier(next, service->idle ? USEC_NEVER : idle_at));
}

void service_settle(Core *core, ServiceRecord *service) {
    const char *unneeded = core->stopping ? "the daemon is shutting down" : "the service is no longer needed";
    bool needed = service_is_needed(service);

    if (service->state != SERVICE_RUNNING)
        timers_set(&core->timers, &service->timer, USEC_NEVER);

    switch (service->state) {
    case SERVICE_INACTIVE:
        if (needed)
            service_set_state(core, service, SERVICE_PENDING);
        else if (!service->bindings || service->doomed)
            service_bring_down(core, service, unneeded);
        break;

    case SERVICE_PENDING:
        /* Starts that were accepted before a stop still run. */
        if (!needed && !service->starts) {
            service_bring_down(core, service, unneeded);
            break;
        }
        if (!service->process && !find_host(core, service))
            break;
        if (service->process && service->process->state == PROCESS_RUNNING)
            bring_up(core, service);
        break;

    case SERVICE_RUNNING:
        settle_running(core, service, unneeded);
        break;

    case SERVICE_RESTARTING:
        if (!needed) {
            service_bring_down(core, service, unneeded);
        } else if (service->restart_at > core->now) {
            timers_set(&core->timers, &service->timer, service->restart_at);
        } else if (!core->restarts_held) {
            service->restart_at = USEC_NEVER;
            service_set_state(core, service, SERVICE_PENDING);
        }
        break;

    case SERVICE_DESTROYING:
    case SERVICE_STATES:
        break;
    }
}
