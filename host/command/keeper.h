#pragma once

/*
 * A keeper is a fork of the host that is the parent and the subreaper of one job's command. Orphans carry no
 * mark of where they came from, so jobs that run side by side need a subreaper each.
 *
 * The keeper and the command each lead a process group. So the command's `kill 0` reaches only its own job,
 * and the keeper survives the signal by which a daemon without cgroups ends the host. When its socket to the
 * host closes, the keeper kills all that is below it.
 */

#include "host/command/children.h"

typedef struct Keeper Keeper;

struct Keeper {
    /* As in Children. After stopped(), which may deinit the keeper, the keeper's process ends. */
    void (*exited)(Keeper *keeper);
    void (*stopped)(Keeper *keeper);
    siginfo_t status;

    pid_t pid;
    pid_t group; /* the command's, once it is known */
    sd_event_source *source;
};

/* output and errors become the command's stdout and stderr. */
int keeper_start(Keeper *keeper, sd_event *event, const Launch *launch, int output, int errors);
void keeper_stop(Keeper *keeper, uint64_t timeout_usec);
void keeper_deinit(Keeper *keeper);
