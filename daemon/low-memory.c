#include "daemon/low-memory.h"

#include <inttypes.h>

#include "daemon/bus/host-calls.h"
#include "daemon/core/victim.h"
#include "daemon/log.h"
#include "daemon/process/cgroup-tree.h"
#include "daemon/process/pressure.h"

enum {
    TRIM_RUNNING_LOW = 10,
    TRIM_RUNNING_CRITICAL = 15,
    TRIM_BACKGROUND = 40,
    TRIM_COMPLETE = 80,
};

/* The periods for which a victim that is stuck in the kernel holds up the next. */
#define VICTIM_PATIENCE 5

struct LowMemory {
    Manager *manager;
    Pressure *pressure;

    /* Of the present episode of pressure. */
    struct Episode {
        bool critical;
        bool helpless; /* it has said that no host may go */
        uint64_t victim;
        unsigned patience;
    } episode;
};

/* A frozen host would read it only when it is needed again. */
static void trim(Manager *manager, uint32_t running, uint32_t cached) {
    LIST_EACH(all, process, manager->core->processes)
        if (process->state == PROCESS_RUNNING && !process->frozen)
            host_call_trim_memory(manager, process, process->cached_at ? cached : running);
    launcher_trim(manager->launcher);
}

/* A cached host is cheap to lose, so a short look is enough. A service gets a whole window. */
static void measure(LowMemory *low) {
    pressure_measure(low->pressure, low->manager->core->cached != NULL);
}

static bool choose_victim(const LowMemory *low, HostSnapshot *ret) {
    _cleanup_(buffer_deinit) Buffer hosts = {};
    const Manager *manager = low->manager;

    LIST_EACH(all, process, manager->core->processes) {
        HostSnapshot host = {.id = process->record.id,
                             .importance = process->importance,
                             .rank = process->rank.value,
                             .has_services = process->services != NULL};

        if (process->state != PROCESS_RUNNING || victim_is_exempt(&host))
            continue;
        host.bytes = launcher_host_memory(manager->launcher, host.id);
        buffer_put(&hosts, &host, sizeof(host));
    }

    const HostSnapshot *victim = victim_choose((const HostSnapshot *)hosts.data, hosts.size / sizeof(*ret),
                                               pressure_capacity(low->pressure));
    if (victim)
        *ret = *victim;
    return victim != NULL;
}

static void relieve(LowMemory *low, Core *core) {
    struct Episode *episode = &low->episode;
    HostSnapshot victim;

    if (episode->victim && --episode->patience > 0)
        return;
    episode->victim = 0;

    if (choose_victim(low, &victim)) {
        const ProcessRecord *process = core_find_process(core, victim.id);
        _free_ char *why = core_explain_importance(core, process);

        log_about(LOG_WARNING, &(LogSubject){process->package, NULL, process->name},
                  "Memory is still short. Killing %s (%" PRIu64 " kB, importance %s)", process->name,
                  victim.bytes >> 10, why);
        core_kill_for_memory(core, victim.id);
        episode->victim = victim.id;
        episode->patience = VICTIM_PATIENCE;
    } else if (!episode->helpless) {
        log_warning("Memory is still short, but each host is too important or too small to kill");
        episode->helpless = true;
    }

    if (!episode->critical)
        trim(low->manager, TRIM_RUNNING_CRITICAL, TRIM_COMPLETE);
    episode->critical = true;
}

static void on_pressure(void *userdata, PressureNews news) {
    LowMemory *low = userdata;
    Core *core = manager_core(low->manager);

    switch (news) {
    case PRESSURE_BEGAN:
        log_about(LOG_NOTICE, NULL, "Memory is short. Hosts are asked to trim, and restarts wait.");
        core_hold_restarts(core, true);
        trim(low->manager, TRIM_RUNNING_LOW, TRIM_BACKGROUND);
        measure(low);
        break;
    case PRESSURE_PERSISTS:
        relieve(low, core);
        break;
    case PRESSURE_ENDED:
        log_about(LOG_NOTICE, NULL, "Memory is no longer short");
        core_hold_restarts(core, false);
        low->episode = (struct Episode){};
        break;
    }
    manager_flush(low->manager);
}

void low_memory_host_ended(LowMemory *low, uint64_t process) {
    if (low && low->episode.victim == process) {
        low->episode.victim = 0;
        measure(low);
    }
}

LowMemory *low_memory_new(Manager *manager) {
    if (!manager->config->pressure)
        return NULL;

    /* Older kernels let an ordinary user set triggers only in a cgroup of their own. */
    _free_ char *hosts = xasprintf("%s/hosts/" CGROUP_LINK "/memory.pressure", manager->options->runtime_dir);
    LowMemory *low = NEW(LowMemory);

    low->manager = manager;
    low->pressure = pressure_new(manager->event, manager->config, hosts, on_pressure, low);
    return low->pressure ? low : low_memory_free(low);
}

LowMemory *low_memory_free(LowMemory *low) {
    if (low)
        pressure_free(low->pressure);
    free(low);
    return NULL;
}
