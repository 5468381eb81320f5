#pragma once

/* What the core is told about the daemon and about a service. Times are in microseconds. */

#include <stdbool.h>
#include <stdint.h>

#define USEC_PER_MSEC UINT64_C(1000)
#define USEC_PER_SEC UINT64_C(1000000)
#define USEC_NEVER UINT64_MAX

typedef struct Limits {
    uint64_t intent_bytes;
    uint64_t intent_depth;
    uint64_t name_bytes;     /* a connection or instance name, or a label */
    uint64_t waiting_starts; /* of one uid, for one service */
    uint64_t client_binds;
    uint64_t user_bytes; /* the user_ limits spare root */
    uint64_t user_binds;
    uint64_t user_instances;
} Limits;

typedef struct CoreSettings {
    Limits limits;
    uint64_t attach_timeout;
    uint64_t shutdown_timeout;
    uint64_t idle_after;   /* how long after its last request a service counts as idle */
    uint64_t freeze_after; /* USEC_NEVER leaves cached hosts unfrozen */
    uint64_t cached_hosts;
    uint64_t exits_per_package;
} CoreSettings;

#define CORE_SETTINGS_DEFAULT                  \
    ((CoreSettings){                           \
        .limits = {.intent_bytes = 4 << 20,    \
                   .intent_depth = 16,         \
                   .name_bytes = 255,          \
                   .waiting_starts = 10000,    \
                   .client_binds = 4096,       \
                   .user_bytes = 64 << 20,     \
                   .user_binds = 65536,        \
                   .user_instances = 64},      \
        .attach_timeout = 10 * USEC_PER_SEC,   \
        .shutdown_timeout = 10 * USEC_PER_SEC, \
        .idle_after = USEC_PER_SEC * 30 * 60,  \
        .freeze_after = 10 * USEC_PER_SEC,     \
        .cached_hosts = 32,                    \
        .exits_per_package = 16,               \
    })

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
} ServiceSpec;
