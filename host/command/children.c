#include "host/command/children.h"

#include <spawn.h>
#include <stdio.h>
#include <sys/prctl.h>
#include <sys/wait.h>

#include "common/base/procfs.h"
#include "common/base/timer.h"

bool children_include(pid_t pid) {
    while (pid > 0) {
        pid = proc_parent(pid);
        if (pid == getpid())
            return true;
    }
    return false;
}

static void end_child(Children *children, pid_t pid) {
    if (children->killing) {
        kill(pid, SIGKILL);
        return;
    }

    /* Many programs take a second SIGTERM to mean "never mind your data". */
    for (size_t i = 0; i < children->n_terminated; i++)
        if (children->terminated[i] == pid)
            return;

    pid_t *grown = reallocarray(children->terminated, children->n_terminated + 1, sizeof(pid_t));
    if (grown) {
        grown[children->n_terminated++] = pid;
        children->terminated = grown;
    }
    kill(pid, SIGTERM);
    kill(pid, SIGCONT);
}

/* Not every kernel has /proc/PID/task/TID/children. */
static void end_all_children(Children *children) {
    if (children->main > 0)
        end_child(children, children->main);

    _cleanup_(directory_close) DIR *proc = opendir("/proc");
    for (struct dirent *entry; proc && (entry = readdir(proc));) {
        pid_t pid = strtol(entry->d_name, NULL, 10);
        if (pid > 0 && proc_parent(pid) == getpid())
            end_child(children, pid);
    }
}

static void forget_stop(Children *children) {
    children->deadline = sd_event_source_disable_unref(children->deadline);
    children->killing = false;
    free(children->terminated);
    children->terminated = NULL;
    children->n_terminated = 0;
}

static void reap(Children *children) {
    for (;;) {
        siginfo_t status = {0};

        if (waitid(P_ALL, 0, &status, WEXITED | WNOHANG) < 0) {
            if (children->deadline) {
                forget_stop(children);
                children->stopped(children);
            }
            return;
        }
        if (status.si_pid == 0) {
            if (children->deadline)
                end_all_children(children);
            return;
        }
        if (status.si_pid == children->main) {
            children->main = 0;
            if (!children->deadline)
                children->exited(children, &status);
        }
    }
}

static int on_sigchld(sd_event_source *source, const struct signalfd_siginfo *info, void *userdata) {
    reap(userdata);
    return 0;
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
    pid_t sender = info->ssi_pid;

    if (sender > 0 && (children_include(sender) || (info->ssi_uid == getuid() && getpgid(sender) < 0)))
        return 0;
    die_of(info->ssi_signo);
}

static int on_deadline(sd_event_source *source, uint64_t now, void *userdata) {
    Children *children = userdata;

    fprintf(stderr,
            "The command, or a process that it left, did not end in time after SIGTERM; sending SIGKILL.\n");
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

int children_spawn(Children *children, char *const *command, int input) {
    posix_spawn_file_actions_t actions;
    posix_spawnattr_t attributes;
    sigset_t none, all;

    sigemptyset(&none);
    sigfillset(&all);
    posix_spawnattr_init(&attributes);
    posix_spawnattr_setsigmask(&attributes, &none);
    posix_spawnattr_setsigdefault(&attributes, &all);
    posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETSIGMASK | POSIX_SPAWN_SETSIGDEF);
    posix_spawn_file_actions_init(&actions);

    int error = input < 0 ? 0 : posix_spawn_file_actions_adddup2(&actions, input, STDIN_FILENO);
    if (!error)
        error = posix_spawnp(&children->main, command[0], &actions, &attributes, command, environ);

    posix_spawn_file_actions_destroy(&actions);
    posix_spawnattr_destroy(&attributes);
    return -error;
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
    for (size_t i = 0; i < ELEMENTS(group_signals) && r >= 0; i++)
        r = watch_signal(event, NULL, group_signals[i], on_group_signal, children);
    return r;
}

void children_deinit(Children *children) {
    forget_stop(children);
    children->sigchld = sd_event_source_disable_unref(children->sigchld);
}

void die_like(const siginfo_t *status) {
    if (status->si_code == CLD_EXITED)
        _exit(status->si_status);

    /* The child has left the core dump that matters. */
    prctl(PR_SET_DUMPABLE, 0);
    die_of(status->si_status);
}
