#pragma once

/*
 * The processes below a command host. The host is a subreaper, so whatever the command leaves behind becomes
 * the host's own child. Only children are ever signalled: their pids cannot be reused until they are reaped.
 * All stay in the host's process group and cgroup, and so end with it. Daemons and scripts signal their
 * process group to reach their workers, so the host survives the usual signals when they come from below.
 */

#include <signal.h>
#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>
#include <systemd/sd-event.h>

#include "common/base/fd.h"

typedef struct Children Children;

struct Children {
    void (*exited)(Children *children, const siginfo_t *status); /* the command ended by itself */
    void (*stopped)(Children *children);                         /* children_stop() has finished */
    pid_t main;                                                  /* the command, or 0 */

    sd_event_source *sigchld;
    sd_event_source *deadline; /* set while stopping */
    bool killing;
    pid_t *terminated; /* have had their SIGTERM */
    size_t n_terminated;
};

int children_init(Children *children, sd_event *event);
void children_deinit(Children *children);

/* Runs command with the host's environment. input becomes its stdin, unless it is negative. */
int children_spawn(Children *children, char *const *command, int input);

/* Sends SIGTERM, and SIGKILL after the timeout, until none is left. Calls stopped() from the loop. */
int children_stop(Children *children, uint64_t timeout_usec);

bool children_include(pid_t pid);

/* Ends the host in the way that status says a child ended. */
_Noreturn void die_like(const siginfo_t *status);
