#pragma once

/* What the core is told about a host process. */

#include <stdbool.h>
#include <stdint.h>

/* Enough for a later daemon to find the same process again. Recorded. */
typedef struct HostIdentity {
    int32_t pid;
    uint32_t uid;
    uint64_t start_time; /* field 22 of /proc/PID/stat, which tells a reused pid */
    uint64_t family_id;  /* the launcher's number for its cgroup and its output */
} HostIdentity;

typedef struct HostExit {
    const char *failure; /* why it could not be launched, in words; NULL if it ran */
    int code;            /* CLD_EXITED, CLD_KILLED or CLD_DUMPED; 0 if another process reaped it */
    int status;          /* the exit status or the signal */
    bool out_of_memory;  /* the kernel killed it for memory */
    const char *output;  /* the last lines of its stderr, in any encoding; may be NULL */
} HostExit;
