#include "host/command/children.h"

#include <stdio.h>
#include <sys/prctl.h>
#include <sys/wait.h>

#include "common/base/loop.h"
#include "common/base/missing.h"
#include "common/base/procfs.h"

/* The child of ours that pid is or descends from, or 0. */
static pid_t branch_of(pid_t pid) {
    for (pid_t parent; pid > 0; pid = parent) {
        parent = proc_parent(pid);
        if (parent == getpid())
            return pid;
    }
    return 0;
}

bool children_include(pid_t pid) {
    return branch_of(pid) > 0;
}

/* Many programs take a second SIGTERM to mean "never mind your data". */
static bool is_first_signal(Children *children, pid_t pid) {
    for (size_t i = 0; i < children->n_terminated; i++)
        if (children->terminated[i] == pid)
            return false;

    pid_t *grown = reallocarray(children->terminated, children->n_terminated + 1, sizeof(pid_t));
    if (grown) {
        grown[children->n_terminated++] = pid;
        children->terminated = grown;
    }
    return true;
}

/*
 * A command that has changed its user could do so only with CAP_SETUID, which the host then has too. A child
 * of the host takes on that user for the one signal, so that the host needs no CAP_KILL and keeps its own
 * ids.
 */
static void signal_as_its_user(int pidfd, pid_t pid, int number) {
    _close_ int process = proc_open(pid);
    char status[1024];

    if (process < 0 || file_read(process, "status", status, sizeof(status)) < 0)
        return;

    pid_t helper = fork();
    if (helper == 0)
        _exit(seteuid(keyed_number(status, "Uid:")) < 0 || pidfd_send_signal(pidfd, number, NULL, 0) < 0);

    int result = EXIT_FAILURE;
    if (helper > 0)
        waitpid(helper, &result, 0);
    if (result != 0)
        fprintf(stderr, "Cannot signal process %d, which has become another user.\n", pid);
}

/* Descent is checked once the pidfd is open, so a pid that was reused meanwhile is left alone. */
static void signal_descendant(pid_t pid, int number) {
    _close_ int pidfd = pidfd_open(pid, 0);

    if (pidfd < 0 && proc_parent(pid) == getpid())
        kill(pid, number);
    else if (children_include(pid) && pidfd_send_signal(pidfd, number, NULL, 0) < 0 && errno == EPERM)
        signal_as_its_user(pidfd, pid, number);
}

void children_signal_main(Children *children, int number) {
    if (children->main > 0)
        signal_descendant(children->main, number);
}

static void end_process(Children *children, pid_t pid) {
    if (children->killing) {
        signal_descendant(pid, SIGKILL);
    } else if (is_first_signal(children, pid)) {
        signal_descendant(pid, children->stop_signal ?: SIGTERM);
        signal_descendant(pid, SIGCONT);
    }
}

/*
 * Returns whether there was any. The whole tree is listed before the first signal and only once, so that what
 * a script runs to clean up is left to finish. Not every kernel has /proc/PID/task/TID/children.
 */
static bool end_all(Children *children) {
    bool deep = children->stops_whole_tree && !children->swept && !children->killing;
    _free_ pid_t *found = NULL;
    size_t count = 0;

    _cleanup_(directory_close) DIR *proc = opendir("/proc");
    for (struct dirent *entry; proc && (entry = readdir(proc));) {
        pid_t pid = strtol(entry->d_name, NULL, 10);
        pid_t branch = deep ? branch_of(pid) : pid > 0 && proc_parent(pid) == getpid() ? pid : 0;

        if (branch > 0 && !(children->is_spared && children->is_spared(branch))) {
            found = xreallocarray(found, count + 1, sizeof(pid_t));
            found[count++] = pid;
        }
    }

    children->swept = true;
    if (children->main > 0)
        end_process(children, children->main);
    for (size_t i = 0; i < count; i++)
        end_process(children, found[i]);
    return count > 0 || children->main > 0;
}

static void forget_stop(Children *children) {
    children->deadline = sd_event_source_disable_unref(children->deadline);
    children->killing = children->swept = false;
    free(children->terminated);
    children->terminated = NULL;
    children->n_terminated = 0;
}

bool children_are_gone(void) {
    siginfo_t status;

    return waitid(P_ALL, 0, &status, WEXITED | WNOHANG | WNOWAIT) < 0;
}

static void main_ended(Children *children, const siginfo_t *status) {
    source_clear(&children->main_pidfd);
    children->main = 0;
    children->status = *status;
    if (!children->deadline)
        children->exited(children, status);
}

static void reap(Children *children) {
    siginfo_t status = {0};
    int r;

    /* Linux clears si_pid if no child has ended. */
    while ((r = waitid(P_ALL, 0, &status, WEXITED | WNOHANG)) >= 0 && status.si_pid > 0)
        if (status.si_pid == children->main)
            main_ended(children, &status);

    /* While there are spared children, waitid() cannot tell that the others are gone. */
    if (children->deadline && (r < 0 || (!end_all(children) && children->is_spared))) {
        forget_stop(children);
        children->stopped(children);
    }
}

static int on_sigchld(sd_event_source *source, const struct signalfd_siginfo *info, void *userdata) {
    reap(userdata);
    return 0;
}

/* Only its parent learns how a process ended. */
static int on_main_pidfd(sd_event_source *source, int fd, uint32_t events, void *userdata) {
    Children *children = userdata;
    pid_t pid = children->main;
    siginfo_t status = {.si_code = CLD_EXITED};

    status.si_status = EXIT_FAILURE;
    reap(children);
    if (children->main == pid)
        main_ended(children, &status);
    return 0;
}

int children_set_main(Children *children, pid_t pid) {
    _close_ int pidfd = pid > 0 ? pidfd_open(pid, 0) : -1;

    if (pidfd < 0 || !children_include(pid))
        return -ESRCH;
    source_clear(&children->main_pidfd);
    children->main = pid;
    return watch(sd_event_source_get_event(children->sigchld), &children->main_pidfd, fd_take(&pidfd),
                 on_main_pidfd, children);
}

static _Noreturn void die_of(int number) {
    sigset_t mask;

    signal(number, SIG_DFL);
    sigemptyset(&mask);
    sigaddset(&mask, number);
    sigprocmask(SIG_UNBLOCK, &mask, NULL);
    raise(number);
    _exit(128 + number);
}

/* The uid vouches for a sender that is already gone. */
static int on_group_signal(sd_event_source *source, const struct signalfd_siginfo *info, void *userdata) {
    Children *children = userdata;
    pid_t sender = info->ssi_pid;

    if (sender > 0 && (children_include(sender) || (info->ssi_uid == getuid() && getpgid(sender) < 0)))
        return 0;
    if (!children->forwards_signals || children->main == 0)
        die_of(info->ssi_signo);
    children_signal_main(children, info->ssi_signo);
    return 0;
}

static int on_deadline(sd_event_source *source, uint64_t now, void *userdata) {
    Children *children = userdata;

    fprintf(stderr,
            "The command, or a process that it left, did not end in time after SIG%s; sending SIGKILL.\n",
            sigabbrev_np(children->stop_signal ?: SIGTERM));
    children->killing = true;
    reap(children);
    return 0;
}

int children_stop(Children *children, uint64_t timeout_usec) {
    if (children->deadline)
        return 0;

    int r = timer_arm(sd_event_source_get_event(children->sigchld), &children->deadline, timeout_usec,
                      USEC_PER_MSEC, on_deadline, children);
    if (r < 0)
        return r;

    /* The work is done in reap(), from the loop, even if there is no child to wait for. */
    return raise(SIGCHLD) ? -errno : 0;
}

void children_extend_stop(Children *children, uint64_t timeout_usec) {
    uint64_t deadline = usec_add(clock_now(), timeout_usec), before;

    if (children->deadline && sd_event_source_get_time(children->deadline, &before) >= 0 && deadline > before)
        sd_event_source_set_time(children->deadline, deadline);
}

int children_kill(Children *children) {
    children->killing = true;
    return children->deadline ? raise(SIGCHLD) : children_stop(children, USEC_NEVER);
}

int children_spawn(Children *children, const Launch *launch) {
    pid_t pid = launch_spawn(launch);

    if (pid < 0)
        return pid;
    children->main = pid;
    return 0;
}

static int watch_signal(sd_event *event, sd_event_source **source, int number,
                        sd_event_signal_handler_t handler, Children *children) {
    sigset_t mask;

    sigemptyset(&mask);
    sigaddset(&mask, number);
    if (sigprocmask(SIG_BLOCK, &mask, NULL) < 0 || signal(number, SIG_DFL) == SIG_ERR)
        return -errno;
    return sd_event_add_signal(event, source, number, handler, children);
}

int children_init(Children *children, sd_event *event) {
    static const int group_signals[] = {SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGUSR1, SIGUSR2};

    if (prctl(PR_SET_CHILD_SUBREAPER, 1) < 0)
        return -errno;
    int r = watch_signal(event, &children->sigchld, SIGCHLD, on_sigchld, children);
    if (r >= 0)
        r = sd_event_source_set_priority(children->sigchld, PRIORITY_EXITS);
    for (size_t i = 0; i < ELEMENTS(group_signals) && r >= 0; i++)
        r = watch_signal(event, NULL, group_signals[i], on_group_signal, children);
    return r;
}

void children_deinit(Children *children) {
    forget_stop(children);
    source_clear(&children->main_pidfd);
    children->sigchld = sd_event_source_disable_unref(children->sigchld);
}

void die_like(const siginfo_t *status) {
    if (status->si_code == CLD_EXITED)
        _exit(status->si_status);

    /* The child has left the core dump that matters. */
    prctl(PR_SET_DUMPABLE, 0);
    die_of(status->si_status);
}
