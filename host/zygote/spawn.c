/*
 * A spare is the daemon's child. So the daemon learns of its exit from the kernel, and a zygote can die, or
 * lie, without harm to any host.
 *
 * Moving a process to a cgroup takes milliseconds, and creating it there almost nothing. That needs clone3(),
 * which libc knows nothing of: no fork handler runs, and libc keeps the parent's thread id. The first zygote
 * has no handlers, so where it can have the kernel correct that id, one clone3() makes the spare. Otherwise a
 * go-between calls fork() and exits, which leaves a proper process to the daemon, a subreaper.
 *
 * A package's code may have registered handlers, so a zygote that has loaded any never calls clone3().
 */

#include <assert.h>
#include <fcntl.h>
#include <linux/sched.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/syscall.h>

#include "host/zygote/zygote.h"

static void receive_order(ForkOrder *order, int fds[FORK_FD_COUNT]) {
    union {
        struct cmsghdr header;
        char space[CMSG_SPACE(FORK_FD_COUNT * sizeof(int))];
    } control;
    struct msghdr message = {
        .msg_iov = &(struct iovec){order, sizeof(*order)},
        .msg_iovlen = 1,
        .msg_control = &control,
        .msg_controllen = sizeof(control),
    };
    size_t n_fds = 0;

    ssize_t size = TEMP_FAILURE_RETRY(recvmsg(CONTROL_FD, &message, MSG_CMSG_CLOEXEC | MSG_TRUNC));
    if (size <= 0)
        _exit(EXIT_SUCCESS);

    struct cmsghdr *header = CMSG_FIRSTHDR(&message);
    for (size_t i = 0; i < FORK_FD_COUNT; i++)
        fds[i] = -1;
    if (header && header->cmsg_level == SOL_SOCKET && header->cmsg_type == SCM_RIGHTS) {
        n_fds = (header->cmsg_len - CMSG_LEN(0)) / sizeof(int);
        assert(n_fds <= FORK_FD_COUNT);
        memcpy(fds, CMSG_DATA(header), n_fds * sizeof(int));
    }
    if (message.msg_flags & MSG_CTRUNC)
        fail("The zygote has too many open files");
    if (!fork_order_is_valid(order, size, n_fds))
        fail("The zygote does not understand the daemon; if activityd was upgraded, re-execute it");
}

/* What libc's own fork() tells the kernel about the new thread. */
typedef struct Thread {
    pid_t *id;
    void *robust_list;
    size_t robust_list_size;
} Thread;

/* The kernel says so only with CONFIG_CHECKPOINT_RESTORE, and a libc need not keep the id at that address. */
static bool find_thread(Thread *thread) {
    uint64_t address = 0; /* a 64-bit kernel writes all of it for a 32-bit process too */

    if (prctl(PR_GET_TID_ADDRESS, &address) < 0)
        return false;
    memcpy(&thread->id, &address, sizeof(thread->id));
    return thread->id && *thread->id == gettid() &&
           syscall(SYS_get_robust_list, 0, &thread->robust_list, &thread->robust_list_size) == 0;
}

/* Makes a spare if thread is given, and else a go-between. */
static pid_t clone_in_cgroup(int cgroups, const char *name, const Thread *thread) {
    assert(!host_has_package_code());
    if (cgroups < 0 || mkdirat(cgroups, name, 0755) < 0)
        return -1;

    _close_ int cgroup = openat(cgroups, name, O_PATH | O_DIRECTORY | O_CLOEXEC);
    struct clone_args arguments = {.flags = CLONE_INTO_CGROUP, .cgroup = cgroup};
    if (thread) {
        arguments.flags |= CLONE_PARENT | CLONE_CHILD_SETTID | CLONE_CHILD_CLEARTID;
        arguments.child_tid = (uintptr_t)thread->id;
    } else {
        arguments.exit_signal = SIGCHLD;
    }

    pid_t pid = syscall(SYS_clone3, &arguments, sizeof(arguments));
    if (pid == 0 && thread)
        syscall(SYS_set_robust_list, thread->robust_list, thread->robust_list_size);
    return pid;
}

static void close_all(int fds[FORK_FD_COUNT]) {
    for (size_t i = 0; i < FORK_FD_COUNT; i++)
        fd_close(&fds[i]);
}

static void take_descriptors(int fds[FORK_FD_COUNT]) {
    if (dup3(fds[FORK_FD_CONTROL], CONTROL_FD, O_CLOEXEC) < 0)
        _exit(EXIT_FAILURE);
    if (dup2(fds[FORK_FD_STDOUT], STDOUT_FILENO) < 0 || dup2(fds[FORK_FD_STDERR], STDERR_FILENO) < 0)
        fail("Cannot redirect the output: %m");
    close_all(fds);
}

/* Runs in the go-between, and returns in the spare once that is the daemon's child. */
static void fork_and_exit(void) {
    _close_ int parent = pidfd_open(getpid(), 0);
    if (parent < 0)
        fail("Cannot open a pidfd: %m");
    pid_t pid = fork();
    if (pid < 0)
        fail("Cannot fork: %m");
    if (pid > 0)
        _exit(EXIT_SUCCESS);
    TEMP_FAILURE_RETRY(poll(&(struct pollfd){.fd = parent, .events = POLLIN}, 1, -1));
}

void spawn_spares(const HostRuntime *runtime) {
    struct sigaction for_hosts;
    int fds[FORK_FD_COUNT];
    ForkOrder order;
    Thread thread;
    bool knows_thread = find_thread(&thread), is_spare;

    /* A runtime has fork handlers of its own. */
    assert(!runtime || host_has_package_code());

    /* The kernel reaps the go-betweens. */
    sigaction(SIGCHLD, &(struct sigaction){.sa_handler = SIG_IGN}, &for_hosts);

    for (;;) {
        receive_order(&order, fds);
        if (runtime && runtime->before_fork)
            runtime->before_fork();
        fflush(NULL);

        /* Where the child cannot start in its cgroup, the daemon sees that and has it moved. */
        pid_t pid = -1;
        if (!host_has_package_code())
            pid = clone_in_cgroup(fds[FORK_FD_CGROUPS], order.cgroup, knows_thread ? &thread : NULL);
        is_spare = pid == 0 && knows_thread;
        if (pid < 0)
            pid = fork();
        if (pid == 0)
            break;
        if (pid < 0)
            report_failure(fds[FORK_FD_CONTROL], "Cannot fork: %m");
        close_all(fds);
        if (runtime && runtime->after_fork_in_parent)
            runtime->after_fork_in_parent();
    }

    sigaction(SIGCHLD, &for_hosts, NULL);
    take_descriptors(fds);
    if (!is_spare)
        fork_and_exit();
    if (setsid() < 0)
        fail("Cannot start a session: %m");
    title_set(SPARE_NAME);
    if (send(CONTROL_FD, &(char){REPORT_READY}, 1, MSG_NOSIGNAL) < 0)
        _exit(EXIT_SUCCESS);
    if (runtime && runtime->after_fork_in_child)
        runtime->after_fork_in_child();
}
