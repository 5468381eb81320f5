#pragma once

/* Other programs, and the signals that concern them. */

#include <signal.h>
#include <systemd/sd-event.h>

#include "client/activityctl/leave.h"

typedef struct ChildSetup {
    bool bound;    /* it gets SIGTERM when this process ends */
    bool detached; /* from the terminal, its signals and its input */
    int output;    /* for its stdout and stderr; 0 leaves them */
    int keep;      /* a descriptor that it inherits; 0 for none */
} ChildSetup;

/* A child that cannot execute argv says why, and exits as it would in a shell. */
pid_t child_spawn(const char *const *argv, const ChildSetup *setup);
_Noreturn void child_become(const char *const *argv);

/* exited runs from the loop, once. */
void child_watch(pid_t pid, sd_event_child_handler_t exited);

/* As a shell's $? would be. */
int child_status(const siginfo_t *info);

/* Passes a signal on, unless it came from the terminal, which has sent it to the child too. */
void child_forward(pid_t pid, const struct signalfd_siginfo *info);

void catch_signal(int number, sd_event_signal_handler_t handler);
/* SIGINT, SIGTERM, SIGHUP and SIGQUIT. */
void catch_interruptions(sd_event_signal_handler_t handler);

/* Its path on $PATH, or NULL. */
const char *find_program(const char *name);

/* A path from the folder of this program's own file. */
const char *installed(const char *relative);
