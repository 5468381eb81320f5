/* SubmitJob, and StartService of a service whose starts are jobs. */

#include <inttypes.h>

#include "daemon/bus/authorize.h"
#include "daemon/bus/dict.h"
#include "daemon/bus/errors.h"
#include "daemon/bus/intent.h"
#include "daemon/bus/jobs.h"

#define AFTER_MAX (USEC_PER_SEC * 3600 * 24 * 3660)

typedef struct Submission {
    JobCall call;
    bool ids;
} Submission;

static int reply_accepted(sd_bus_message *call, const char *component, const JobRecord *job, bool existing,
                          bool ids) {
    if (!ids)
        return sd_bus_reply_method_return(call, "su", component, job->start_id);
    return sd_bus_reply_method_return(call, "sa{sv}", job_id_format(job->id).text, 3, "component", "s",
                                      component, "start_id", "u", job->start_id, "existing", "b", existing);
}

static void on_stored(JobOperation *operation) {
    Submission *submission = (Submission *)operation;
    const StoredJob *stored = operation->jobs ?: operation->job;

    if (operation->refused) {
        reply_refusal(submission->call.call, &operation->refusal);
    } else {
        if (!operation->jobs)
            core_job_accepted(submission->call.bus->manager->core, stored->component, &stored->job);
        reply_accepted(submission->call.call, stored->component, &stored->job, operation->jobs != NULL,
                       submission->ids);
    }
    job_call_free(&submission->call);
}

/* The job reaches the core only by way of the disk. */
static int submit_persistent(Bus *bus, sd_bus_message *call, const JobRequest *request, bool ids,
                             sd_bus_error *error) {
    Core *core = manager_core(bus->manager);
    Refusal refusal;

    if (!core_accepts_requests(core, &refusal))
        return error_from_refusal(error, &refusal);
    if (!bus->manager->jobs)
        return error_set(error, ERROR_NOT_RECORDED,
                         "The daemon cannot keep persistent jobs; its log says why");

    Submission *submission =
        job_call_new(bus, call, request->uid, sizeof(Submission), OPERATION_SUBMIT, on_stored);
    StoredJob *stored = submission->call.operation.job = NEW(StoredJob);

    submission->ids = ids;
    stored->component = xstrdup(request->spec->component);
    stored->has_intent = true;
    stored->intent = request->intent->content;
    request->intent->content = (Buffer){};
    job_init(core, &stored->job, request);
    stored->job.persistent = true;
    job_call_submit(&submission->call);
    return 1;
}

int submit_and_reply(Bus *bus, sd_bus_message *call, const JobRequest *request, bool ids,
                     sd_bus_error *error) {
    Manager *manager = bus->manager;
    const char *component = request->spec->component;
    Refusal refusal;

    const JobRecord *job = core_find_unique(manager->core, component, request->uid, request->unique);
    if (job)
        return reply_accepted(call, component, job, true, ids) ?: 1;
    if (request->spec->work.persistent)
        return submit_persistent(bus, call, request, ids, error);

    job = core_submit(manager_core(manager), request, &refusal);
    if (!job) {
        manager_flush(manager);
        return error_from_refusal(error, &refusal);
    }

    /* A job that has not been announced outlives a commit. */
    int r = manager_commit(manager);
    if (r < 0)
        r = error_set(error, ERROR_NOT_RECORDED, "The job may run, but could not be recorded: %s",
                      strerror(-r));
    else
        r = reply_accepted(call, component, job, false, ids);
    manager_announce(manager);
    return r < 0 ? r : 1;
}

static int decode_options(sd_bus_message *call, const Limits *limits, JobRequest *request,
                          sd_bus_error *error) {
    static const DictKey keys[] = {{"unique", "s"}, {"after_usec", "t"}, {"foreground", "b"}, {}};
    Dict options = {.message = call, .what = "option", .keys = keys};
    int r = 0, foreground = false;
    void *values[] = {&request->unique, &request->after, &foreground};

    while (r >= 0 && (r = dict_next(&options, error)) > 0)
        r = sd_bus_message_read_basic(call, options.signature[0], values[options.index]);
    if (r < 0)
        return r;

    request->foreground = foreground;
    if (request->unique && request->unique[0] == '\0')
        return error_invalid(error, "A job's key cannot be empty");
    if (request->unique && strlen(request->unique) > limits->name_bytes)
        return error_limit(error, "The job's key is over the limit of %" PRIu64 " bytes", limits->name_bytes);
    if (request->after > AFTER_MAX)
        return error_invalid(error, "A job cannot be put off for more than ten years");
    return 0;
}

int method_submit_job(sd_bus_message *call, void *userdata, sd_bus_error *error) {
    _cleanup_(intent_deinit) DecodedIntent intent = {};
    Bus *bus = userdata;
    Peer *peer = peer_of(bus, call);
    const Limits *limits = &bus->manager->config->core.limits;
    JobRequest request = {.uid = peer->uid, .intent = &intent.data};
    const ServiceInfo *service = NULL;
    const char *target;

    int r = intent_decode_targeted(call, limits, &target, &intent, error);
    if (r >= 0)
        r = decode_options(call, limits, &request, error);

    /* Before polkit is asked, or a caller that falls back to StartService would be asked twice. */
    if (r >= 0)
        r = resolve_target(bus->manager, target, &intent.query, &service, error);
    if (r >= 0 && !service->spec.work.enabled)
        return error_set(error, ERROR_NO_JOBS, "The starts of %s are not jobs: its manifest has no \"work\"",
                         service->spec.component);
    if (r >= 0)
        r = authorize_target(peer, call, target, &intent.query, false, &service, error);
    if (r < 0)
        return peer_not_yet(r);

    request.spec = &service->spec;
    return submit_and_reply(bus, call, &request, true, error);
}
