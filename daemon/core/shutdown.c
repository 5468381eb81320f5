/* The orderly end: services go down in waves, clients before what they are bound to. */

#include "daemon/core/internal.h"

static bool is_bound_from_within(const ServiceRecord *service) {
    LIST_EACH(service, loan, service->loans)
        if (loan->lender && loan->lender == service->process)
            return true;
    return false;
}

/* A service that may be a client of this one, and so has to go first; or NULL. */
static ServiceRecord *holder_of(const ServiceRecord *service) {
    LIST_EACH(service, loan, service->loans) {
        if (!loan->lender)
            continue;
        /* Connections belong to processes, so within one, any service that is not bound itself may be it. */
        LIST_EACH(process, other, loan->lender->services)
            if (loan->lender != service->process || (other != service && !is_bound_from_within(other)))
                return other;
    }
    return NULL;
}

static void doom(Core *core, ServiceRecord *service) {
    service->doomed = true;
    LIST_ADD(unsettled, core->unsettled_services, service);
}

void shutdown_advance(Core *core) {
    bool under_way = core->destroying != NULL;

    TABLE_EACH(service, core->services) {
        if (!service->doomed && (service->state == SERVICE_RESTARTING || !holder_of(service)))
            doom(core, service);
        under_way |= service->doomed;
    }
    if (under_way || !core->services)
        return;

    /* Every service has a holder. A walk as long as their number ends on a cycle, which is cut there. */
    ServiceRecord *service = core->services;
    for (unsigned steps = HASH_COUNT(core->services); steps > 0; steps--)
        service = holder_of(service) ?: service;
    doom(core, service);
}

/* A program that has been created is owed its stop signal, and the time that its manifest gives it. */
static bool keeps_own_deadline(const ProcessRecord *process) {
    if (process->state != PROCESS_RUNNING ||
        (process->callbacks && process->callbacks->kind == CALLBACK_CREATE))
        return false;
    return process->services && process->services->spec.destroy_timeout > 0;
}

static void deadline_passed(Core *core, Timer *timer) {
    LIST_EACH(all, process, core->processes)
        if (!keeps_own_deadline(process))
            process_kill(core, process, EXIT_SHUTDOWN,
                         "the host was killed at the deadline of the daemon's shutdown");

    LIST_EACH(state, service, core->pending)
        service_died(core, service, &(Death){.reason = "the daemon is shutting down"});
}

void core_shut_down(Core *core) {
    if (core->stopping)
        return;

    core->stopping = true;
    core->stop_timer.expire = deadline_passed;
    timers_set(&core->timers, &core->stop_timer, usec_add(core->now, core->settings.shutdown_timeout));
    LIST_EACH(all, process, core->processes)
        process_changed(core, process);
    TABLE_EACH(queue, core->queues)
        queue_changed(core, queue);
}

bool core_is_down(const Core *core) {
    return core->stopping && !core->processes && !core->services && !core->destroying;
}
