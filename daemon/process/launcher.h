#pragma once

/*
 * Host processes as the kernel sees them: launching, watching, ranking and ending them.
 *
 * Hosts are known by the id of their ProcessRecord; an unknown id is ignored. No function here blocks or
 * calls back: the two callbacks come from the event loop. Every host that is launched or adopted gets exactly
 * one ended(). Freeing the launcher ends zygotes and spares, and leaves hosts running.
 */

#include <systemd/sd-event.h>

#include "common/manifest/config.h"
#include "daemon/core/host.h"
#include "daemon/registry/registry.h"

#define CPU_WEIGHT_DEFAULT 100

/* In the runtime directory: a file for each unit that a host has started. */
#define UNIT_CLAIMS "units"

typedef struct Launcher Launcher;

typedef struct LauncherCallbacks {
    /* Dispatched before the loop can read anything that the host itself sent. */
    void (*spawned)(void *userdata, uint64_t id, const HostIdentity *identity);
    /* The host is gone, and so is all that it forked. */
    void (*ended)(void *userdata, uint64_t id, const HostExit *exit);
} LauncherCallbacks;

/* All of it outlives the launcher. */
typedef struct LauncherSettings {
    const Config *config;
    bool system;
    const char *runtime_dir;  /* absolute, mode 0755; the launcher owns "hosts" below it */
    const char *pkglibdir;    /* holds the zygote and the runtime modules */
    const char *host_address; /* for ACTIVITYD_HOST_ADDRESS: a socket in runtime_dir */
    const char *bus_address;  /* NULL for the bus's default */
} LauncherSettings;

typedef struct LaunchRequest {
    uint64_t id;
    Package *package;
    const char *process;
    const char *token;
    bool isolated;
    bool relay;    /* if isolated, it keeps the network and the package's groups */
    bool for_bind; /* a client waits for an endpoint, so the host will probably need the bus */
} LaunchRequest;

/* Called once, before the daemon serves, so it alone may wait, as for systemd to make the hosts' scope. */
int launcher_new(sd_event *event, const LauncherSettings *settings, const LauncherCallbacks *callbacks,
                 void *userdata, Launcher **ret);
Launcher *launcher_free(Launcher *launcher);

/* Takes over a host of an earlier daemon. If it is gone, ended() follows. */
void launcher_adopt(Launcher *launcher, uint64_t id, const char *package, const char *process,
                    const HostIdentity *identity);

/* After the adoptions: ends whatever else an earlier daemon left, and starts the zygote. */
void launcher_start(Launcher *launcher);

/* At start and after each Reload: retires primed spares and package zygotes, and starts those of boot. */
void launcher_set_packages(Launcher *launcher, const Registry *registry);

/* Replaces the primed spares, whose limits or priority a package of their user could have changed. */
void launcher_renew_spares(Launcher *launcher);

/* At an orderly exit, once every host has ended: removes the cgroups and files as well when freed. */
void launcher_stop(Launcher *launcher);

void launcher_launch(Launcher *launcher, const LaunchRequest *request);
void launcher_kill(Launcher *launcher, uint64_t id);

/* Both are on the scale of oom_score_adj; the CPU weight is derived from cpu_importance. */
void launcher_set_importance(Launcher *launcher, uint64_t id, int importance, int cpu_importance);
int launcher_cpu_weight(int importance);

/* Signals the host or a process below it. Any other pid gives -ESRCH. */
int launcher_signal(Launcher *launcher, uint64_t id, pid_t pid, int number);

/* Returns whether the host is now frozen, or freezing. */
bool launcher_set_frozen(Launcher *launcher, uint64_t id, bool frozen);

/* Whether pid is that host or descends from it. */
bool launcher_host_includes(Launcher *launcher, uint64_t id, pid_t pid);
bool launcher_is_primed_spare(const Launcher *launcher, pid_t pid, uid_t uid);
bool launcher_uid_is_isolated(const Launcher *launcher, uid_t uid);

/* The bytes that ending this host would free, as near as is cheap to know. */
uint64_t launcher_host_memory(Launcher *launcher, uint64_t id);

/* Logs all that the host has written. Returns the end of its stderr since the last call, allocated, or NULL.
 */
char *launcher_end_job_output(Launcher *launcher, uint64_t id);

/* Under memory pressure: ends the package zygotes. Returns whether there were any. */
bool launcher_trim(Launcher *launcher);
