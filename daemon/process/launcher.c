/*
 * The hosts, by the ids that the core gave them. Each waits in a pool, then has a Child, then waits to be
 * reported. The callbacks come from sources of their own, so the code below never has to expect them.
 */

#include "daemon/process/launcher.h"

#include <assert.h>
#include <signal.h>

#include "common/base/fd.h"
#include "common/base/list.h"
#include "common/base/loop.h"
#include "common/base/missing.h"
#include "daemon/log.h"
#include "daemon/process/pool.h"
#include "daemon/process/specialize.h"
#include "daemon/process/uids.h"

/* Ahead of anything that could read from the host. */
#define SPAWNED_PRIORITY (SD_EVENT_PRIORITY_IMPORTANT - 100)

typedef struct Host {
    Launcher *launcher;
    uint64_t id;
    Waiter waiter; /* owns what its request points to */
    Child *child;
    int importance, cpu_importance;

    HostIdentity identity;
    sd_event_source *spawned;
    HostExit exit; /* owns its texts */
    sd_event_source *ended;

    UT_hash_handle hh;
} Host;

struct Launcher {
    LauncherSettings settings;
    LauncherCallbacks callbacks;
    void *userdata;
    Supervisor supervisor;
    Pool *pool;
    Host *hosts;
    bool stopped;
};

static Host *find_host(Launcher *launcher, uint64_t id) {
    Host *host;

    HASH_FIND(hh, launcher->hosts, &id, sizeof(id), host);
    return host;
}

static Child *find_child(Launcher *launcher, uint64_t id) {
    Host *host = find_host(launcher, id);

    return host ? host->child : NULL;
}

static Host *host_new(Launcher *launcher, uint64_t id) {
    Host *host = NEW(Host);

    host->launcher = launcher;
    host->id = id;
    HASH_ADD(hh, launcher->hosts, id, sizeof(id), host);
    return host;
}

static void drop_request(Host *host) {
    LaunchRequest *request = &host->waiter.request;

    pool_cancel(&host->waiter);
    package_unref(request->package);
    free((char *)request->process);
    free((char *)request->token);
    *request = (LaunchRequest){0};
}

/* The host must have left the table. */
static void host_free(Host *host) {
    drop_request(host);
    if (host->child)
        child_set_owner(host->child, NULL, NULL);
    source_clear(&host->spawned);
    source_clear(&host->ended);
    free((char *)host->exit.failure);
    free((char *)host->exit.output);
    free(host);
}

static int on_spawned(sd_event_source *source, void *userdata) {
    Host *host = userdata;

    source_clear(&host->spawned);
    host->launcher->callbacks.spawned(host->launcher->userdata, host->id, &host->identity);
    return 0;
}

static int on_ended(sd_event_source *source, void *userdata) {
    Host *host = userdata;
    Launcher *launcher = host->launcher;

    HASH_DELETE(hh, launcher->hosts, host);
    launcher->callbacks.ended(launcher->userdata, host->id, &host->exit);
    host_free(host);
    return 0;
}

static void end_host(Host *host, const HostExit *exit) {
    assert(!host->child && !host->ended);
    host->exit = *exit;
    host->exit.failure = xstrdup(exit->failure);
    host->exit.output = xstrdup(exit->output);
    host->ended = defer(host->launcher->supervisor.event, SD_EVENT_PRIORITY_NORMAL, on_ended, host);
    drop_request(host);
}

static void on_child_gone(void *userdata, Child *child, const HostExit *exit) {
    Host *host = userdata;

    assert(host->child == child);
    host->child = NULL;
    specialize_release(child);
    end_host(host, exit);
}

static const ChildOwner host_owner = {.gone = on_child_gone};

static void apply_importance(Host *host) {
    if (!host->child)
        return;
    child_set_oom_score(host->child, host->importance);
    child_set_cpu_importance(host->child, host->cpu_importance);
}

static void on_launched(Waiter *waiter, Child *child) {
    Host *host = CONTAINER_OF(waiter, Host, waiter);

    assert(!host->child && !host->ended);
    host->child = child;
    child_set_owner(child, &host_owner, host);
    host->identity = (HostIdentity){child->family.leader, child->uid, child->start_time, child->family.id};
    host->spawned = defer(host->launcher->supervisor.event, SPAWNED_PRIORITY, on_spawned, host);
    apply_importance(host);
    drop_request(host);
}

static void on_launch_failed(Waiter *waiter, const HostExit *exit) {
    end_host(CONTAINER_OF(waiter, Host, waiter), exit);
}

int launcher_new(sd_event *event, const LauncherSettings *settings, const LauncherCallbacks *callbacks,
                 void *userdata, Launcher **ret) {
    Launcher *launcher = NEW(Launcher);

    launcher->settings = *settings;
    launcher->callbacks = *callbacks;
    launcher->userdata = userdata;
    int r = supervisor_init(&launcher->supervisor, event, &launcher->settings);
    if (r < 0) {
        launcher_free(launcher);
        return r;
    }
    launcher->pool = pool_new(&launcher->supervisor);
    *ret = launcher;
    return 0;
}

Launcher *launcher_free(Launcher *launcher) {
    if (!launcher)
        return NULL;
    TABLE_EACH(host, launcher->hosts) {
        HASH_DELETE(hh, launcher->hosts, host);
        host_free(host);
    }
    pool_free(launcher->pool);
    supervisor_deinit(&launcher->supervisor, launcher->stopped);
    free(launcher);
    return NULL;
}

void launcher_adopt(Launcher *launcher, uint64_t id, const char *package, const char *process,
                    const HostIdentity *identity) {
    Host *host = host_new(launcher, id);

    /* The earlier daemon never learnt of a process. If there is one, launcher_start() ends it. */
    if (identity->family_id == 0) {
        end_host(host, &(HostExit){0});
        return;
    }
    host->child = child_adopt(&launcher->supervisor, identity);
    child_set_owner(host->child, &host_owner, host);
    output_set_name(host->child->output, package, process, identity->pid);
}

void launcher_start(Launcher *launcher) {
    supervisor_sweep(&launcher->supervisor);
    supervisor_reap(&launcher->supervisor);
    pool_start(launcher->pool);
}

void launcher_set_packages(Launcher *launcher, const Registry *registry) {
    size_t count;
    Package *const *packages = registry_packages(registry, &count);

    pool_retire_packages(launcher->pool);
    pool_unprime(launcher->pool);
    for (size_t i = 0; i < count; i++) {
        LaunchRequest request = {.package = packages[i]};
        if (!packages[i]->preload_at_boot || !specialize_needs_package_zygote(&request))
            continue;

        _free_ char *refusal = specialize_refusal(&request);
        if (refusal)
            log_about(LOG_WARNING, &(LogSubject){.package = packages[i]->name}, "%s", refusal);
        else
            pool_warm(launcher->pool, packages[i]);
    }
}

void launcher_renew_spares(Launcher *launcher) {
    pool_renew_primed(launcher->pool);
}

void launcher_stop(Launcher *launcher) {
    launcher->stopped = true;
}

void launcher_launch(Launcher *launcher, const LaunchRequest *request) {
    Host *host = host_new(launcher, request->id);
    _free_ char *refusal = specialize_refusal(request);

    if (refusal) {
        end_host(host, &(HostExit){.failure = refusal});
        return;
    }
    host->waiter = (Waiter){.request = *request, .launched = on_launched, .failed = on_launch_failed};
    host->waiter.request.package = package_ref(request->package);
    host->waiter.request.process = xstrdup(request->process);
    host->waiter.request.token = xstrdup(request->token);
    pool_submit(launcher->pool, &host->waiter);
}

void launcher_kill(Launcher *launcher, uint64_t id) {
    Host *host = find_host(launcher, id);

    if (host && host->child)
        child_kill(host->child);
    else if (host && host->waiter.pool)
        end_host(host, &(HostExit){.code = CLD_KILLED, .status = SIGKILL});
}

void launcher_set_importance(Launcher *launcher, uint64_t id, int importance, int cpu_importance) {
    Host *host = find_host(launcher, id);

    if (!host)
        return;
    host->importance = importance;
    host->cpu_importance = cpu_importance;
    apply_importance(host);
}

bool launcher_set_frozen(Launcher *launcher, uint64_t id, bool frozen) {
    Child *child = find_child(launcher, id);

    return child && child_set_frozen(child, frozen);
}

bool launcher_host_includes(Launcher *launcher, uint64_t id, pid_t pid) {
    Child *child = find_child(launcher, id);

    return child && child->state == CHILD_ALIVE && pid > 0 &&
           (pid == child->family.leader || family_includes(&child->family, pid));
}

/* The pidfd comes first: if the pid is then the host's, it is of the right process. */
int launcher_signal(Launcher *launcher, uint64_t id, pid_t pid, int number) {
    _close_ int pidfd = pid > 0 ? pidfd_open(pid, 0) : -1;

    if (pidfd < 0 || !launcher_host_includes(launcher, id, pid))
        return -ESRCH;
    return pidfd_send_signal(pidfd, number, NULL, 0) < 0 ? -errno : 0;
}

bool launcher_is_primed_spare(const Launcher *launcher, pid_t pid, uid_t uid) {
    const Child *child;

    HASH_FIND(pid_handle, launcher->supervisor.by_pid, &pid, sizeof(pid), child);
    return child && child->primed && child->uid == uid;
}

bool launcher_uid_is_isolated(const Launcher *launcher, uid_t uid) {
    return uid_is_throwaway(launcher->settings.config, uid);
}

uint64_t launcher_host_memory(Launcher *launcher, uint64_t id) {
    Child *child = find_child(launcher, id);

    return child ? family_memory(&child->family) : 0;
}

char *launcher_end_job_output(Launcher *launcher, uint64_t id) {
    Child *child = find_child(launcher, id);

    return output_end_job(child ? child->output : NULL);
}

bool launcher_trim(Launcher *launcher) {
    return pool_retire_packages(launcher->pool);
}
