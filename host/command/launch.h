#pragma once

/* Executing a command as a child, with no signal blocked or ignored. */

#include <signal.h>
#include <stdbool.h>

#define REPLIES_FILENO 3

typedef struct Launch {
    char *const *command;
    char *const *environment;
    int input, replies; /* become descriptors 0 and 3, unless they are negative */
    bool own_group;
} Launch;

/* Returns the child's pid. The caller must have no signal handlers, which the child could run. */
pid_t launch_spawn(const Launch *launch);

/* Logs "Cannot STEP COMMAND" with the cause. Returns the status that a shell would give: 126 or 127. */
siginfo_t launch_failure(const Launch *launch, const char *step, int error);
