/* How long finished jobs are kept in memory. The disk keeps the persistent ones, by the same rules. */

#include "daemon/core/internal.h"

/* The share of a user's limit that one service's jobs of one final state may hold. */
#define BYTES_SHARE 4
/* When to look again at a job whose end has yet to be announced or written. */
#define BUSY_DELAY USEC_PER_SEC

static bool is_busy(const JobRecord *job) {
    return LIST_HAS(changed, job) || LIST_HAS(unstored, job) || job->being_stored;
}

static JobRecord *oldest_of_largest_user(const JobList *list, Starter *users) {
    const Starter *largest = users;
    JobRecord *job = list->first;

    LIST_EACH(service, user, users)
        largest = user->waiting > largest->waiting ? user : largest;
    while (job->uid != largest->uid)
        job = job->list_next;
    return job;
}

/* The next job to go, and when. The user who has the most gives way, so that one cannot push out another's.
 */
static JobRecord *next_to_go(const Core *core, const JobList *list, uint64_t *when) {
    const CoreSettings *settings = &core->settings;

    *when = 0;
    if (!list->first || list->first->persistent)
        return list->first;
    /* A persistent job may be behind older ones from before the manifest changed. */
    if (list->first->list_prev->persistent)
        return list->first->list_prev;
    if (list->count > settings->finished_jobs)
        return oldest_of_largest_user(list, list->jobs_by_user);
    if (list->count > 1 && list->bytes > settings->limits.user_bytes / BYTES_SHARE)
        return oldest_of_largest_user(list, list->bytes_by_user);
    *when = usec_add(list->first->ended_at, settings->finished_jobs_time);
    return list->first;
}

/* Returns when it should be called again. */
uint64_t queue_prune(Core *core, QueueRecord *queue) {
    uint64_t next = USEC_NEVER;

    for (JobList *list = &queue->jobs[JOB_DONE]; list < queue->jobs + JOB_STATES; list++) {
        JobRecord *job;
        uint64_t at;

        while ((job = next_to_go(core, list, &at)) && at <= core->now && !is_busy(job))
            record_free(core, job);
        if (!job)
            continue;

        at = at > core->now ? at : core->now + BUSY_DELAY;
        next = at < next ? at : next;
    }
    return next;
}

/* Counts the bytes of the user's finished jobs, up to so many, and frees those jobs if asked to. */
static uint64_t reclaim(Core *core, uint32_t uid, uint64_t wanted, bool really) {
    static const JobState states[] = {JOB_CANCELLED, JOB_FAILED};
    uint64_t found = 0;

    for (size_t i = 0; i < ELEMENTS(states); i++)
        TABLE_EACH(queue, core->queues)
            LIST_EACH(list, job, queue->jobs[states[i]].first) {
                if (found >= wanted)
                    return found;
                if (job->uid != uid || !job->intent || job->intent->refs > 1 || is_busy(job))
                    continue;
                found += (uint64_t)intent_cost(job->intent);
                if (really)
                    record_free(core, job);
            }
    return found;
}

/* Finished jobs give way to a new request of their user, but only if that lets it in. */
bool jobs_make_room(Core *core, uint32_t uid, uint64_t bytes) {
    return reclaim(core, uid, bytes, false) >= bytes && reclaim(core, uid, bytes, true) >= bytes;
}
