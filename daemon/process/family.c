#include "daemon/process/family.h"

#include <ctype.h>
#include <fcntl.h>
#include <inttypes.h>
#include <signal.h>
#include <stdio.h>
#include <sys/pidfd.h>
#include <sys/stat.h>

#include "daemon/process/procfs.h"

#define PREFIX "host-"

/* Bounds a walk up the process tree, which can change meanwhile. */
#define MAX_ANCESTORS 64

typedef struct GroupPath {
    char text[GROUP_NAME_SIZE + 32];
} GroupPath;

typedef void (*Visitor)(pid_t pid, int process, void *userdata);

void group_name(const Group *group, char name[GROUP_NAME_SIZE]) {
    snprintf(name, GROUP_NAME_SIZE, PREFIX "%" PRIu64, group->slot);
}

uint64_t group_parse_name(const char *name) {
    size_t length = strlen(PREFIX);
    char *end;

    if (strncmp(name, PREFIX, length) != 0 || !isdigit((unsigned char)name[length]))
        return 0;
    uint64_t slot = strtoull(name + length, &end, 10);
    return (*end == '\0' || *end == '.') && slot <= INT64_MAX ? slot : 0;
}

static const char *group_file(const Group *group, const char *file, GroupPath *path) {
    snprintf(path->text, sizeof(path->text), PREFIX "%" PRIu64 "/%s", group->slot, file);
    return path->text;
}

static uint64_t read_key(const Group *group, const char *file, const char *key) {
    char text[4096];
    GroupPath path;

    file_read(group->tree->fd, group_file(group, file, &path), text, sizeof(text));
    return keyed_number(text, key);
}

int group_set(const Group *group, const char *file, int64_t value) {
    GroupPath path;

    if (!group->tree)
        return -EOPNOTSUPP;
    return file_write_number(group->tree->fd, group_file(group, file, &path), value);
}

char *group_location(const Group *group) {
    if (!group->tree)
        return xasprintf("/proc/%d", group->leader);
    return xasprintf("%s/" PREFIX "%" PRIu64, group->tree->directory, group->slot);
}

bool group_location_is_alive(const char *location) {
    return access(location, F_OK) == 0 || errno != ENOENT;
}

static bool cgroup_includes(const Group *group, int process) {
    _free_ char *actual = proc_cgroup(process);
    _free_ char *own = xasprintf("%s/" PREFIX "%" PRIu64, group->tree->path, group->slot);
    size_t length = strlen(own);

    return actual && strncmp(actual, own, length) == 0 && (actual[length] == '\0' || actual[length] == '/');
}

bool group_includes(const Group *group, pid_t pid) {
    ProcStat stat = {.parent = pid};

    if (group->tree) {
        _close_ int process = proc_open(pid);
        return process >= 0 && cgroup_includes(group, process);
    }
    for (int i = 0; i < MAX_ANCESTORS && group->leader > 0 && proc_stat(stat.parent, &stat) == 0; i++)
        if (stat.session == group->leader)
            return true;
    return false;
}

bool group_is_empty(const Group *group) {
    if (group->tree)
        return read_key(group, "cgroup.events", "populated") == 0;
    return group->leader <= 0 || kill(-group->leader, 0) < 0;
}

bool group_saw_oom_kill(const Group *group) {
    return group->tree && group->tree->has_memory && read_key(group, "memory.events", "oom_kill") > 0;
}

/* Membership is checked once /proc/PID is open, so a pid that was reused meanwhile is left alone. */
static void visit_cgroup(const Group *group, pid_t except, Visitor visit, void *userdata) {
    GroupPath path;
    char line[16];

    _close_ int fd = openat(group->tree->fd, group_file(group, "cgroup.procs", &path), O_RDONLY | O_CLOEXEC);
    FILE *processes = fd < 0 ? NULL : fdopen(fd, "r");
    if (!processes)
        return;
    fd_take(&fd);

    while (fgets(line, sizeof(line), processes)) {
        pid_t pid = strtol(line, NULL, 10);
        _close_ int process = pid == except ? -1 : proc_open(pid);

        if (process >= 0 && cgroup_includes(group, process))
            visit(pid, process, userdata);
    }
    fclose(processes);
}

static void visit_session(const Group *group, pid_t except, Visitor visit, void *userdata) {
    _cleanup_(directory_close) DIR *listing = directory_open(AT_FDCWD, "/proc");

    for (struct dirent *entry; listing && (entry = readdir(listing));) {
        pid_t pid = strtol(entry->d_name, NULL, 10);
        if (pid <= 0 || pid == except || getsid(pid) != group->leader)
            continue;

        _close_ int process = proc_open(pid);
        if (process >= 0 && getsid(pid) == group->leader)
            visit(pid, process, userdata);
    }
}

static void visit_members(const Group *group, pid_t except, Visitor visit, void *userdata) {
    if (group->tree)
        visit_cgroup(group, except, visit, userdata);
    else if (group->leader > 0)
        visit_session(group, except, visit, userdata);
}

/* statm takes no lock in the process, unlike smaps. Resident less shared is the anonymous memory. */
static void add_memory(pid_t pid, int process, void *userdata) {
    char text[256], *next = text;

    if (file_read(process, "statm", text, sizeof(text)) < 0)
        return;
    next += strcspn(next, " ");
    uint64_t resident = strtoull(next, &next, 10), shared = strtoull(next, NULL, 10);
    if (resident > shared)
        *(uint64_t *)userdata += (resident - shared) * getpagesize();
}

uint64_t group_memory(const Group *group) {
    uint64_t bytes = 0;

    /* Not memory.current: the page cache outlives the host. */
    if (group->tree && group->tree->has_memory)
        return read_key(group, "memory.stat", "anon") + read_key(group, "memory.stat", "shmem");
    visit_members(group, 0, add_memory, &bytes);
    return bytes;
}

int group_place_leader(const Group *group, int value) {
    char name[GROUP_NAME_SIZE];

    group_name(group, name);
    if (mkdirat(group->tree->fd, name, 0755) < 0 && errno != EEXIST)
        return -errno;
    return group_set(group, "cgroup.procs", group->leader);
}

static void kill_member(pid_t pid, int process, void *userdata) {
    _close_ int pidfd = openat(process, ".", O_RDONLY | O_DIRECTORY | O_CLOEXEC);

    pidfd_send_signal(pidfd, SIGKILL, NULL, 0);
}

int group_kill(const Group *group, int value) {
    if (!group->tree)
        return group->leader > 0 && kill(-group->leader, SIGKILL) < 0 ? -errno : 0;

    /* Before Linux 5.14 there is no such file. The caller repeats until the group is empty. */
    if (group_set(group, "cgroup.kill", 1) < 0)
        visit_members(group, 0, kill_member, NULL);
    return 0;
}

int group_remove(const Group *group, int value) {
    char name[GROUP_NAME_SIZE];

    group_name(group, name);
    return cgroup_remove(group->tree->fd, name);
}

int group_freeze(const Group *group, int frozen) {
    return group_set(group, "cgroup.freeze", frozen);
}

static void set_oom_score(pid_t pid, int process, void *userdata) {
    proc_set_oom_score(process, *(int *)userdata);
}

int group_set_followers_oom_score(const Group *group, int score) {
    visit_members(group, group->leader, set_oom_score, &score);
    return 0;
}
