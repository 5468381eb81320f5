#include "daemon/process/specialize.h"

#include <assert.h>
#include <errno.h>
#include <linux/capability.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "common/protocol/zygote.h"
#include "daemon/process/uids.h"

int specialize_prime(Child *spare, const Priming *priming) {
    assert(!spare->primed);
    spare->uid = priming->uid;
    spare->primed = true;
    output_set_owner(spare->output, spare->uid);
    return priming->size > REQUEST_MAX ? -E2BIG : child_send(spare, priming->message, priming->size, NULL, 0);
}

static uint64_t own_capabilities(void) {
    struct __user_cap_header_struct header = {.version = _LINUX_CAPABILITY_VERSION_3};
    struct __user_cap_data_struct sets[2] = {0};

    syscall(SYS_capget, &header, sets);
    return sets[0].permitted | (uint64_t)sets[1].permitted << 32;
}

char *specialize_refusal(const LaunchRequest *launch) {
    const Package *package = launch->package;
    uint64_t wanted = launch->isolated ? 0 : package->confinement.capabilities;
    uint64_t missing = wanted ? wanted & ~own_capabilities() : 0;

    if (missing)
        return xasprintf("Cannot apply capabilities: the daemon itself lacks %s",
                         capability_name(__builtin_ctzll(missing)));
    if (geteuid() == 0)
        return NULL;
    if (launch->isolated)
        return xstrdup("Cannot run an isolated service: the daemon is not root, so it has no uid to give");
    if (package->account.uid != geteuid())
        return xasprintf(
            "Cannot run %s as user %s: the daemon is not root, and runs only its own user's packages",
            package->name, package->account.name);
    return NULL;
}

bool specialize_needs_package_zygote(const LaunchRequest *launch) {
    const Package *package = launch->package;

    return (package->runtime == RUNTIME_NATIVE || package->runtime == RUNTIME_PYTHON) && package->preload &&
           package->preload[0] && !launch->isolated && !package->confinement.fresh_exec;
}

static int set_limit(const Family *family, const char *key, const char *controller, uint64_t value,
                     char **error) {
    _free_ char *file = xasprintf("%s.max", controller);
    int r = family_set(family, file, value < INT64_MAX ? (int64_t)value : INT64_MAX);

    if (r == -EOPNOTSUPP)
        *error = xasprintf("Cannot apply %s: the daemon has no cgroup for its hosts", key);
    else if (r == -ENOENT)
        *error = xasprintf("Cannot apply %s: the hosts' cgroup has no %s controller", key, controller);
    else if (r < 0)
        *error = xasprintf("Cannot apply %s: %s", key, strerror(-r));
    return r;
}

static int set_limits(const Family *family, const LaunchRequest *launch, char **error) {
    const Confinement *confinement = &launch->package->confinement;
    /* A zygote's cgroup also holds each unborn spare and its go-between. */
    uint64_t extra_tasks = launch->token ? 0 : 3 * FORKS_AT_ONCE;
    int r = 0;

    if (confinement->memory_max > 0)
        r = set_limit(family, "memory_max", "memory", confinement->memory_max, error);
    if (r == 0 && confinement->tasks_max > 0)
        r = set_limit(family, "tasks_max", "pids", confinement->tasks_max + extra_tasks, error);
    return r;
}

static int send_request(Child *spare, const LaunchRequest *launch, char **error) {
    size_t size;
    _free_ void *message =
        launch_message_encode(spare->supervisor->settings, launch, spare->uid, false, &size);

    if (size > REQUEST_MAX) {
        *error = xasprintf("Cannot launch: its command, environment and paths come to more than %zu KiB",
                           REQUEST_MAX / 1024);
        return -E2BIG;
    }
    if (!spare->primed)
        output_set_owner(spare->output, spare->uid);
    spare->primed = false;
    int r = child_send(spare, message, size, NULL, 0);
    if (r < 0 && r != -EPIPE)
        *error = xasprintf("Cannot send the launch request: %s", strerror(-r));
    return r;
}

int specialize_spare(Child *spare, const LaunchRequest *launch, char **error) {
    const Config *config = spare->supervisor->settings->config;

    /* A primed spare has given up the right to change its user. */
    assert(!spare->primed || (!launch->isolated && spare->uid == launch->package->account.uid));

    int r = set_limits(&spare->family, launch, error);
    if (r < 0)
        return r;

    /* The host of a unit runs none of the package's code, and systemd obeys only the daemon's user. */
    spare->uid = launch->package->unit ? geteuid() : launch->package->account.uid;
    if (launch->isolated && (r = uid_claim(UID_CLAIMS, config, &spare->family, &spare->uid)) < 0) {
        *error = r == -EUSERS ? xstrdup("Cannot run an isolated service: all uids for them are in use")
                              : xasprintf("Cannot claim a uid in " UID_CLAIMS ": %s", strerror(-r));
        return r;
    }

    r = send_request(spare, launch, error);
    if (r < 0)
        specialize_release(spare);
    else
        output_set_name(spare->output, launch->package->name, launch->process, spare->family.leader);
    return r;
}

void specialize_release(const Child *host) {
    if (uid_is_throwaway(host->supervisor->settings->config, host->uid))
        uid_release(UID_CLAIMS, host->uid, &host->family);
}
