/* What people ask of jobs: submit, cancel, retry and stop. */

#include <inttypes.h>

#include "daemon/core/internal.h"

/* Leaves room to count up, within a signed 64-bit number. */
#define FIRST_ID_MASK (UINT64_MAX >> 2)

static uint64_t next_job_id(Core *core) {
    char token[TOKEN_SIZE];

    if (core->epoch->first_job_id == 0) {
        core->effects->make_token(core->userdata, token);
        token[16] = '\0';
        core->epoch->first_job_id = (strtoull(token, NULL, 16) & FIRST_ID_MASK) ?: 1;
        record_touch(core, core->epoch);
    }
    return core->epoch->first_job_id + record_next_id(core);
}

void job_init(Core *core, JobRecord *job, const JobRequest *request) {
    job->id = next_job_id(core);
    job->uid = request->uid;
    job->foreground = request->foreground;
    job->unique = xstrdup(request->unique);
    job->turn = job->due = (int64_t)(core->now + request->after);
    job->submitted = core->wall_time;
}

/* A service that was started before its starts were jobs goes on counting. */
uint32_t core_last_start_id(const Core *core, const char *component) {
    const QueueRecord *queue = core_find_queue(core, component);
    const ServiceRecord *service = core_find_service(core, component, NULL, 0);

    return queue && queue->last_start_id ? queue->last_start_id : service ? service->last_start_id : 0;
}

const JobRecord *core_submit(Core *core, const JobRequest *request, Refusal *refusal) {
    const char *component = request->spec->component;
    const QueueRecord *known = core_find_queue(core, component);

    if (!core_accepts_requests(core, refusal) ||
        !starters_admit(core, known ? known->starters : NULL, request->uid, component, refusal))
        return NULL;

    /* As for a start, the intent is saved while the job can still be refused. */
    buffer_deinit(&request->intent->identity);
    Intent *intent = intent_new(core, request->uid, request->intent, refusal);
    if (!intent || !core_reserve(core, refusal)) {
        intent_unref(core, intent);
        return NULL;
    }

    JobRecord *job = record_new(core, RECORD_JOB);
    job_init(core, job, request);
    job->queue = queue_ensure(core, request->spec);
    job->queue->last_start_id = job->start_id = core_last_start_id(core, component) + 1 ?: 1;
    job->intent = intent;
    queue_resume(job->queue);
    record_link(core, job);
    intent_unref(core, intent);
    LIST_ADD(changed, core->changed_jobs, job);
    emit_job(core, job, EVENT_STARTED, NULL);
    return job;
}

/* The starts of a service that has since been given jobs, by an upgrade or a reload. They go in front. */
void jobs_from_starts(Core *core, ServiceRecord *service) {
    LIST_EACH(service, start, service->starts) {
        if (start->intent) {
            JobRecord *job = record_new(core, RECORD_JOB);

            job_init(core, job, &(JobRequest){.uid = start->intent->uid, .foreground = start->foreground});
            job->queue = queue_ensure(core, &service->spec);
            job->queue->last_start_id = core_last_start_id(core, service->component);
            job->start_id = start->start_id;
            job->intent = start->intent;
            job->turn = 0;
            job->attempts = start->attempts;
            job->repeated = start->attempts > 0 || start->redeliveries > 0;
            job->last_attempt = start->undone;
            record_link(core, job);
        }
        record_free(core, start);
    }
    service->started = false;
    service_changed(core, service);
}

static bool refuse_in_state(const JobRecord *job, const char *verb, Refusal *refusal) {
    return refuse(refusal, REFUSAL_JOB_STATE, "Job %016" PRIx64 " cannot be %s: it %s", job->id, verb,
                  job->state == JOB_RUNNING ? "is running"
                  : !job->reported          ? "is ending"
                  : job->state == JOB_DONE  ? "is done"
                                            : "has failed");
}

bool core_cancel_job(Core *core, JobRecord *job, uint32_t by, Refusal *refusal) {
    _free_ char *reason = xasprintf("cancelled by user %" PRIu32, by);

    if (job->state == JOB_DONE || job->state == JOB_FAILED)
        return refuse_in_state(job, "cancelled", refusal);
    if (job->state == JOB_WAITING) {
        job_end(core, job, JOB_CANCELLED, reason);
    } else if (job->state == JOB_RUNNING) {
        text_set(&job->error, reason);
        attempt_ask_stop(core, job, JOB_STOP_CANCEL);
    }
    return true;
}

bool core_retry_job(Core *core, JobRecord *job, Refusal *refusal) {
    QueueRecord *queue = job->queue;

    if (job->state == JOB_RUNNING || job->state == JOB_DONE || (job_is_final(job) && !job->reported))
        return refuse_in_state(job, "retried", refusal);
    if (!job->intent)
        return refuse(refusal, REFUSAL_JOB_STATE, "Job %016" PRIx64 " has lost its intent", job->id);
    if (!core_accepts_requests(core, refusal))
        return false;

    if (job_is_final(job)) {
        if (!job->persistent &&
            !starters_admit(core, queue->starters, job->uid, queue->spec.component, refusal))
            return false;
        job->attempts = job->deferrals = 0;
        job->last_attempt = false;
        job->finished = 0;
        job->turn = INT64_MAX; /* behind the jobs that are due */
        if (job->state == JOB_CANCELLED)
            text_set(&job->error, NULL);
        if (start_is_before(queue->last_start_id, job->start_id))
            queue->last_start_id = job->start_id;
    }
    queue_resume(queue);
    queue->held_until = 0;
    record_touch(core, queue);
    job_wait(core, job, 0);
    return true;
}

uint64_t core_stop_jobs(Core *core, const char *component, uint32_t uid, const char *reason) {
    QueueRecord *queue = core_find_queue(core, component);
    uint64_t cancelled = 0;

    if (!queue)
        return 0;

    LIST_EACH(list, job, queue->jobs[JOB_RUNNING].first)
        if ((uid == ALL_USERS || job->uid == uid) && !job->last_attempt) {
            job_leave(core, job);
            job->last_attempt = true;
            job_enter(core, job);
            job_changed(core, job);
        }
    LIST_EACH(list, job, queue->jobs[JOB_WAITING].first)
        if (uid == ALL_USERS || job->uid == uid) {
            job_end(core, job, JOB_CANCELLED, reason);
            cancelled++;
        }
    return cancelled;
}

/* A force stop is meant for hosts, so it must not cost a device its backlog. The persistent jobs are held. */
void jobs_force_stop(Core *core, QueueRecord *queue, const char *reason) {
    LIST_EACH(list, job, queue->jobs[JOB_RUNNING].first)
        attempt_interrupted(core, job, reason);
    LIST_EACH(list, job, queue->jobs[JOB_WAITING].first)
        if (!job->persistent)
            job_end(core, job, JOB_CANCELLED, reason);

    queue->held_until = USEC_NEVER;
    text_set(&queue->launch_error, "the package was force-stopped; its jobs go on at a reload or a new job");
    record_touch(core, queue);
    queue_changed(core, queue);
}
