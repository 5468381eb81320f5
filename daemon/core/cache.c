/* Hosts that hold no service: kept for the next request, ranked by age, frozen, and evicted. */

#include "daemon/core/internal.h"

void cache_remove(Core *core, ProcessRecord *process) {
    if (!process->cached_at)
        return;

    LIST_DROP(cached, core->cached, process);
    timers_set(&core->timers, &process->timer, USEC_NEVER);
    process->cached_at = 0;
    process->freeze_due = false;
    record_touch(core, process);
    if (process->frozen) {
        process->frozen = false;
        emit_process(core, process, (Event){.kind = EVENT_FROZEN});
    }
}

static bool is_cacheable(const ProcessRecord *process) {
    return process->state == PROCESS_RUNNING && !process->services && !process->callbacks;
}

static void cache_enter(Core *core, ProcessRecord *process) {
    assert(is_cacheable(process) && process->cached_at != 0);
    LIST_ADD(cached, core->cached, process);
    timers_set(&core->timers, &process->timer, usec_add(core->now, core->settings.freeze_after));
}

/* Only when one enters. One that leaves does so for a request, and the order of the rest still holds. */
static void cache_renumber(Core *core) {
    uint64_t count = 0;

    LIST_EACH(cached, process, core->cached)
        count++;

    LIST_EACH(cached, process, core->cached) {
        int rank = --count < IMPORTANCE_LEAST - IMPORTANCE_CACHED ? IMPORTANCE_CACHED + (int)count
                                                                  : IMPORTANCE_LEAST;

        if (count >= core->settings.cached_hosts) {
            process_kill(core, process, EXIT_UNUSED, "the cached host made room for a more recent one");
        } else if (process->cache_rank != rank) {
            process->cache_rank = rank;
            LIST_ADD(unranked, core->unranked, process);
        }
    }
}

static int compare_age(const ProcessRecord *a, const ProcessRecord *b) {
    return (a->cached_at > b->cached_at) - (a->cached_at < b->cached_at);
}

void cache_rebuild(Core *core) {
    LIST_EACH(all, process, core->processes)
        if (process->cached_at && is_cacheable(process))
            cache_enter(core, process);
        else
            process->cached_at = 0;
    DL_SORT2(core->cached, compare_age, cached_prev, cached_next);
    cache_renumber(core);
}

/* Ends a host that holds no service and is not to be given another. */
void process_end_if_useless(Core *core, ProcessRecord *process) {
    if (process->services)
        return;

    if (core->stopping)
        process_kill(core, process, EXIT_SHUTDOWN, "the daemon is shutting down");
    else if (process->isolated)
        process_kill(core, process, EXIT_UNUSED, "the isolated host is no longer needed");
    else if (process->stale)
        process_kill(core, process, EXIT_UNUSED,
                     "the host held no service, and the next one loads its code anew");
}

void process_settle(Core *core, ProcessRecord *process) {
    process_end_if_useless(core, process);
    process_await_link(core, process);
    if (is_cacheable(process) && !process->cached_at) {
        /* Strictly rising, so that the order can be rebuilt from it. */
        uint64_t newest = core->cached ? core->cached->cached_prev->cached_at : 0;
        process->cached_at = newest < core->now ? core->now : usec_add(newest, 1);
        record_touch(core, process);
        LIST_ADD(unranked, core->unranked, process);
        cache_enter(core, process);
        cache_renumber(core);
    }
}

void core_host_frozen(Core *core, uint64_t process_id) {
    ProcessRecord *process = core_find_process(core, process_id);

    if (!process || !process->freeze_due || process->frozen)
        return;
    process->frozen = true;
    emit_process(core, process, (Event){.kind = EVENT_FROZEN});
}

/* Any file of any package may have changed, so no present host is worth caching. */
void core_packages_reloaded(Core *core) {
    LIST_EACH(all, process, core->processes) {
        process->stale = true;
        record_touch(core, process);
        process_changed(core, process);
    }
}
