/* Stopping a service or a package, which cancels its waiting jobs in memory and on the disk. */

#include <inttypes.h>

#include "daemon/bus/errors.h"
#include "daemon/bus/jobs.h"
#include "daemon/log.h"

typedef struct Stop {
    JobCall call;
    StopReply reply;
    bool was_started;
    uint64_t cancelled;
} Stop;

static void on_stopped(JobOperation *operation) {
    Stop *stop = (Stop *)operation;
    sd_bus_message *call = stop->call.call;
    _free_ char *package = text_clip(operation->scope, strcspn(operation->scope, "/"));
    uint64_t cancelled = stop->cancelled + operation->count;
    int was_started = stop->was_started || cancelled > 0;

    for (size_t i = 0; i < operation->count; i++)
        job_watches_note_cancelled(stop->call.bus, ((const uint64_t *)operation->ids.data)[i]);
    if (cancelled > 0)
        log_about(LOG_NOTICE,
                  &(LogSubject){package, strchr(operation->scope, '/') ? operation->scope : NULL, NULL},
                  "%s: user %u stopped it, which cancelled %" PRIu64 " waiting job%s",
                  operation->scope[0] ? operation->scope : "Every package", stop->call.who.uid, cancelled,
                  cancelled == 1 ? "" : "s");

    if (operation->refused)
        reply_refusal(call, &operation->refusal);
    else if (stop->reply == STOP_REPLY_INFO)
        sd_bus_reply_method_return(call, "a{sv}", 2, "was_started", "b", was_started, "cancelled_jobs", "t",
                                   cancelled);
    else
        sd_bus_reply_method_return(call, stop->reply == STOP_REPLY_WAS_STARTED ? "b" : "", was_started);
    job_call_free(&stop->call);
}

static bool reaches_disk(const Manager *manager, const char *scope) {
    const ServiceInfo *service = registry_service(manager->registry, scope);
    const Package *package = registry_package(manager->registry, scope);
    bool persistent = service ? service->spec.work.persistent : !package;

    for (size_t i = 0; package && i < package->n_services; i++)
        persistent |= package->services[i].spec.work.persistent;
    TABLE_EACH(queue, manager->core->queues)
        if (scope_includes(scope, queue->spec.component))
            persistent |=
                queue->on_disk > 0 || queue->ending.first || queue->jobs[JOB_RUNNING].persistent > 0;
    return manager->jobs && persistent;
}

/*
 * The core is stopped at once. An exchange that is under way may bring it more jobs, so again() deals with
 * those just before the disk's turn.
 */
static void stop_on_disk(Stop *stop, void (*again)(JobOperation *operation)) {
    Manager *manager = stop->call.bus->manager;
    JobOperation *operation = &stop->call.operation;

    manager_commit(manager);
    operation->prepare = again;
    if (reaches_disk(manager, operation->scope))
        job_call_submit(&stop->call);
    else
        on_stopped(operation);
    manager_announce(manager);
}

static Stop *stop_new(Bus *bus, sd_bus_message *call, uid_t uid, const char *scope) {
    Stop *stop = job_call_new(bus, call, uid, sizeof(Stop), OPERATION_STOP, on_stopped);

    stop->call.operation.scope = xstrdup(scope);
    stop->call.operation.owner = ALL_USERS;
    return stop;
}

static void stop_jobs(JobOperation *operation) {
    Stop *stop = (Stop *)operation;
    Core *core = manager_core(stop->call.bus->manager);

    stop->cancelled += core_stop_jobs(core, operation->scope, operation->owner, JOB_STOPPED_TEXT);
}

void stop_service_and_reply(Bus *bus, sd_bus_message *call, uid_t uid, bool all_jobs, const char *component,
                            StopReply reply) {
    Core *core = manager_core(bus->manager);
    const QueueRecord *queue = core_find_queue(core, component);
    Stop *stop = stop_new(bus, call, uid, component);

    if (!all_jobs)
        stop->call.operation.owner = uid;
    stop->reply = reply;
    stop->was_started =
        core_stop(core, component) || queue_count_waiting(queue) + queue_count_running(queue) > 0;
    stop_jobs(&stop->call.operation);
    stop_on_disk(stop, stop_jobs);
}

static void force_stop_jobs(JobOperation *operation) {
    Stop *stop = (Stop *)operation;
    Core *core = manager_core(stop->call.bus->manager);

    TABLE_EACH(queue, core->queues)
        if (scope_includes(operation->scope, queue->spec.component))
            stop->cancelled += core_cancel_queue(core, queue, "the package was force-stopped");
}

void force_stop_and_reply(Bus *bus, sd_bus_message *call, uid_t uid, const char *package) {
    Stop *stop = stop_new(bus, call, uid, package);

    force_stop_jobs(&stop->call.operation);
    core_force_stop(manager_core(bus->manager), package);
    launcher_renew_spares(bus->manager->launcher);
    stop_on_disk(stop, force_stop_jobs);
}
