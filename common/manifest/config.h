#pragma once

/* The daemon's configuration file. */

#include <sys/types.h>

#include "common/manifest/settings.h"

typedef struct Config {
    CoreSettings core;
    uint64_t manifest_bytes;
    int log_level; /* LOG_… */

    bool cgroups;         /* false falls back to process groups */
    uint64_t spares;      /* children that each zygote keeps ready */
    uint64_t zygote_idle; /* microseconds until an unused package zygote goes */
    uid_t isolated_uid_first;
    uint64_t isolated_uid_count;

    bool pressure;            /* false leaves memory pressure to systemd-oomd or the kernel */
    char *pressure_file;      /* a PSI file; NULL for the whole machine's */
    uint64_t pressure_stall;  /* microseconds stalled… */
    uint64_t pressure_window; /* …within this many, which count as pressure */
} Config;

/*
 * Sets the defaults, then what the file says. A NULL path, or a missing file that is not required, leaves the
 * defaults. On failure *error says what is wrong and where; the caller frees it.
 */
int config_load(Config *config, const char *path, bool required, char **error);
void config_deinit(Config *config);
