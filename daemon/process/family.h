#pragma once

/*
 * One child and all that it forked: a cgroup, or without a tree the process group that it leads.
 *
 * A Family is a plain value and any thread may use it. Functions return a negative errno and never log.
 */

#include <stdint.h>
#include <sys/types.h>

#include "daemon/process/cgroup-tree.h"

typedef struct Family {
    const CgroupTree *tree;
    uint64_t id;  /* names the cgroup */
    pid_t leader; /* 0 while unknown */
} Family;

#define FAMILY_NAME_SIZE 28

void family_name(const Family *family, char name[FAMILY_NAME_SIZE]);

/* The family id of a cgroup or file that is named after one, or 0. */
uint64_t family_parse_name(const char *name);

/* A path that shows others whether the group lives: its cgroup, or its leader in /proc. Allocated. */
char *family_location(const Family *family);
bool family_location_is_alive(const char *location);

bool family_includes(const Family *family, pid_t pid);
bool family_is_empty(const Family *family);
bool family_saw_oom_kill(const Family *family);
uint64_t family_memory(const Family *family);

/* Sets a controller's file, such as "memory.max". */
int family_set(const Family *family, const char *file, int64_t value);

/*
 * These are for the worker. They take the kernel's one cgroup lock, which a move holds for milliseconds, or
 * visit every process. Some ignore value.
 */
int family_move_leader(const Family *family, int value);
int family_kill(const Family *family, int value);
int family_remove(const Family *family, int value);
int family_freeze(const Family *family, int frozen);
int family_set_followers_oom_score(const Family *family, int score);
