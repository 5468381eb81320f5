/*
 * From the daemon's rights to the package's. The order matters: namespaces and hard limits need the
 * capabilities that the later steps give up. A daemon that is not root borrows them from a user namespace.
 */

#include <fcntl.h>
#include <grp.h>
#include <linux/capability.h>
#include <net/if.h>
#include <sched.h>
#include <sys/ioctl.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <sys/syscall.h>

#include "common/base/procfs.h"
#include "host/zygote/zygote.h"

#define NEEDS_MOUNTS (REQUEST_PRIVATE_TMP | REQUEST_READ_ONLY_SYSTEM)
#define NEEDS_NAMESPACES (NEEDS_MOUNTS | REQUEST_PRIVATE_NETWORK)
#define CAPABILITY_BITS 64

static const char *const limit_names[RLIMIT_NLIMITS] = {
    [RLIMIT_AS] = "AS",           [RLIMIT_CORE] = "CORE",         [RLIMIT_CPU] = "CPU",
    [RLIMIT_DATA] = "DATA",       [RLIMIT_FSIZE] = "FSIZE",       [RLIMIT_LOCKS] = "LOCKS",
    [RLIMIT_MEMLOCK] = "MEMLOCK", [RLIMIT_MSGQUEUE] = "MSGQUEUE", [RLIMIT_NICE] = "NICE",
    [RLIMIT_NOFILE] = "NOFILE",   [RLIMIT_NPROC] = "NPROC",       [RLIMIT_RSS] = "RSS",
    [RLIMIT_RTPRIO] = "RTPRIO",   [RLIMIT_RTTIME] = "RTTIME",     [RLIMIT_SIGPENDING] = "SIGPENDING",
    [RLIMIT_STACK] = "STACK",
};

static const char *namespace_key(uint32_t flags) {
    if (flags & REQUEST_PRIVATE_TMP)
        return "private_tmp";
    return flags & REQUEST_READ_ONLY_SYSTEM ? "read_only_system" : "private_network";
}

static void enter_user_namespace(const ZygoteRequest *request) {
    _free_ char *users = xasprintf("%u %u 1", geteuid(), geteuid());
    _free_ char *groups = xasprintf("%u %u 1", getegid(), getegid());

    if (unshare(CLONE_NEWUSER) < 0 || file_write(AT_FDCWD, "/proc/self/setgroups", "deny") < 0 ||
        file_write(AT_FDCWD, "/proc/self/uid_map", users) < 0 ||
        file_write(AT_FDCWD, "/proc/self/gid_map", groups) < 0)
        fail("Cannot apply %s: the daemon is not root, and cannot make a user namespace: %m",
             namespace_key(request->flags));
}

static void leave_network(void) {
    struct ifreq loopback = {.ifr_name = "lo", .ifr_flags = IFF_UP | IFF_LOOPBACK | IFF_RUNNING};

    if (unshare(CLONE_NEWNET) < 0)
        fail("Cannot apply private_network: cannot make a network namespace: %m");
    _close_ int fd = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);
    if (fd < 0 || ioctl(fd, SIOCSIFFLAGS, &loopback) < 0)
        fail("Cannot apply private_network: cannot bring up the loopback device: %m");
}

static void set_limits(const ZygoteRequest *request) {
    for (const ZygoteRequestLimit *limit = request->limits; limit < request->limits + request->n_limits;
         limit++)
        if (setrlimit(limit->resource, &(struct rlimit){limit->soft, limit->hard}) < 0)
            fail("Cannot apply rlimits: RLIMIT_%s: %m", limit_names[limit->resource]);
}

static bool has_bit(uint64_t set, unsigned long bit) {
    return set >> bit & 1;
}

/* This is also what keeps root from regaining capabilities by exec. */
static void limit_bounding_set(uint64_t kept) {
    for (unsigned long bit = 0; bit < CAPABILITY_BITS; bit++) {
        if (has_bit(kept, bit) || prctl(PR_CAPBSET_DROP, bit) == 0)
            continue;
        if (errno == EINVAL)
            return;
        if (prctl(PR_CAPBSET_READ, bit) > 0)
            fail("Cannot drop capabilities from the bounding set: %m");
    }
}

/* They are made ambient too, so that they survive an exec. */
static void set_capabilities(uint64_t set) {
    struct __user_cap_header_struct header = {.version = _LINUX_CAPABILITY_VERSION_3};
    uint32_t low = set, high = set >> 32;
    struct __user_cap_data_struct sets[2] = {{low, low, low}, {high, high, high}};

    if (syscall(SYS_capset, &header, sets) < 0)
        fail("Cannot apply capabilities: %m");
    for (unsigned long bit = 0; bit < CAPABILITY_BITS; bit++)
        if (has_bit(set, bit) && prctl(PR_CAP_AMBIENT, PR_CAP_AMBIENT_RAISE, bit, 0UL, 0UL) < 0)
            fail("Cannot apply capabilities: cannot make capability %lu ambient: %m", bit);
}

static void change_user(const ZygoteRequest *request) {
    if (setgroups(request->n_groups, request->groups) < 0 ||
        setresgid(request->gid, request->gid, request->gid) < 0)
        fail("Cannot change to group %u: %m", request->gid);
    if (prctl(PR_SET_KEEPCAPS, (unsigned long)(request->capabilities != 0)) < 0 ||
        setresuid(request->uid, request->uid, request->uid) < 0 || prctl(PR_SET_KEEPCAPS, 0UL) < 0)
        fail("Cannot change to user %u: %m", request->uid);
}

/* As after an exec: core dumps work, and /proc/self is the user's. Nothing here is anyone else's. */
void confine_finish(void) {
    prctl(PR_SET_DUMPABLE, 1UL);
}

void confine(const ZygoteRequest *request) {
    bool root = geteuid() == 0;
    bool borrows = !root && (request->flags & NEEDS_NAMESPACES);

    if (!root && request->uid != geteuid())
        fail("Cannot change to user %u: the daemon is not root", request->uid);

    if (borrows)
        enter_user_namespace(request);
    if (request->flags & REQUEST_PRIVATE_NETWORK)
        leave_network();
    if (request->flags & NEEDS_MOUNTS) {
        if (unshare(CLONE_NEWNS) < 0)
            fail("Cannot apply %s: cannot make a mount namespace: %m", namespace_key(request->flags));
        mounts_apply(request);
    }
    set_limits(request);

    if (root || borrows)
        limit_bounding_set(request->capabilities);
    if (root)
        change_user(request);
    set_capabilities(request->capabilities);
    if ((request->flags & REQUEST_NO_NEW_PRIVILEGES) && prctl(PR_SET_NO_NEW_PRIVS, 1UL, 0UL, 0UL, 0UL) < 0)
        fail("Cannot apply no_new_privileges: %m");

    /* Otherwise a package could put its code in a spare, where no record of it is kept. */
    if (root && (request->flags & REQUEST_PRIME))
        prctl(PR_SET_DUMPABLE, 0UL);
    else
        confine_finish();
}
