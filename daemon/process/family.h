#pragma once

/*
 * One child and all that it forked: a cgroup, or without a tree the process group that it leads.
 *
 * A Group is a plain value and any thread may use it. Functions return a negative errno and never log.
 */

#include <stdint.h>
#include <sys/types.h>

#include "daemon/process/cgroup-tree.h"

typedef struct Group {
    const CgroupTree *tree;
    uint64_t slot; /* names the cgroup */
    pid_t leader;  /* 0 while unknown */
} Group;

#define GROUP_NAME_SIZE 28

void group_name(const Group *group, char name[GROUP_NAME_SIZE]);

/* The slot of a cgroup or file that is named after one, or 0. */
uint64_t group_parse_name(const char *name);

/* A path that shows others whether the group lives: its cgroup, or its leader in /proc. Allocated. */
char *group_location(const Group *group);
bool group_location_is_alive(const char *location);

bool group_includes(const Group *group, pid_t pid);
bool group_is_empty(const Group *group);
bool group_saw_oom_kill(const Group *group);
uint64_t group_memory(const Group *group);

/* Sets a controller's file, such as "memory.max". */
int group_set(const Group *group, const char *file, int64_t value);

/*
 * These are for the worker. They take the kernel's one cgroup lock, which a move holds for milliseconds, or
 * visit every process. Some ignore value.
 */
int group_place_leader(const Group *group, int value);
int group_kill(const Group *group, int value);
int group_remove(const Group *group, int value);
int group_freeze(const Group *group, int frozen);
int group_set_followers_oom_score(const Group *group, int score);
