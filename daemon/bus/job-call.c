/* What the calls about jobs share: ids, who sees what, and waiting for the disk. */

#include <inttypes.h>
#include <stdio.h>

#include "daemon/bus/errors.h"
#include "daemon/bus/jobs.h"

JobId job_id_format(uint64_t id) {
    JobId formatted;

    (void)snprintf(formatted.text, sizeof(formatted.text), "%016" PRIx64, id);
    return formatted;
}

bool job_id_parse(const char *text, uint64_t *ret) {
    *ret = strtoull(text, NULL, 16);
    return strlen(text) == sizeof(JobId) - 1 && text[strspn(text, "0123456789abcdefABCDEF")] == '\0';
}

int job_id_read(sd_bus_message *call, uint64_t *ret, sd_bus_error *error) {
    const char *text;

    int r = sd_bus_message_read(call, "s", &text);
    if (r < 0)
        return r;
    if (!job_id_parse(text, ret))
        return error_set(error, ERROR_NO_SUCH_JOB,
                         "There is no job \"%.64s\": an id is 16 hexadecimal digits", text);
    return 0;
}

JobView job_view_of(const JobRecord *job) {
    return (JobView){job->queue->spec.component, job, job->intent ? &job->intent->content : NULL};
}

JobView job_view_of_stored(const StoredJob *stored) {
    return (JobView){stored->component, &stored->job, stored->has_intent ? &stored->intent : NULL};
}

bool jobs_are_open_to(const Manager *manager, const Peer *peer, const char *component) {
    const ServiceInfo *service = registry_service(manager->registry, component);
    const QueueRecord *queue = core_find_queue(manager->core, component);

    return peer_is_administrator(peer) || peer->uid == (service ? service->spec.uid
                                                        : queue ? queue->spec.uid
                                                                : 0);
}

bool job_is_visible(const Manager *manager, const Peer *peer, const JobView *view) {
    return view->job->uid == peer->uid || jobs_are_open_to(manager, peer, view->component);
}

void *job_call_new(Bus *bus, sd_bus_message *call, uid_t uid, size_t size, OperationKind kind,
                   void (*done)(JobOperation *operation)) {
    JobCall *pending = xcalloc(1, size);

    pending->operation = (JobOperation){.kind = kind, .done = done, .payer = uid};
    pending->bus = bus;
    pending->call = sd_bus_message_ref(call);
    pending->who.uid = uid;
    return pending;
}

void job_call_free(JobCall *call) {
    job_operation_deinit(&call->operation);
    sd_bus_message_unref(call->call);
    free(call);
}

void job_call_submit(JobCall *call) {
    JobOperation *operation = &call->operation;
    JobStore *store = call->bus->manager->jobs;

    if (store && job_store_ask(store, operation, &operation->refusal))
        return;
    operation->refused = store != NULL;
    if (!store && operation->prepare)
        operation->prepare(operation);
    operation->done(operation);
}

JobView job_call_found(const JobCall *call) {
    const JobRecord *job = core_find_job(call->bus->manager->core, call->operation.id);

    if (job)
        return job_view_of(job);
    return call->operation.jobs ? job_view_of_stored(call->operation.jobs) : (JobView){};
}
