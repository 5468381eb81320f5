#pragma once

/*
 * Stand-ins for what an older glibc, or musl, lacks. macro.h includes this file.
 *
 * meson.build tests for each call and defines its HAVE_ macro. The option force-stand-ins sets them all to 0,
 * so that the tests can run this code on any libc. That is why a stand-in first includes the header that may
 * declare the real call, and then takes over its name with a macro.
 */

#include "build-config.h"

#if !HAVE_TEMP_FAILURE_RETRY
#include <errno.h>
#include <unistd.h>

#undef TEMP_FAILURE_RETRY
#define TEMP_FAILURE_RETRY(call)                         \
    ({                                                   \
        long result_;                                    \
        while ((result_ = (call)) < 0 && errno == EINTR) \
            continue;                                    \
        result_;                                         \
    })
#endif

#if HAVE_PIDFD_OPEN
#include <sys/pidfd.h>
#else
#include <signal.h>
#include <sys/syscall.h>
#include <unistd.h>

static inline int pidfd_open(pid_t pid, unsigned flags) {
    return (int)syscall(SYS_pidfd_open, pid, flags);
}

static inline int pidfd_send_signal(int pidfd, int signal, siginfo_t *info, unsigned flags) {
    return (int)syscall(SYS_pidfd_send_signal, pidfd, signal, info, flags);
}
#endif

#if !HAVE_P_PIDFD
#include <sys/wait.h>

#undef P_PIDFD
#define P_PIDFD ((idtype_t)3)
#endif

#if !HAVE_OPEN_TREE || !HAVE_MOVE_MOUNT || !HAVE_MOUNT_SETATTR
#include <fcntl.h>
#include <stdint.h>
#include <sys/mount.h>
#include <sys/syscall.h>
#include <unistd.h>
#endif

#if !HAVE_OPEN_TREE
#ifndef OPEN_TREE_CLONE
#define OPEN_TREE_CLONE 1
#define OPEN_TREE_CLOEXEC O_CLOEXEC
#endif

static inline int missing_open_tree(int directory, const char *path, unsigned flags) {
    return (int)syscall(SYS_open_tree, directory, path, flags);
}
#define open_tree missing_open_tree
#endif

#if !HAVE_MOVE_MOUNT
#ifndef MOVE_MOUNT_F_EMPTY_PATH
#define MOVE_MOUNT_F_EMPTY_PATH 0x04
#define MOVE_MOUNT_T_EMPTY_PATH 0x40
#endif

static inline int missing_move_mount(int from, const char *from_path, int to, const char *to_path,
                                     unsigned flags) {
    return (int)syscall(SYS_move_mount, from, from_path, to, to_path, flags);
}
#define move_mount missing_move_mount
#endif

#if !HAVE_MOUNT_SETATTR
#ifndef MOUNT_ATTR_RDONLY
#define MOUNT_ATTR_RDONLY 1
#endif
#ifndef MS_NOSYMFOLLOW
#define MS_NOSYMFOLLOW 256
#endif
/* Since open_tree, a new call has the same distance from it on every architecture. */
#ifndef SYS_mount_setattr
#define SYS_mount_setattr (SYS_open_tree + 14)
#endif

struct missing_mount_attr {
    uint64_t attr_set, attr_clr, propagation, userns_fd;
};
#define mount_attr missing_mount_attr

static inline int missing_mount_setattr(int directory, const char *path, unsigned flags,
                                        struct mount_attr *attributes, size_t size) {
    return (int)syscall(SYS_mount_setattr, directory, path, flags, attributes, size);
}
#define mount_setattr missing_mount_setattr
#endif

#if !HAVE_CLOSEFROM
#include <sys/syscall.h>
#include <unistd.h>

#ifndef SYS_close_range
#define SYS_close_range (SYS_open_tree + 8)
#endif

/* The loop is for a container whose filter refuses the call. */
static inline void missing_closefrom(int first) {
    if (syscall(SYS_close_range, first, ~0U, 0) < 0)
        for (long fd = first, limit = sysconf(_SC_OPEN_MAX); fd < limit; fd++)
            close((int)fd);
}
#define closefrom missing_closefrom
#endif

#if !HAVE_GRND_INSECURE
#include <sys/random.h>

#undef GRND_INSECURE
#define GRND_INSECURE 4
#endif

#if !HAVE_ARC4RANDOM
#include <stdint.h>
#include <stdlib.h>
#include <sys/random.h>

/* Not for secrets: it does not wait for the kernel to gather entropy. */
static inline uint32_t missing_arc4random(void) {
    uint32_t number;

    return getrandom(&number, sizeof(number), GRND_INSECURE) < 0 ? (uint32_t)random() : number;
}
#define arc4random missing_arc4random
#endif

#if !HAVE_SIGABBREV_NP
#include <signal.h>
#include <string.h>

static inline const char *missing_sigabbrev_np(int signal) {
#define NAMED(name) [SIG##name] = #name
    static const char *const names[NSIG] = {
        NAMED(HUP),    NAMED(INT),  NAMED(QUIT),  NAMED(ILL),  NAMED(TRAP), NAMED(ABRT),
        NAMED(BUS),    NAMED(FPE),  NAMED(KILL),  NAMED(USR1), NAMED(SEGV), NAMED(USR2),
        NAMED(PIPE),   NAMED(ALRM), NAMED(TERM),  NAMED(CHLD), NAMED(CONT), NAMED(STOP),
        NAMED(TSTP),   NAMED(TTIN), NAMED(TTOU),  NAMED(URG),  NAMED(XCPU), NAMED(XFSZ),
        NAMED(VTALRM), NAMED(PROF), NAMED(WINCH), NAMED(POLL), NAMED(PWR),  NAMED(SYS),
#ifdef SIGSTKFLT
        NAMED(STKFLT),
#endif
    };
#undef NAMED

    return signal > 0 && signal < NSIG ? names[signal] : NULL;
}
#define sigabbrev_np missing_sigabbrev_np
#endif

#if !HAVE_SCANDIRAT
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>

static inline int missing_scandirat(int directory, const char *path, struct dirent ***ret,
                                    int (*filter)(const struct dirent *),
                                    int (*compare)(const struct dirent **, const struct dirent **)) {
    char whole[PATH_MAX];

    if (directory == AT_FDCWD || path[0] == '/')
        return scandir(path, ret, filter, compare);
    if (snprintf(whole, sizeof(whole), "/proc/self/fd/%d/%s", directory, path) < (int)sizeof(whole))
        return scandir(whole, ret, filter, compare);
    errno = ENAMETOOLONG;
    return -1;
}
#undef scandirat
#define scandirat missing_scandirat
#endif

/* These two tune glibc's allocator. Another has no arenas, and returns memory by itself. */
#if !HAVE_MALLOPT
#include <malloc.h>

#define mallopt(parameter, value) ((void)0)
#endif

#if !HAVE_MALLOC_TRIM
#include <malloc.h>

#define malloc_trim(padding) ((void)0)
#endif
