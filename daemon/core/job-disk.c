/*
 * The core's half of the exchange with the disk.
 *
 * A persistent job stays in memory from a change until that change is written. So whatever the disk gives
 * about a job that is not in memory is current, and whatever it gives about one that is can be ignored.
 */

#include "daemon/core/internal.h"

JobRecord *core_take_unstored(Core *core) {
    JobRecord *job = LIST_POP(unstored, core->unstored_jobs);

    if (job)
        job->being_stored = true;
    return job;
}

void core_job_stored(Core *core, uint64_t id, bool written) {
    JobRecord *job = core_find_job(core, id);

    assert(job && job->being_stored);
    job->being_stored = false;
    core->disk_failed = !written;
    queue_changed(core, job->queue);
    if (!written)
        LIST_ADD(unstored, core->unstored_jobs, job);
    else if (job_is_final(job) && !job->reported && !LIST_HAS(unstored, job))
        job_report_end(core, job);
}

/* A queue whose manifest is missing knows only its name. Its first launch fails, and it waits for a reload.
 */
static QueueRecord *queue_of_component(Core *core, const char *component) {
    _free_ char *package = text_clip(component, strcspn(component, "/"));
    const ServiceSpec unknown = {.component = (char *)component,
                                 .package = package,
                                 .process = package,
                                 .restart_delay = USEC_PER_SEC,
                                 .restart_max_delay = 60 * USEC_PER_SEC,
                                 .work = {.attempts = ATTEMPTS_UNLIMITED, .workers = 1, .persistent = true}};
    const ServiceSpec *spec = &unknown;

    core->effects->find_spec(core->userdata, component, &spec);
    return queue_ensure(core, spec);
}

void core_job_accepted(Core *core, const char *component, const JobRecord *facts) {
    JobRecord job = *facts;

    job.queue = queue_of_component(core, component);
    queue_resume(job.queue);
    queue_changed(core, job.queue);
    emit_job(core, &job, EVENT_STARTED, NULL);
}

JobRecord *core_adopt_job(Core *core, const char *component, JobRecord *facts, Buffer *intent) {
    JobRecord *job = core_find_job(core, facts->id);

    if (job)
        return job;

    job = record_new(core, RECORD_JOB);
    job_copy_facts(job, facts);
    job->queue = queue_of_component(core, component);
    job->persistent = true;
    job->reported = job_is_final(job);
    job->ended_at = core->now;
    if (intent) {
        job->intent = intent_adopt(core, job->uid, &(IntentData){.content = *intent});
        *intent = (Buffer){};
    }

    /* It was written while it ran, and that daemon never wrote its end. */
    bool stopped = job->state == JOB_RUNNING && (job->stop == JOB_STOP_CANCEL || job->last_attempt);
    _free_ char *reason = xstrdup(job->stop == JOB_STOP_CANCEL ? job->error : NULL);
    if (job->state == JOB_RUNNING) {
        job->state = JOB_WAITING;
        job->stop = JOB_STOP_NONE;
        job->attempts -= job->attempts > 0;
        job->repeated = true;
    }
    record_link(core, job);
    intent_unref(core, job->intent);
    if (stopped)
        job_end(core, job, JOB_CANCELLED, reason ?: JOB_STOPPED_TEXT);
    return job;
}

void core_job_was_damaged(Core *core, JobRecord *job) {
    job_leave(core, job);
    job->reported = false;
    job->finished = core->wall_time;
    job_enter(core, job);
    job_changed(core, job);
}

static bool is_stored(const JobRecord *job) {
    return job->persistent && !LIST_HAS(unstored, job) && !job->being_stored;
}

/* Also gives the waiting jobs beyond the horizon back to the disk. */
void core_set_queue_tail(Core *core, const char *component, const QueueTail *tail) {
    QueueRecord *queue = queue_of_component(core, component);
    uint64_t in_memory = queue->ending.count;

    for (JobState state = JOB_WAITING; state <= JOB_RUNNING; state++)
        LIST_EACH(list, job, queue->jobs[state].first)
            if (state == JOB_WAITING && is_stored(job) && !turn_is_before(job_turn(job), tail->next) &&
                !LIST_HAS(changed, job))
                record_free(core, job);
            else
                in_memory += job->persistent;

    queue->on_disk = tail->unfinished > in_memory ? tail->unfinished - in_memory : 0;
    queue->horizon = tail->next;
    if (tail->last_start_id)
        queue->last_start_id = tail->last_start_id;
    queue_changed(core, queue);
}
