#pragma once

/* What the core is told about the daemon and about a service. Times are in microseconds. */

#include <stdbool.h>
#include <stdint.h>

#include "common/base/clock.h"

typedef struct Limits {
    uint64_t intent_bytes;
    uint64_t intent_depth;
    uint64_t name_bytes;     /* a connection or instance name, or a label */
    uint64_t waiting_starts; /* of one uid, for one service */
    uint64_t client_binds;
    uint64_t user_bytes; /* the user_ limits spare root */
    uint64_t user_binds;
    uint64_t user_instances;
    uint64_t user_disk_bytes;
} Limits;

typedef struct CoreSettings {
    Limits limits;
    uint64_t attach_timeout;
    uint64_t shutdown_timeout;
    uint64_t idle_after;   /* how long after its last request a service counts as idle */
    uint64_t freeze_after; /* USEC_NEVER leaves cached hosts unfrozen */
    uint64_t cached_hosts;
    uint64_t exits_per_package;
    uint64_t finished_jobs; /* of one service, in each final state */
    uint64_t finished_jobs_time;
} CoreSettings;

/* The settings that an empty configuration gives. */
const CoreSettings *core_settings_default(void);
#define CORE_SETTINGS_DEFAULT (*core_settings_default())

/* What a job can require. A set of them has the bit 1 << CONDITION_… for each. */
typedef enum Condition {
    CONDITION_NETWORK,
    CONDITION_UNMETERED_NETWORK,
    CONDITION_MAINS_POWER,
    CONDITIONS,
} Condition;

extern const char *const condition_names[];

#define ATTEMPTS_UNLIMITED UINT32_MAX

/* How a service's jobs are run. */
typedef struct WorkSpec {
    bool enabled;     /* its starts are jobs */
    bool takes_turns; /* with the other services of its process that have this */
    uint32_t attempts;
    uint32_t workers;
    bool ordered;
    bool persistent;
    uint32_t conditions;
    uint64_t stop_timeout;
} WorkSpec;

/* The part of a manifest that the lifecycle depends on. A record keeps its own copy. */
typedef struct ServiceSpec {
    char *component; /* "package/Name" */
    char *package;
    char *process; /* in full: "package" or "package:x" */
    uint32_t uid;  /* the package's user */
    bool isolated;
    bool may_foreground; /* the package uses FOREGROUND_SERVICE */
    uint64_t linger;
    uint64_t timeout;       /* of any callback but a start; may be USEC_NEVER */
    uint64_t start_timeout; /* the same, except that a job has none by default */
    uint64_t foreground_timeout;
    uint64_t restart_delay;
    uint64_t restart_max_delay;
    uint64_t restart_reset;
    uint32_t restart_limit; /* deaths in a row that end it; 0 for no limit */
    WorkSpec work;
    uint64_t destroy_timeout; /* unless 0, it replaces timeout for a destroy, and outlasts the shutdown's
                                 deadline */
} ServiceSpec;
