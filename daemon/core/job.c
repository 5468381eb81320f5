/* The JobRecord, the lists and tables that hold it, and its moves between states. */

#include "daemon/core/internal.h"

const char *job_state_name(JobState state) {
    static const char *const names[JOB_STATES] = {
        [JOB_WAITING] = "waiting", [JOB_RUNNING] = "running",     [JOB_DONE] = "done",
        [JOB_FAILED] = "failed",   [JOB_CANCELLED] = "cancelled",
    };

    return names[state];
}

const char *job_stop_name(JobStop stop) {
    static const char *const names[JOB_STOPS] = {
        [JOB_STOP_CANCEL] = "cancel",
        [JOB_STOP_DEADLINE] = "deadline",
        [JOB_STOP_SHUTDOWN] = "shutdown",
        [JOB_STOP_CONDITION] = "condition",
    };

    return names[stop];
}

JobState job_reported_state(const JobRecord *job) {
    if (!job_is_final(job) || job->reported)
        return job->state;
    return job->run ? JOB_RUNNING : JOB_WAITING;
}

JobRecord *core_find_job(const Core *core, uint64_t id) {
    JobRecord *job;

    HASH_FIND(hh, core->jobs, &id, sizeof(id), job);
    return job;
}

static Buffer unique_key(const char *component, uint32_t uid, const char *unique) {
    Buffer key = {};

    buffer_put_text(&key, component);
    buffer_put_number(&key, uid);
    buffer_put_text(&key, unique);
    return key;
}

JobRecord *core_find_unique(const Core *core, const char *component, uint32_t uid, const char *unique) {
    JobRecord *job;

    if (!unique)
        return NULL;

    _cleanup_(buffer_deinit) Buffer key = unique_key(component, uid, unique);
    HASH_FIND(by_key, core->unique_jobs, key.data, key.size, job);
    return job;
}

bool turn_is_before(Turn a, Turn b) {
    return a.time != b.time ? a.time < b.time : a.id < b.id;
}

Turn job_turn(const JobRecord *job) {
    if (job->state == JOB_WAITING)
        return (Turn){job->turn, job->id};
    return (Turn){(int64_t)(job->state == JOB_RUNNING ? job->run : job->ended_at), job->id};
}

static uint64_t job_bytes(const JobRecord *job) {
    return job->result.size + (job->intent ? job->intent->content.size : 0);
}

/* The search begins at the end, where most jobs belong. */
static void list_insert(JobList *list, JobRecord *job) {
    JobRecord *before = list->first ? list->first->list_prev : NULL;

    while (before && turn_is_before(job_turn(job), job_turn(before)))
        before = before == list->first ? NULL : before->list_prev;
    DL_APPEND_ELEM2(list->first, before, job, list_prev, list_next);
    list->count++;
    list->persistent += job->persistent;
    list->bytes += job_bytes(job);
    job->list = list;
}

static bool counts_as_waiting_start(const JobRecord *job) {
    return !job->persistent && !job_is_final(job);
}

/* A job that is being cancelled or stopped must not swallow the submission that replaces it. */
bool job_holds_key(const JobRecord *job) {
    return job->unique && !job_is_final(job) && job->stop != JOB_STOP_CANCEL && !job->last_attempt;
}

static void count_user(JobList *list, const JobRecord *job, int sign) {
    if (!job_is_final(job))
        return;
    starters_count(&list->jobs_by_user, job->uid, sign);
    starters_count(&list->bytes_by_user, job->uid, sign * (1 + (int64_t)job_bytes(job)));
}

static void job_index(Core *core, JobRecord *job) {
    QueueRecord *queue = job->queue;

    assert(!job->list);
    list_insert(job_is_final(job) && !job->reported ? &queue->ending : &queue->jobs[job->state], job);
    count_user(job->list, job, 1);
    if (counts_as_waiting_start(job))
        starters_count(&queue->starters, job->uid, 1);

    if (job_holds_key(job)) {
        job->key = unique_key(queue->spec.component, job->uid, job->unique);
        HASH_ADD_KEYPTR(by_key, core->unique_jobs, job->key.data, job->key.size, job);
    }
    queue_changed(core, queue);
}

void job_leave(Core *core, JobRecord *job) {
    JobList *list = TAKE(job->list);

    LIST_DROP(list, list->first, job);
    list->count--;
    list->persistent -= job->persistent;
    list->bytes -= job_bytes(job);
    count_user(list, job, -1);
    if (counts_as_waiting_start(job))
        starters_count(&job->queue->starters, job->uid, -1);
    if (job->key.size > 0)
        HASH_DELETE(by_key, core->unique_jobs, job);
    buffer_deinit(&job->key);
}

void job_enter(Core *core, JobRecord *job) {
    job_index(core, job);
    record_touch(core, job);
    if (job_reported_state(job) == job->state)
        LIST_ADD(changed, core->changed_jobs, job);
}

/* A fact has changed that has to outlast the boot. */
void job_changed(Core *core, JobRecord *job) {
    record_touch(core, job);
    if (job->persistent)
        LIST_ADD(unstored, core->unstored_jobs, job);
}

void job_describe_facts(void *record, Fields *fields) {
    JobRecord *job = record;

    FIELD_NUMBER(fields, job->id);
    FIELD_NUMBER(fields, job->uid);
    FIELD_NUMBER(fields, job->start_id);
    FIELD_NUMBER(fields, job->state);
    FIELD_NUMBER(fields, job->persistent);
    FIELD_NUMBER(fields, job->foreground);
    field_text(fields, &job->unique);
    FIELD_NUMBER(fields, job->turn);
    FIELD_NUMBER(fields, job->due);
    FIELD_NUMBER(fields, job->attempts);
    FIELD_NUMBER(fields, job->deferrals);
    FIELD_NUMBER(fields, job->repeated);
    FIELD_NUMBER(fields, job->alone);
    FIELD_NUMBER(fields, job->last_attempt);
    FIELD_NUMBER(fields, job->stop);
    FIELD_NUMBER(fields, job->submitted);
    FIELD_NUMBER(fields, job->started);
    FIELD_NUMBER(fields, job->finished);
    field_text(fields, &job->error);
    field_buffer(fields, &job->result);
}

void job_copy_facts(JobRecord *to, JobRecord *from) {
    _cleanup_(buffer_deinit) Buffer facts = {};

    job_describe_facts(from, &(Fields){.out = &facts});
    Reader in = buffer_reader(&facts);
    job_describe_facts(to, &(Fields){.in = &in});
}

static void job_describe(void *record, Fields *fields) {
    JobRecord *job = record;

    field_group(fields, job_describe_facts, job);
    FIELD_RECORD(fields, job->queue, RECORD_QUEUE);
    FIELD_RECORD(fields, job->intent, RECORD_INTENT);
    FIELD_NUMBER(fields, job->ended_at);
    FIELD_NUMBER(fields, job->reported);
    FIELD_RECORD(fields, job->service, RECORD_SERVICE);
    FIELD_NUMBER(fields, job->run);
    FIELD_NUMBER(fields, job->phase);
    FIELD_NUMBER(fields, job->deadline);
    FIELD_NUMBER(fields, job->progress);
    field_text(fields, &job->progress_text);
}

static bool job_is_sound(const Core *core, const JobRecord *job) {
    const ServiceRecord *service = job->service;

    if (!job->queue || job->id == 0 || job->start_id == 0 || core_find_job(core, job->id) ||
        job->state >= JOB_STATES || job->stop >= JOB_STOPS || job->phase >= JOB_PHASES)
        return false;
    if (job_is_final(job))
        return !service && (job->reported || job->persistent) && (job->state == JOB_DONE || job->error);
    if (!job->intent || job->reported || (job->stop == JOB_STOP_CANCEL && !job->error))
        return false;
    if (job->state == JOB_WAITING)
        return !service && job->stop == JOB_STOP_NONE;
    return service && service->state == SERVICE_RUNNING && streq(service->key, job->queue->spec.component) &&
           job->run != 0 && job->attempts > 0;
}

static int compare_runs(const JobRecord *a, const JobRecord *b) {
    return (a->run > b->run) - (a->run < b->run);
}

static bool job_link(Core *core, void *record) {
    JobRecord *job = record;

    if (!job_is_sound(core, job))
        return false;

    intent_ref(job->intent);
    HASH_ADD(hh, core->jobs, id, sizeof(job->id), job);
    job_index(core, job);
    job->timer.expire = attempt_expire;
    if (job->service) {
        DL_INSERT_INORDER2(job->service->jobs, job, compare_runs, service_prev, service_next);
        timers_set(&core->timers, &job->timer, job->deadline);
    }
    return true;
}

static void job_unlink(Core *core, void *record) {
    JobRecord *job = record;

    job_leave(core, job);
    HASH_DELETE(hh, core->jobs, job);
    if (job->service)
        LIST_DROP(service, job->service->jobs, job);
    timers_set(&core->timers, &job->timer, USEC_NEVER);
    LIST_DROP(changed, core->changed_jobs, job);
    LIST_DROP(unstored, core->unstored_jobs, job);
    LIST_DROP(untold, core->untold_jobs, job);
    LIST_ADD(unsettled, core->unsettled_queues, job->queue);
    intent_unref(core, job->intent);
}

const RecordType job_type = {sizeof(JobRecord), job_describe, job_link, job_unlink};

void emit_job(Core *core, const JobRecord *job, EventKind kind, const char *text) {
    emit_process(core, job->service ? job->service->process : NULL,
                 (Event){
                     .kind = kind,
                     .package = job->queue->spec.package,
                     .component = job->queue->spec.component,
                     .uid = job->uid,
                     .start_id = job->start_id,
                     .job_id = job->id,
                     .text = text,
                 });
}

/* In an ordered queue the job keeps its turn, and so holds up the jobs behind it. */
void job_wait(Core *core, JobRecord *job, uint64_t delay) {
    bool was_waiting = job->state == JOB_WAITING;

    job_leave(core, job);
    job->state = JOB_WAITING;
    job->reported = false;
    job->stop = JOB_STOP_NONE;
    job->run = 0;
    job->due = (int64_t)(core->now + delay);
    if ((delay > 0 && !job->queue->spec.work.ordered) || job->turn > job->due)
        job->turn = job->due;
    job_enter(core, job);
    job_changed(core, job);
    if (!was_waiting)
        emit_job(core, job, EVENT_JOB, job_state_name(job->state));
}

void job_end(Core *core, JobRecord *job, JobState state, const char *error) {
    assert(!job_is_final(job) && !job->service && (error || state == JOB_DONE));

    job_leave(core, job);
    job->state = state;
    job->ended_at = core->now;
    job->finished = core->wall_time;
    text_set(&job->error, error);
    if (state == JOB_DONE)
        intent_unref(core, TAKE(job->intent));
    LIST_DROP(changed, core->changed_jobs, job);
    job_enter(core, job);
    job_changed(core, job);
    if (!job->persistent)
        job_report_end(core, job);
}

void job_report_end(Core *core, JobRecord *job) {
    job_leave(core, job);
    job->reported = true;
    job_enter(core, job);
    emit_job(core, job, EVENT_JOB, job_state_name(job->state));
    if (job->state == JOB_FAILED) {
        history_add_failed_job(core, job);
        emit_job(core, job, EVENT_START_GIVEN_UP, job->error);
    }
}
