#pragma once

/* The kernel's small text files. Functions return a negative errno on failure and never log. */

#include <dirent.h>
#include <sys/types.h>

#include "common/base/fd.h"

typedef struct ProcStat {
    char state;
    pid_t parent;
    pid_t session;
    uint64_t start_time;
    int wait_status; /* of a zombie */
} ProcStat;

/* Reads what fits, and ends it with NUL. */
int file_read(int directory, const char *path, char *text, size_t size);
int file_write(int directory, const char *path, const char *text);
int file_write_number(int directory, const char *path, int64_t number);

/* Lists path, which is relative to directory. */
DIR *directory_open(int directory, const char *path);
void directory_close(DIR **listing);

/* The number on the line "KEY NUMBER", or 0. */
uint64_t keyed_number(const char *text, const char *key);
bool has_word(const char *text, const char *word);

int proc_open(pid_t pid);
int proc_parse_stat(const char *text, ProcStat *ret);
int proc_stat(pid_t pid, ProcStat *ret);
pid_t proc_parent(pid_t pid); /* 0 if it has none, or is gone */

/* The cgroup2 path of the process whose /proc directory this is; allocated, or NULL. */
char *proc_cgroup(int process);

/* Where the kernel forbids so low a value, writes the lowest hundred that it allows. */
int proc_set_oom_score(int process, int value);

/* How the process behind a readable pidfd ended, although it is not our child. False if nobody can say. */
bool proc_foreign_exit(int pidfd, pid_t pid, uint64_t start_time, int *wait_status);
