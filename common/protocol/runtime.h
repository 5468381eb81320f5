#pragma once

/*
 * How the zygote runs a package that is not native code. A runtime is a shared object beside the zygote that
 * exports one HostRuntime: runtime-python.so for "python", runtime-command.so for "program" and "job". It is
 * loaded with RTLD_GLOBAL, and only after the drop to the package's user.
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
