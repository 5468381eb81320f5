#pragma once

/*
 * How the zygote runs a package that is not native code. A runtime is a shared object beside the zygote that
 * exports one HostRuntime: runtime-python.so for "python", runtime-command.so for "program", "job" and
 * "unit". It is loaded with RTLD_GLOBAL, and only after the drop to the package's user.
 */

#include <stdint.h>

/* The manifest's keys of the same names. Arrays end with NULL; absent strings are NULL. */
typedef struct RuntimeSpec {
    const char *package;
    const char *runtime;
    const char *directory;
    const char *module;
    char *const *command;
    char *const *preload;
    const char *ready;
    const char *bus_name;
    const char *object_path;
    uint64_t stop_timeout_usec;
} RuntimeSpec;

/*
 * Further keys come in these variables. RuntimeSpec cannot grow, because during an upgrade a running zygote
 * loads the new runtime.
 */
#define RUNTIME_STOP_SIGNAL "ACTIVITYD_STOP_SIGNAL"
#define RUNTIME_WATCHDOG_USEC "ACTIVITYD_WATCHDOG_USEC"
#define RUNTIME_UNIT_NAME "ACTIVITYD_UNIT"
#define RUNTIME_UNIT_CLAIM \
    "ACTIVITYD_UNIT_CLAIM" /* a file that exists while activityd is why the unit runs */

typedef struct HostRuntime {
    /* In a package's zygote, once; it must leave no thread. On failure *error is allocated text. Optional. */
    int (*preload)(const RuntimeSpec *spec, char **error);

    /* Around each fork of that zygote. Optional. */
    void (*before_fork)(void);
    void (*after_fork_in_parent)(void);
    void (*after_fork_in_child)(void);

    /*
     * Is the host, and returns its exit status. The environment is final. preload() may not have run, as in
     * an isolated host or after a fresh exec.
     */
    int (*run)(const RuntimeSpec *spec);
} HostRuntime;

#define HOST_RUNTIME_SYMBOL "activityd_runtime"
extern __attribute__((visibility("default"))) const HostRuntime activityd_runtime;
