/* GetJob, WatchJob, CancelJob and RetryJob. Each finds its job, acts on it, and answers with the job. */

#include "daemon/bus/errors.h"
#include "daemon/bus/jobs.h"
#include "daemon/bus/operator/describe-job.h"

typedef struct Question Question;

/* Returns false if it refuses. */
typedef bool (*Action)(Question *question, const JobView *view, Refusal *refusal);

struct Question {
    JobCall call;
    Action act; /* NULL once it has run */
    bool changes;
    StoredJob *changed; /* the job after the change, in case it is pruned as soon as it is written */
};

static void reply_with_job(const JobCall *call, const JobView *view, bool commit) {
    _cleanup_(report_deinit) Report report = {.manager = call->bus->manager, .reader = &call->who};

    report.result = sd_bus_message_new_method_return(call->call, &report.message);
    report_open_dict(&report, NULL);
    describe_job(&report, view);
    report_close(&report, NULL);
    if (commit)
        manager_commit(call->bus->manager);
    if (report.result >= 0)
        report.result = sd_bus_send(NULL, report.message, NULL);
    if (report.result < 0)
        sd_bus_reply_method_errno(call->call, report.result, NULL);
}

/* Returns the view after the action, and sets refused if there is no answer to give. */
static JobView act(Question *question) {
    JobOperation *operation = &question->call.operation;
    const Manager *manager = question->call.bus->manager;
    JobView view = job_call_found(&question->call);
    Action action = TAKE(question->act);

    if (!view.job && question->changed) {
        operation->refused = false;
        return job_view_of_stored(question->changed);
    }
    if (view.job && view.job->queue)
        operation->refused = false;
    if (operation->refused)
        return view;

    if (!view.job || !job_is_visible(manager, &question->call.who, &view))
        operation->refused =
            !refuse(&operation->refusal, REFUSAL_NO_JOB,
                    "There is no job %s that user %u may see. Finished jobs are kept only for a while.",
                    job_id_format(operation->id).text, question->call.who.uid);
    else if (action)
        operation->refused = !action(question, &view, &operation->refusal);
    else if (question->changes && view.job->queue && manager->core->disk_failed)
        operation->refused = !refuse(&operation->refusal, REFUSAL_NOT_RECORDED,
                                     "The change is made, but would not outlive a reboot yet: %s",
                                     job_store_trouble(manager->jobs) ?: "the disk failed");
    return job_call_found(&question->call);
}

/* A change to a persistent job is answered after one more exchange, which writes it. */
static void on_found(JobOperation *operation) {
    Question *question = (Question *)operation;
    bool changes_now = question->changes && question->act;
    JobView view = act(question);

    if (operation->refused) {
        reply_refusal(question->call.call, &operation->refusal);
    } else if (changes_now && view.job->persistent) {
        question->changed = stored_job_of(core_find_job(question->call.bus->manager->core, operation->id));
        question->changed->job.reported = job_is_final(view.job);
        question->changed->has_intent = false;
        buffer_deinit(&question->changed->intent);
        stored_jobs_free(&operation->jobs);
        job_call_submit(&question->call);
        return;
    } else {
        reply_with_job(&question->call, &view, changes_now);
    }
    stored_job_free(question->changed);
    job_call_free(&question->call);
}

static int ask(Bus *bus, sd_bus_message *call, Action action, bool changes, sd_bus_error *error) {
    uint64_t id;

    int r = job_id_read(call, &id, error);
    if (r < 0)
        return r;

    Question *question =
        job_call_new(bus, call, peer_of(bus, call)->uid, sizeof(Question), OPERATION_FETCH, on_found);
    question->call.operation.id = id;
    question->act = action;
    question->changes = changes;
    if (core_find_job(manager_core(bus->manager), id))
        on_found(&question->call.operation);
    else
        job_call_submit(&question->call);
    manager_flush(bus->manager);
    return 1;
}

int method_get_job(sd_bus_message *call, void *userdata, sd_bus_error *error) {
    return ask(userdata, call, NULL, false, error);
}

static bool watch_job(Question *question, const JobView *view, Refusal *refusal) {
    Peer *peer = peer_of(question->call.bus, question->call.call);

    return !peer || view->job->reported || job_watch_add(peer, view->job->id, refusal);
}

int method_watch_job(sd_bus_message *call, void *userdata, sd_bus_error *error) {
    return ask(userdata, call, watch_job, false, error);
}

static JobRecord *record_of(Question *question) {
    Core *core = manager_core(question->call.bus->manager);
    JobOperation *operation = &question->call.operation;

    return core_find_job(core, operation->id) ?: stored_job_adopt(core, operation->jobs);
}

static bool cancel_job(Question *question, const JobView *view, Refusal *refusal) {
    return core_cancel_job(question->call.bus->manager->core, record_of(question), question->call.who.uid,
                           refusal);
}

int method_cancel_job(sd_bus_message *call, void *userdata, sd_bus_error *error) {
    return ask(userdata, call, cancel_job, true, error);
}

/* To revive a job is to submit it, so the right to that has to hold still. polkit judges only a new call. */
static bool may_revive(const Question *question, const char *component, Refusal *refusal) {
    const Manager *manager = question->call.bus->manager;
    const ServiceInfo *service = registry_service(manager->registry, component);
    const Peer *peer = peer_of(question->call.bus, question->call.call);

    if (!service)
        return refuse(refusal, REFUSAL_NO_SERVICE, "There is no service %s any more", component);
    if (!manager_service_enabled(manager, service))
        return refuse(refusal, REFUSAL_DISABLED, "%s is disabled", component);

    Caller caller = peer ? peer_caller(peer) : (Caller){.uid = question->call.who.uid};
    return access_decide(manager->registry, service, &caller) == ACCESS_GRANTED ||
           refuse(refusal, REFUSAL_DENIED, "User %u has no standing right to use %s, so submit the job anew",
                  caller.uid, component);
}

static bool retry_job(Question *question, const JobView *view, Refusal *refusal) {
    return (!job_is_final(view->job) || may_revive(question, view->component, refusal)) &&
           core_retry_job(question->call.bus->manager->core, record_of(question), refusal);
}

int method_retry_job(sd_bus_message *call, void *userdata, sd_bus_error *error) {
    return ask(userdata, call, retry_job, true, error);
}
