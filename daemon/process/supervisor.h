#pragma once

/*
 * What all children share: the hosts directory, the cgroup subtree, the worker, and the duty to reap.
 *
 * A child's family id is a number that names its cgroup and its files. No family id is used twice while a
 * trace of it may remain, so a late clean-up cannot hit a newer child.
 */

#include "daemon/process/launcher.h"
#include "daemon/process/worker.h"

typedef struct Child Child;

typedef struct Supervisor {
    sd_event *event;
    const LauncherSettings *settings;
    int directory;
    CgroupTree *tree; /* or NULL */
    Worker *worker;
    sd_event_source *sigchld;
    int oom_score; /* the daemon's, which children inherit */

    uint64_t last_family_id;
    Child *by_family; /* all of them; the first zygote has family id 0 */
    Child *by_pid;    /* those that have not exited */
} Supervisor;

int supervisor_init(Supervisor *supervisor, sd_event *event, const LauncherSettings *settings);

/*
 * Frees the children. It waits a moment for those that were killed, and removes their traces. With
 * everything, it does so for all, and removes the subtree and the directory.
 */
void supervisor_deinit(Supervisor *supervisor, bool everything);

/* Ends whatever has a family id on disk and no Child. */
void supervisor_sweep(Supervisor *supervisor);

/* Reaps what has exited, hosts' orphans included. */
void supervisor_reap(Supervisor *supervisor);

/* Without cgroups, a file tells a later daemon which process had the family id. */
int supervisor_record_leader(Supervisor *supervisor, const Family *family, uint64_t start_time);
void supervisor_remove_slot(Supervisor *supervisor, const Family *family);
