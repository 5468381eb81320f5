#pragma once

/*
 * The daemon's cgroup2 subtree, which holds one cgroup for each child and no process of its own.
 *
 * It is made in the delegated unit that $ACTIVITYD_HOSTS_UNIT names, or else below the daemon's own cgroup,
 * and is named after the runtime directory. A link there leads later daemons to it, wherever they run.
 */

#include <stdbool.h>

#define CGROUP_LINK "cgroup"

/* Immutable, so any thread may use it. */
typedef struct CgroupTree {
    int fd;
    char *directory; /* in the file system */
    char *path;      /* as in /proc/PID/cgroup */
    bool has_memory;
    bool has_cpu;
    bool has_pids;
} CgroupTree;

/*
 * Finds the subtree by the link in hosts_dir, or else makes it if that is wanted. May wait. Without one it
 * logs why and returns NULL.
 */
CgroupTree *cgroup_tree_open(const char *runtime_dir, int hosts_dir, bool wanted);
CgroupTree *cgroup_tree_free(CgroupTree *tree);

/* Removes an empty cgroup and those below it. */
int cgroup_remove(int directory, const char *path);
