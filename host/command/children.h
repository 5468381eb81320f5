#pragma once

/*
 * The processes below a command host. The host is a subreaper, so whatever the command leaves behind becomes
 * the host's own child. Children are signalled by pid, which cannot be reused until they are reaped, and the
 * processes below them by pidfd. All stay in the host's process group and cgroup, and so end with it. Daemons
 * and scripts signal their process group to reach their workers, so the host survives the usual signals when
 * they come from below. A job's keeper, see keeper.h, stands to its command as the host does.
 */

#include <signal.h>
#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>
#include <systemd/sd-event.h>

#include "common/base/fd.h"
#include "host/command/launch.h"

/* Ahead of the daemon's socket, so that a command which has ended is not taken for one that was stopped. */
#define PRIORITY_EXITS (SD_EVENT_PRIORITY_IMPORTANT - 1)

typedef struct Children Children;

struct Children {
    void (*exited)(Children *children, const siginfo_t *status); /* the command ended by itself */
    void (*stopped)(Children *children);                         /* children_stop() has finished */
    pid_t main;                                                  /* the command, or 0 */
    siginfo_t status;                                            /* how the latest command ended */

    bool (*is_spared)(pid_t child); /* such a child, and all below it, is not the command's; optional */
    bool stops_whole_tree; /* the signal goes to every process at once, not to each as it is orphaned */
    int stop_signal;       /* 0 for SIGTERM */
    bool forwards_signals; /* the usual signals from outside are for the command, if there is one */

    sd_event_source *sigchld;
    sd_event_source *main_pidfd; /* of a main process that was named, and may be no child */
    sd_event_source *deadline;   /* set while stopping */
    bool killing;
    bool swept;        /* the whole tree has had its stop signal */
    pid_t *terminated; /* have had their stop signal */
    size_t n_terminated;
};

int children_init(Children *children, sd_event *event);
void children_deinit(Children *children);

int children_spawn(Children *children, const Launch *launch);

/* Whether no process is left. It is quick, and says no where only a look at /proc could tell. */
bool children_are_gone(void);

/* Sends the stop signal, and SIGKILL after the timeout, until none is left. Calls stopped() from the loop. */
int children_stop(Children *children, uint64_t timeout_usec);

/* Gives a stop that is under way at least this long from now. */
void children_extend_stop(Children *children, uint64_t timeout_usec);

/* Sends SIGKILL until none is left, whatever stop is under way. Calls stopped() from the loop. */
int children_kill(Children *children);

/* Makes a process below the host the one whose end is the command's. */
int children_set_main(Children *children, pid_t pid);
void children_signal_main(Children *children, int number);

bool children_include(pid_t pid);

/* Ends the host in the way that status says a child ended. */
_Noreturn void die_like(const siginfo_t *status);
