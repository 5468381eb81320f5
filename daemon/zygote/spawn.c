/*
 * A spare is forked through a go-between that exits at once, for two reasons.
 *
 * The spare becomes a child of the daemon, a subreaper. So the daemon learns of its exit from the kernel, and
 * a zygote can die, or lie, without harm to any host.
 *
 * Moving a process to a cgroup takes milliseconds, and creating it there almost nothing. But clone3() skips
 * libc's fork handlers and leaves libc with the wrong thread id. That is fine for the go-between, whose own
 * fork() then makes a proper process in the same cgroup.
 */

#include <fcntl.h>
#include <linux/sched.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <sys/pidfd.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/syscall.h>

#include "daemon/zygote/zygote.h"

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
        memcpy(fds, CMSG_DATA(header), n_fds * sizeof(int));
    }
    if (message.msg_flags & MSG_CTRUNC)
        fail("The zygote has too many open files");
    if (!fork_order_is_valid(order, size, n_fds))
        fail("The zygote does not understand the daemon; if activityd was upgraded, re-execute it");
}

/* Where the child cannot start in its cgroup, the daemon sees that and has it moved. */
static pid_t fork_go_between(int cgroups, const char *name) {
    if (cgroups >= 0 && mkdirat(cgroups, name, 0755) == 0) {
        _close_ int cgroup = openat(cgroups, name, O_PATH | O_DIRECTORY | O_CLOEXEC);
        struct clone_args arguments = {.flags = CLONE_INTO_CGROUP, .exit_signal = SIGCHLD, .cgroup = cgroup};

        pid_t pid = syscall(SYS_clone3, &arguments, sizeof(arguments));
        if (pid >= 0)
            return pid;
    }
    return fork();
}

static void close_all(int fds[FORK_FD_COUNT]) {
    for (size_t i = 0; i < FORK_FD_COUNT; i++)
        fd_close(&fds[i]);
}

/* Runs in the go-between, and returns in the spare once that is the daemon's child. */
static void fork_spare(int fds[FORK_FD_COUNT]) {
    if (dup3(fds[FORK_FD_CONTROL], CONTROL_FD, O_CLOEXEC) < 0)
        _exit(EXIT_FAILURE);
    if (dup2(fds[FORK_FD_STDOUT], STDOUT_FILENO) < 0 || dup2(fds[FORK_FD_STDERR], STDERR_FILENO) < 0)
        fail("Cannot redirect the output: %m");
    close_all(fds);

    _close_ int parent = pidfd_open(getpid(), 0);
    if (parent < 0)
        fail("Cannot open a pidfd: %m");
    pid_t pid = fork();
    if (pid < 0)
        fail("Cannot fork: %m");
    if (pid > 0)
        _exit(EXIT_SUCCESS);

    if (setsid() < 0)
        fail("Cannot start a session: %m");
    title_set(SPARE_NAME);
    TEMP_FAILURE_RETRY(poll(&(struct pollfd){.fd = parent, .events = POLLIN}, 1, -1));
}

void spawn_spares(const HostRuntime *runtime) {
    struct sigaction for_hosts;
    int fds[FORK_FD_COUNT];
    ForkOrder order;

    /* The kernel reaps the go-betweens. */
    sigaction(SIGCHLD, &(struct sigaction){.sa_handler = SIG_IGN}, &for_hosts);

    for (;;) {
        receive_order(&order, fds);
        if (runtime && runtime->before_fork)
            runtime->before_fork();
        fflush(NULL);

        pid_t pid = fork_go_between(fds[FORK_FD_CGROUPS], order.cgroup);
        if (pid == 0)
            break;
        if (pid < 0)
            report_failure(fds[FORK_FD_CONTROL], "Cannot fork: %m");
        close_all(fds);
        if (runtime && runtime->after_fork_in_parent)
            runtime->after_fork_in_parent();
    }

    sigaction(SIGCHLD, &for_hosts, NULL);
    fork_spare(fds);
    if (send(CONTROL_FD, &(char){REPORT_READY}, 1, MSG_NOSIGNAL) < 0)
        _exit(EXIT_SUCCESS);
    if (runtime && runtime->after_fork_in_child)
        runtime->after_fork_in_child();
}
