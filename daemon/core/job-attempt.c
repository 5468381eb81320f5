/*
 * One attempt at a job: its start callback, its deadline, the request to stop, and what its end costs.
 *
 * A host that knows of jobs answers the callback at once with START_JOB, and reports the end later. For any
 * other host the callback is the attempt, so a service that was written before there were jobs can run them.
 */

#include <inttypes.h>

#include "daemon/core/internal.h"

/* Beyond the grace period, in which a host kills a command itself and reports that. */
#define STOP_SLACK (2 * USEC_PER_SEC)
/* So that a job which always says "later" does not take a whole processor. */
#define LATER_MIN (100 * USEC_PER_MSEC)
#define DELAY_MAX (USEC_PER_SEC * 3600 * 24 * 365 * 100)
#define PROGRESS_TEXT_MAX 256

static JobRecord *find_run(const ServiceRecord *service, uint64_t run) {
    LIST_EACH(service, job, service->jobs)
        if (job->run == run)
            return job;
    return NULL;
}

JobRecord *core_find_run(const Core *core, uint64_t process_id, uint64_t run) {
    const ProcessRecord *process = core_find_process(core, process_id);
    JobRecord *job = NULL;

    if (process && process->state == PROCESS_RUNNING)
        LIST_EACH(process, service, process->services)
            job = job ?: find_run(service, run);
    return job;
}

/* A job whose callback has not begun is not timed. */
static void set_deadline(Core *core, JobRecord *job) {
    const ServiceSpec *spec = &job->queue->spec;
    uint64_t span = job->stop ? usec_add(spec->work.stop_timeout, STOP_SLACK) : spec->start_timeout;

    job->deadline = job->phase == JOB_PHASE_SENT ? USEC_NEVER : usec_add(core->now, span);
    timers_set(&core->timers, &job->timer, job->deadline);
    record_touch(core, job);
}

static void begun(Core *core, JobRecord *job) {
    job->phase = JOB_PHASE_BEGUN;
    job->started = core->wall_time;
    set_deadline(core, job);
}

void attempt_begin(Core *core, JobRecord *job, ServiceRecord *service) {
    assert(job->state == JOB_WAITING && !core->stopping);

    job_leave(core, job);
    job->state = JOB_RUNNING;
    job->attempts++;
    job->service = service;
    job->phase = JOB_PHASE_SENT;
    job->deadline = USEC_NEVER;
    job->run = callback_queue(core, service,
                              &(CallbackRecord){
                                  .kind = CALLBACK_START,
                                  .intent = job->intent,
                                  .start_id = job->start_id,
                                  .flags = job->repeated ? START_FLAG_RETRY : 0,
                                  .job_id = job->id,
                                  .attempt = job->attempts,
                                  .workers = job->queue->spec.work.workers,
                              });
    LIST_ADD(service, service->jobs, job);
    job_enter(core, job);
    if (service->process->callbacks->record.id == job->run)
        begun(core, job);

    service_requested(core, service);
    foreground_follow_jobs(core, service);
    emit_job(core, job, EVENT_JOB, job_state_name(job->state));
}

void attempt_callback_began(Core *core, ServiceRecord *service, const CallbackRecord *callback) {
    JobRecord *job = find_run(service, callback->record.id);

    if (job && job->phase == JOB_PHASE_SENT)
        begun(core, job);
}

/* Up to a quarter longer. The id is random, so the jobs of one machine, and of a fleet, spread out. */
static uint64_t backoff(const JobRecord *job) {
    uint32_t failures = job->attempts + job->deferrals;
    uint64_t delay = restart_delay(&job->queue->spec, failures);
    uint64_t noise = (job->id + failures) * UINT64_C(0x9e3779b97f4a7c15);

    return usec_add(delay, delay / 1024 * (noise >> 56));
}

static void leave_service(Core *core, JobRecord *job) {
    ServiceRecord *service = TAKE(job->service);

    job->repeated |= job->phase != JOB_PHASE_SENT;
    text_set(&job->progress_text, NULL);
    timers_set(&core->timers, &job->timer, USEC_NEVER);
    LIST_DROP(untold, core->untold_jobs, job);
    LIST_DROP(service, service->jobs, job);
    service_changed(core, service);
    foreground_follow_jobs(core, service);
}

/* A job that has been asked to stop for another's sake is not to blame for how it then ends. */
static bool uses_attempt(const JobRecord *job, JobOutcome outcome) {
    return outcome == OUTCOME_DONE || outcome == OUTCOME_NEVER || job->stop == JOB_STOP_DEADLINE ||
           (outcome == OUTCOME_RETRY && job->stop == JOB_STOP_NONE);
}

static uint64_t delay_after(JobRecord *job, JobOutcome outcome, uint64_t asked) {
    if (uses_attempt(job, outcome))
        return backoff(job);
    if (outcome != OUTCOME_LATER || job->stop)
        return 0;
    if (asked == NO_DELAY_GIVEN) {
        job->deferrals++;
        asked = backoff(job);
    }
    return asked > LATER_MIN ? asked : LATER_MIN;
}

static void attempt_end(Core *core, JobRecord *job, JobOutcome outcome, const char *error, uint64_t asked) {
    uint32_t limit = job->queue->spec.work.attempts;
    bool used = uses_attempt(job, outcome);

    leave_service(core, job);
    if (!used)
        job->attempts--;

    if (outcome == OUTCOME_DONE) {
        job_end(core, job, JOB_DONE, error);
    } else if (job->stop == JOB_STOP_CANCEL) {
        job_end(core, job, JOB_CANCELLED, job->error);
    } else if (outcome == OUTCOME_NEVER ||
               (used && (job->last_attempt || (limit != ATTEMPTS_UNLIMITED && job->attempts >= limit)))) {
        job_end(core, job, JOB_FAILED, error);
    } else if (job->last_attempt) {
        job_end(core, job, JOB_CANCELLED, JOB_STOPPED_TEXT);
    } else {
        uint64_t delay = delay_after(job, outcome, asked);

        text_set(&job->error, error);
        job_wait(core, job, delay < DELAY_MAX ? delay : DELAY_MAX);
    }
}

static char *overrun_text(const JobRecord *job) {
    return xasprintf("the job overran its %" PRIu64 " ms", job->queue->spec.start_timeout / USEC_PER_MSEC);
}

void attempt_interrupted(Core *core, JobRecord *job, const char *reason) {
    _free_ char *overrun = job->stop == JOB_STOP_DEADLINE ? overrun_text(job) : NULL;

    attempt_end(core, job, OUTCOME_STOPPED, overrun ?: reason, 0);
}

/* In words, and NULL for a plain success. */
static char *describe_report(const JobRecord *job, const JobReport *report, JobOutcome outcome) {
    if (outcome != OUTCOME_DONE && job->stop == JOB_STOP_DEADLINE)
        return overrun_text(job);
    if (outcome != OUTCOME_DONE && outcome != OUTCOME_NEVER && job->stop)
        return xstrdup(job->stop == JOB_STOP_SHUTDOWN    ? "interrupted by the daemon's shutdown"
                       : job->stop == JOB_STOP_CONDITION ? "interrupted when a condition lapsed"
                                                         : "cancelled");
    if (report->error)
        return text_clip(report->error, REASON_MAX);
    if (outcome == OUTCOME_DONE)
        return NULL;
    if (outcome == OUTCOME_RETRY && report->exit.code)
        return describe_exit("the command", &report->exit);
    return xstrdup(outcome == OUTCOME_LATER   ? "the job asked to be run later"
                   : outcome == OUTCOME_NEVER ? "the job asked not to be tried again"
                                              : "the job failed");
}

static void attempt_reported(Core *core, JobRecord *job, const JobReport *report) {
    /* Or a host that says "stopped" unasked would be given the job again at once, for ever. */
    JobOutcome outcome = report->outcome == OUTCOME_STOPPED && !job->stop ? OUTCOME_RETRY : report->outcome;
    _free_ char *error = describe_report(job, report, outcome);

    if (outcome == OUTCOME_DONE && report->result) {
        job_leave(core, job);
        buffer_put(&job->result, report->result->data, report->result->size);
        job_enter(core, job);
    } else if (outcome != OUTCOME_DONE && uses_attempt(job, outcome)) {
        ExitCause cause = job->stop == JOB_STOP_DEADLINE        ? EXIT_OVERRUN
                          : report->exit.code && !report->error ? EXIT_BY_ITSELF
                                                                : EXIT_JOB_FAILED;
        _free_ char *text =
            xasprintf("attempt %" PRIu32 " at job %016" PRIx64 " failed: %s", job->attempts, job->id, error);

        history_add_attempt(core, job, report, cause, error);
        emit_job(core, job, EVENT_FAILED, text);
    }
    attempt_end(core, job, outcome, error, report->delay);
}

void core_finish_job(Core *core, uint64_t process_id, uint64_t run, const JobReport *report) {
    JobRecord *job = core_find_run(core, process_id, run);

    if (job)
        attempt_reported(core, job, report);
}

static void tell(Core *core, JobRecord *job) {
    if (job->stop && job->phase == JOB_PHASE_CLAIMED)
        LIST_ADD(untold, core->untold_jobs, job);
}

void attempt_answered(Core *core, ServiceRecord *service, const CallbackRecord *callback,
                      const Answer *answer) {
    JobRecord *job = find_run(service, callback->record.id);

    if (!job)
        return;
    if (answer->error) {
        attempt_reported(core, job, &(JobReport){.outcome = OUTCOME_RETRY, .error = answer->error});
    } else if (answer->mode == START_JOB) {
        job->phase = JOB_PHASE_CLAIMED;
        record_touch(core, job);
        tell(core, job);
    } else if (answer->mode != START_REDELIVER_INTENT) {
        attempt_end(core, job, OUTCOME_DONE, NULL, 0);
    }
}

/* StopSelf, from a host that does not report the ends of jobs. */
void attempts_covered(Core *core, ServiceRecord *service, uint32_t start_id) {
    LIST_EACH(service, job, service->jobs)
        if (job->phase == JOB_PHASE_BEGUN && (start_id == 0 || !start_is_before(start_id, job->start_id)))
            attempt_end(core, job, OUTCOME_DONE, NULL, 0);
}

void core_set_job_progress(Core *core, uint64_t process_id, uint64_t run, int32_t progress,
                           const char *text) {
    JobRecord *job = core_find_run(core, process_id, run);

    if (!job)
        return;
    free(job->progress_text);
    job->progress_text = text_clip(text, PROGRESS_TEXT_MAX);
    job->progress = progress;
    record_touch(core, job);
    LIST_ADD(changed, core->changed_jobs, job);
    foreground_follow_jobs(core, job->service);
}

/* The first request sets the time to stop. A cancel replaces any other reason. */
void attempt_ask_stop(Core *core, JobRecord *job, JobStop stop) {
    bool first = job->stop == JOB_STOP_NONE;

    if (!first && stop != JOB_STOP_CANCEL)
        return;

    job_leave(core, job);
    job->stop = stop;
    job_enter(core, job);
    if (stop == JOB_STOP_CANCEL)
        job_changed(core, job);
    if (first) {
        set_deadline(core, job);
        tell(core, job);
    }
}

void attempt_expire(Core *core, Timer *timer) {
    JobRecord *job = CONTAINER_OF(timer, JobRecord, timer);

    if (!job->stop) {
        attempt_ask_stop(core, job, JOB_STOP_DEADLINE);
        return;
    }

    _free_ char *text =
        xasprintf("the host was killed: job %016" PRIx64 " did not stop within %" PRIu64 " ms (%s)", job->id,
                  job->queue->spec.work.stop_timeout / USEC_PER_MSEC, job_stop_name(job->stop));
    process_kill(core, job->service->process, EXIT_OVERRUN, text);
}

/* The host has attached anew, and may have missed a request. */
void attempts_tell_again(Core *core, const ServiceRecord *service) {
    LIST_EACH(service, job, service->jobs)
        tell(core, job);
}

/* After a rebuild: a job could not report its stop to a daemon that was away, so the time begins anew. */
void attempts_resume(Core *core, const ServiceRecord *service) {
    LIST_EACH(service, job, service->jobs)
        if (job->stop)
            set_deadline(core, job);
}

unsigned attempts_count_suspects(const ProcessRecord *process) {
    unsigned count = process->callbacks && !process->callbacks->job_id;

    LIST_EACH(process, service, process->services)
        LIST_EACH(service, job, service->jobs)
            count += job->phase != JOB_PHASE_SENT;
    return count;
}

/* Returns whether one of the service's jobs may have caused the death, and so bears its delay. */
bool attempts_died(Core *core, ServiceRecord *service, const Death *death) {
    bool by_job = false;

    LIST_EACH(service, job, service->jobs) {
        bool suspect = death->suspects > 0 && job->phase != JOB_PHASE_SENT;
        bool guilty = suspect && (death->suspects == 1 || job->alone);

        by_job |= suspect || (job->stop && job->deadline <= core->now);
        job->alone |= suspect;
        if (guilty && !job->stop)
            attempt_end(core, job, OUTCOME_RETRY, death->reason, 0);
        else
            attempt_interrupted(core, job, death->reason);
    }
    return by_job;
}
