/* A service's queue: which job runs next, and whether the service is needed for it. */

#include <errno.h>

#include "daemon/core/internal.h"

/* A service stays up for a job that is due this soon. */
#define STAY_UP (10 * USEC_PER_SEC)
#define HOLD_MIN (100 * USEC_PER_MSEC)

QueueRecord *core_find_queue(const Core *core, const char *component) {
    QueueRecord *queue;

    HASH_FIND_STR(core->queues, component, queue);
    return queue;
}

static void queue_describe(void *record, Fields *fields) {
    QueueRecord *queue = record;

    field_group(fields, spec_describe, &queue->spec);
    FIELD_NUMBER(fields, queue->last_start_id);
    FIELD_NUMBER(fields, queue->launch_failures);
    FIELD_NUMBER(fields, queue->held_until);
    field_text(fields, &queue->launch_error);
    FIELD_NUMBER(fields, queue->on_disk);
    FIELD_NUMBER(fields, queue->horizon.time);
    FIELD_NUMBER(fields, queue->horizon.id);
}

static void queue_expire(Core *core, Timer *timer) {
    queue_changed(core, CONTAINER_OF(timer, QueueRecord, timer));
}

static void queue_index(Core *core, QueueRecord *queue) {
    HASH_ADD_KEYPTR(hh, core->queues, queue->spec.component, strlen(queue->spec.component), queue);
    queue_changed(core, queue);
}

static bool queue_link(Core *core, void *record) {
    QueueRecord *queue = record;
    const ServiceSpec *spec = &queue->spec;

    if (!spec->component || !spec->package || !spec->process || strchr(spec->component, ':') ||
        core_find_queue(core, spec->component))
        return false;
    queue->timer.expire = queue_expire;
    queue_index(core, queue);
    return true;
}

static void queue_unlink(Core *core, void *record) {
    QueueRecord *queue = record;

    assert(!queue->starters && !queue->ending.first);
    HASH_DELETE(hh, core->queues, queue);
    timers_set(&core->timers, &queue->timer, USEC_NEVER);
    LIST_DROP(unsettled, core->unsettled_queues, queue);
}

const RecordType queue_type = {sizeof(QueueRecord), queue_describe, queue_link, queue_unlink};

/* The caller may go on to change the queue's lasting fields. */
QueueRecord *queue_ensure(Core *core, const ServiceSpec *spec) {
    QueueRecord *queue = core_find_queue(core, spec->component);

    if (!queue) {
        queue = record_new(core, RECORD_QUEUE);
        spec_set(&queue->spec, spec);
        queue->horizon = TURN_NEVER;
        record_link(core, queue);
    }
    record_touch(core, queue);
    return queue;
}

static bool take_turns(const QueueRecord *a, const QueueRecord *b) {
    return a != b && a->spec.work.takes_turns && b->spec.work.takes_turns &&
           streq(a->spec.process, b->spec.process);
}

void queue_changed(Core *core, QueueRecord *queue) {
    LIST_ADD(unsettled, core->unsettled_queues, queue);
    if (queue->spec.work.takes_turns)
        TABLE_EACH(other, core->queues)
            if (take_turns(queue, other))
                LIST_ADD(unsettled, core->unsettled_queues, other);
}

void queue_service_changed(Core *core, const ServiceRecord *service) {
    QueueRecord *queue = core_find_queue(core, service->component);

    if (queue)
        LIST_ADD(unsettled, core->unsettled_queues, queue);
}

/* Ends a hold that no delay would end. The caller touches the queue. */
void queue_resume(QueueRecord *queue) {
    if (queue->held_until != USEC_NEVER)
        return;
    queue->held_until = 0;
    text_set(&queue->launch_error, NULL);
}

void core_refresh_queues(Core *core) {
    TABLE_EACH(queue, core->queues) {
        const ServiceSpec *spec;

        if (core->effects->find_spec(core->userdata, queue->spec.component, &spec) < 0)
            continue;

        /* The table's key is the spec's own text. */
        char *key = TAKE(queue->spec.component);
        spec_set(&queue->spec, spec);
        free(queue->spec.component);
        queue->spec.component = key;
        queue_resume(queue);
        queue->held_until = 0;
        record_touch(core, queue);
    }
    TABLE_EACH(queue, core->queues)
        LIST_ADD(unsettled, core->unsettled_queues, queue);
}

void core_set_conditions(Core *core, uint32_t met, uint32_t unmet) {
    core->conditions_met = met;
    core->conditions_unmet = unmet;
    TABLE_EACH(queue, core->queues)
        if (queue->spec.work.conditions)
            queue_changed(core, queue);
}

static uint64_t count_ending(const QueueRecord *queue, JobState state) {
    uint64_t count = 0;

    LIST_EACH(list, job, queue->ending.first)
        count += job_reported_state(job) == state;
    return count;
}

uint64_t queue_count_waiting(const QueueRecord *queue) {
    return queue ? queue->jobs[JOB_WAITING].count + queue->on_disk + count_ending(queue, JOB_WAITING) : 0;
}

uint64_t queue_count_running(const QueueRecord *queue) {
    return queue ? queue->jobs[JOB_RUNNING].count + count_ending(queue, JOB_RUNNING) : 0;
}

static ServiceRecord *service_of(const Core *core, const QueueRecord *queue) {
    return core_find_service(core, queue->spec.component, NULL, 0);
}

static bool is_up(const ServiceRecord *service) {
    return service && service->state == SERVICE_RUNNING && service->up_since &&
           service->process->state == PROCESS_RUNNING;
}

static bool is_due(const Core *core, const JobRecord *job) {
    return job->due <= (int64_t)core->now;
}

static bool yields_to_another_queue(const Core *core, const QueueRecord *queue, const JobRecord *job) {
    if (queue->spec.work.takes_turns)
        TABLE_EACH(other, core->queues) {
            const JobRecord *rival = other->jobs[JOB_WAITING].first;

            if (take_turns(queue, other) &&
                (other->jobs[JOB_RUNNING].first ||
                 (rival && is_due(core, rival) && other->held_until <= core->now &&
                  turn_is_before(job_turn(rival), job_turn(job)))))
                return true;
        }
    return false;
}

static bool has_free_worker(const QueueRecord *queue, const JobRecord *job) {
    const JobList *running = &queue->jobs[JOB_RUNNING];

    return running->count < queue->spec.work.workers &&
           !(running->first && (job->alone || running->first->alone));
}

uint32_t job_waits_for(const Core *core, const QueueRecord *queue, const JobRecord *job) {
    if (job->state != JOB_WAITING)
        return job_is_final(job) && !job->reported ? 1U << WAIT_DISK : 0;

    uint32_t waits = is_due(core, job) ? 0 : 1U << WAIT_DELAY;
    if (!queue)
        return waits | 1U << WAIT_SERVICE;

    waits |= queue->spec.work.conditions & ~core->conditions_met;
    if (job != queue->jobs[JOB_WAITING].first || !turn_is_before(job_turn(job), queue->horizon) ||
        !has_free_worker(queue, job) || yields_to_another_queue(core, queue, job))
        waits |= waits & 1U << WAIT_DELAY ? 0 : 1U << WAIT_TURN;
    /* After a power cut, a job must not run again behind its successor. A full disk may need the jobs to run.
     */
    if (queue->spec.work.ordered && queue->ending.first && !core->disk_failed)
        waits |= 1U << WAIT_DISK;
    if (core->stopping || (job->persistent && queue->held_until == USEC_NEVER) ||
        (!is_up(service_of(core, queue)) && (queue->launch_error || waits == 0)))
        waits |= 1U << WAIT_SERVICE;
    return waits;
}

/* When the next job could begin, as far as time decides that. */
static uint64_t next_due(const Core *core, const QueueRecord *queue) {
    const JobRecord *first = queue->jobs[JOB_WAITING].first;
    int64_t due = first && turn_is_before(job_turn(first), queue->horizon) ? first->due : queue->horizon.time;

    if (due == INT64_MAX || core->stopping || (queue->spec.work.conditions & ~core->conditions_met))
        return USEC_NEVER;
    return due > 0 && (uint64_t)due > queue->held_until ? (uint64_t)due : queue->held_until;
}

void queue_update_need(Core *core, QueueRecord *queue) {
    ServiceRecord *service = service_of(core, queue);
    bool needed = queue->jobs[JOB_RUNNING].first ||
                  next_due(core, queue) <= core->now + (service && service->working ? STAY_UP : 0);

    if (needed && !service)
        service = service_new(core, &queue->spec, NULL, 0);
    if (service && service->working != needed) {
        service->working = needed;
        service_changed(core, service);
    }
}

static void interrupt_jobs(Core *core, QueueRecord *queue) {
    if (core->stopping || (queue->spec.work.conditions & core->conditions_unmet))
        LIST_EACH(service, job, service_of(core, queue) ? service_of(core, queue)->jobs : NULL)
            attempt_ask_stop(core, job, core->stopping ? JOB_STOP_SHUTDOWN : JOB_STOP_CONDITION);

    if (core->stopping)
        LIST_EACH(list, job, queue->jobs[JOB_WAITING].first)
            if (!job->persistent)
                job_end(core, job, JOB_FAILED, "the daemon shut down before it was finished");
}

static bool has_no_jobs(const QueueRecord *queue, JobState up_to) {
    for (JobState state = JOB_WAITING; state <= up_to; state++)
        if (queue->jobs[state].first)
            return false;
    return !queue->ending.first && queue->on_disk == 0;
}

/* A host outlives its manifest, but the files that its jobs need may be gone. A backlog must not be spent on
 * it. */
static void hold_if_removed(Core *core, QueueRecord *queue) {
    const ServiceSpec *spec;

    if (queue->jobs[JOB_WAITING].persistent == 0 || queue->held_until == USEC_NEVER ||
        core->effects->find_spec(core->userdata, queue->spec.component, &spec) != -ENOENT)
        return;
    queue->held_until = USEC_NEVER;
    text_set(&queue->launch_error, SERVICE_REMOVED_TEXT);
    record_touch(core, queue);
}

void queue_settle(Core *core, QueueRecord *queue) {
    interrupt_jobs(core, queue);
    hold_if_removed(core, queue);
    for (JobRecord *job; (job = queue->jobs[JOB_WAITING].first) && job_waits_for(core, queue, job) == 0;)
        attempt_begin(core, job, service_of(core, queue));
    queue_update_need(core, queue);

    uint64_t due = next_due(core, queue), prune_at = queue_prune(core, queue);
    timers_set(&core->timers, &queue->timer, due > core->now && due < prune_at ? due : prune_at);

    if (service_of(core, queue) || !has_no_jobs(queue, JOB_RUNNING))
        return;
    if (has_no_jobs(queue, JOB_CANCELLED)) {
        record_free(core, queue);
    } else if (queue->last_start_id != 0) {
        /* The next job begins from scratch, as a start of a service that has gone down does. */
        queue->last_start_id = queue->launch_failures = 0;
        text_set(&queue->launch_error, NULL);
        queue->held_until = 0;
        record_touch(core, queue);
    }
}

void queue_launched(Core *core, const ServiceRecord *service) {
    QueueRecord *queue = core_find_queue(core, service->component);

    if (!queue)
        return;
    queue->launch_failures = 0;
    queue->held_until = 0;
    text_set(&queue->launch_error, NULL);
    record_touch(core, queue);
    queue_changed(core, queue);
}

/* No job is at fault, so a persistent one loses nothing. The others have attempts so as not to wait for ever.
 */
void queue_launch_failed(Core *core, const ServiceRecord *service, LaunchFault fault, const char *reason) {
    QueueRecord *queue = core_find_queue(core, service->component);

    if (!queue || !service->working)
        return;

    uint32_t limit = queue->spec.work.attempts;
    uint64_t delay = restart_delay(&queue->spec, ++queue->launch_failures);
    queue->held_until =
        fault == LAUNCH_REMOVED ? USEC_NEVER : usec_add(core->now, delay > HOLD_MIN ? delay : HOLD_MIN);
    text_set(&queue->launch_error, reason);
    record_touch(core, queue);
    queue_changed(core, queue);

    LIST_EACH(list, job, queue->jobs[JOB_WAITING].first) {
        if (job->persistent || fault == LAUNCH_UNREADABLE || (fault == LAUNCH_FAILED && !is_due(core, job)))
            continue;
        record_touch(core, job);
        if (fault == LAUNCH_REMOVED || (++job->attempts >= limit && limit != ATTEMPTS_UNLIMITED))
            job_end(core, job, JOB_FAILED, reason);
    }
}
