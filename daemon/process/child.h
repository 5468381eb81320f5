#pragma once

/*
 * One process that the daemon watches, with all that it forks: a zygote, a spare or a host.
 *
 *     FORKING → (MOVING) → ALIVE → DRAINING → gone(), and freed
 *
 * A Child frees itself. Its owner hears of it only from the event loop, and may disown it at any time.
 * child.c watches and ends children, child-spawn.c makes them, and child-rank.c sets their priority.
 */

#include <uthash.h>

#include "common/base/alloc.h"
#include "daemon/process/output.h"
#include "daemon/process/supervisor.h"

typedef enum ChildState {
    CHILD_FORKING,  /* ordered from a zygote; its pid is unknown */
    CHILD_MOVING,   /* the worker is putting it in its cgroup, so it may not be reaped or freed */
    CHILD_ALIVE,    /* a spare, or what the spare became */
    CHILD_DRAINING, /* it has exited, and what it forked is being killed */
} ChildState;

typedef struct ChildOwner {
    void (*ready)(void *userdata, Child *child); /* it is a spare now */
    void (*gone)(void *userdata, Child *child, const HostExit *exit);
} ChildOwner;

struct Child {
    Supervisor *supervisor;
    ChildState state;
    Family family;
    uint64_t start_time;
    uid_t uid;
    bool primed;   /* a spare that has its user already */
    Family origin; /* of a package's zygote, if one forked it; else its family id is 0 */

    sd_event_source *pidfd;
    sd_event_source *control; /* until the child closes its socket */
    Output *output;

    bool killed;
    char *failure;
    int code, status; /* as in HostExit */
    sd_event_source *drain_timer;
    uint64_t drain_delay;

    int oom_score;
    int cpu_weight;
    bool frozen;
    sd_event_source *followers_timer;

    const ChildOwner *owner;
    void *userdata;
    unsigned round; /* these are the owner's */
    Child *prev, *next;

    UT_hash_handle family_handle, pid_handle;
};

#define CHILD_UNKNOWN (-10000)

/* Starts the first zygote, which has no cgroup and shares the daemon's stderr. */
int child_spawn_zygote(Supervisor *supervisor, char *const *environment, Child **ret);

/* Orders a spare. -EPIPE means that the zygote is dead or dying. */
int child_fork(Child *zygote, Child **ret);

/* Takes over from an earlier daemon. If the process is gone, gone() follows. */
Child *child_adopt(Supervisor *supervisor, const HostIdentity *identity);

void child_set_owner(Child *child, const ChildOwner *owner, void *userdata);
int child_send(Child *child, const void *message, size_t size, const int *fds, size_t n_fds);
bool child_is_stopped(const Child *child);
void child_kill(Child *child);

/* Kills and disowns. Accepts and returns NULL. */
Child *child_discard(Child *child);

void child_set_oom_score(Child *child, int score);
void child_set_cpu_importance(Child *child, int importance);
bool child_set_frozen(Child *child, bool frozen);

/* For the supervisor and the child-*.c files. */
Child *child_new(Supervisor *supervisor, uint64_t family_id);
void child_free(Child *child);
void child_set_pid(Child *child, pid_t pid);
int child_watch(Child *child, int pidfd);
void child_fail(Child *child, const char *format, ...) _printf_(2, 3);
void child_read_report(Child *child);
void child_exited(Child *child);

/* Without the loop or the worker: if nothing is left of a killed child, removes its traces and frees it. */
bool child_bury(Child *child);
