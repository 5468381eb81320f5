/* How long finished jobs are kept in memory. The disk keeps the persistent ones, by the same rules. */

#include "daemon/core/internal.h"

/* The share of a user's limit that one service's jobs of one final state may hold. */
#define BYTES_SHARE 4
/* When to look again at a job whose end has yet to be announced or written. */
#define BUSY_DELAY USEC_PER_SEC

static bool is_busy(const JobRecord *job) {
    return LIST_HAS(changed, job) || LIST_HAS(unstored, job) || job->being_stored;
}

static uint64_t expiry(const Core *core, const JobList *list, const JobRecord *job) {
    const CoreSettings *settings = &core->settings;

    if (job->persistent || list->count > settings->finished_jobs ||
        (list->count > 1 && list->bytes > settings->limits.user_bytes / BYTES_SHARE))
        return 0;
    return usec_add(job->ended_at, settings->finished_jobs_time);
}

/* Returns when it should be called again. */
uint64_t queue_prune(Core *core, QueueRecord *queue) {
    uint64_t next = USEC_NEVER;

    for (JobList *list = &queue->jobs[JOB_DONE]; list < queue->jobs + JOB_STATES; list++) {
        /* A persistent job may be behind older ones from before the manifest changed. */
        while (list->first && list->first->list_prev->persistent && !is_busy(list->first->list_prev))
            record_free(core, list->first->list_prev);
        while (list->first && expiry(core, list, list->first) <= core->now && !is_busy(list->first))
            record_free(core, list->first);
        if (!list->first)
            continue;

        uint64_t at = list->first->list_prev->persistent ? 0 : expiry(core, list, list->first);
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
