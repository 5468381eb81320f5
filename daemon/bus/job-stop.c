/* Stopping a service, which cancels its waiting jobs in memory and on the disk. */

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
    const char *component = operation->scope;
    _free_ char *package = text_clip(component, strcspn(component, "/"));
    uint64_t cancelled = stop->cancelled + operation->count;
    int was_started = stop->was_started || cancelled > 0;

    for (size_t i = 0; i < operation->count; i++)
        job_watches_note_cancelled(stop->call.bus, ((const uint64_t *)operation->ids.data)[i]);
    if (cancelled > 0)
        log_about(LOG_NOTICE, &(LogSubject){package, component, NULL},
                  "%s: user %u stopped it, which cancelled %" PRIu64 " waiting job%s", component,
                  stop->call.who.uid, cancelled, cancelled == 1 ? "" : "s");

    if (operation->refused)
        reply_refusal(call, &operation->refusal);
    else if (stop->reply == STOP_REPLY_INFO)
        sd_bus_reply_method_return(call, "a{sv}", 2, "was_started", "b", was_started, "cancelled_jobs", "t",
                                   cancelled);
    else
        sd_bus_reply_method_return(call, stop->reply == STOP_REPLY_WAS_STARTED ? "b" : "", was_started);
    job_call_free(&stop->call);
}

static bool reaches_disk(const Manager *manager, const char *component) {
    const ServiceInfo *service = registry_service(manager->registry, component);
    const QueueRecord *queue = core_find_queue(manager->core, component);

    return (service && service->spec.work.persistent) ||
           (queue && (queue->on_disk > 0 || queue->ending.first || queue->jobs[JOB_RUNNING].persistent > 0));
}

static void stop_in_core(JobOperation *operation) {
    Stop *stop = (Stop *)operation;
    Core *core = manager_core(stop->call.bus->manager);

    stop->cancelled += core_stop_jobs(core, operation->scope, operation->owner, JOB_STOPPED_TEXT);
}

void stop_service_and_reply(Bus *bus, sd_bus_message *call, uid_t uid, bool all_jobs, const char *component,
                            StopReply reply) {
    Manager *manager = bus->manager;
    const QueueRecord *queue = core_find_queue(manager->core, component);
    Stop *stop = job_call_new(bus, call, uid, sizeof(Stop), OPERATION_STOP, on_stopped);
    JobOperation *operation = &stop->call.operation;

    operation->scope = xstrdup(component);
    operation->owner = all_jobs ? ALL_USERS : uid;
    stop->reply = reply;
    stop->was_started = core_stop(manager_core(manager), component) ||
                        queue_count_waiting(queue) + queue_count_running(queue) > 0;
    stop_in_core(operation);
    manager_commit(manager);

    /* An exchange that is under way may bring the core more jobs, so it is stopped again before the disk is.
     */
    operation->prepare = stop_in_core;
    if (reaches_disk(manager, operation->scope))
        job_call_submit(&stop->call);
    else
        on_stopped(operation);
    manager_announce(manager);
}
