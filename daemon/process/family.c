#include "daemon/process/family.h"

#include <ctype.h>
#include <fcntl.h>
#include <inttypes.h>
#include <signal.h>
#include <stdio.h>
#include <sys/stat.h>

#include "common/base/procfs.h"

#define PREFIX "host-"

/* Bounds a walk up the process tree, which can change meanwhile. */
#define MAX_ANCESTORS 64

typedef struct GroupPath {
    char text[FAMILY_NAME_SIZE + 32];
} GroupPath;

typedef void (*Visitor)(pid_t pid, int process, void *userdata);

void family_name(const Family *family, char name[FAMILY_NAME_SIZE]) {
    snprintf(name, FAMILY_NAME_SIZE, PREFIX "%" PRIu64, family->id);
}

uint64_t family_parse_name(const char *name) {
    size_t length = strlen(PREFIX);
    char *end;

    if (strncmp(name, PREFIX, length) != 0 || !isdigit((unsigned char)name[length]))
        return 0;
    uint64_t family_id = strtoull(name + length, &end, 10);
    return (*end == '\0' || *end == '.') && family_id <= INT64_MAX ? family_id : 0;
}

static const char *family_file(const Family *family, const char *file, GroupPath *path) {
    snprintf(path->text, sizeof(path->text), PREFIX "%" PRIu64 "/%s", family->id, file);
    return path->text;
}

static uint64_t read_key(const Family *family, const char *file, const char *key) {
    char text[4096];
    GroupPath path;

    file_read(family->tree->fd, family_file(family, file, &path), text, sizeof(text));
    return keyed_number(text, key);
}

int family_set(const Family *family, const char *file, int64_t value) {
    GroupPath path;

    if (!family->tree)
        return -EOPNOTSUPP;
    return file_write_number(family->tree->fd, family_file(family, file, &path), value);
}

char *family_location(const Family *family) {
    if (!family->tree)
        return xasprintf("/proc/%d", family->leader);
    return xasprintf("%s/" PREFIX "%" PRIu64, family->tree->directory, family->id);
}

bool family_location_is_alive(const char *location) {
    return access(location, F_OK) == 0 || errno != ENOENT;
}

static bool cgroup_includes(const Family *family, int process) {
    _free_ char *actual = proc_cgroup(process);
    _free_ char *own = xasprintf("%s/" PREFIX "%" PRIu64, family->tree->path, family->id);
    size_t length = strlen(own);

    return actual && strncmp(actual, own, length) == 0 && (actual[length] == '\0' || actual[length] == '/');
}

bool family_includes(const Family *family, pid_t pid) {
    ProcStat stat = {.parent = pid};

    if (family->tree) {
        _close_ int process = proc_open(pid);
        return process >= 0 && cgroup_includes(family, process);
    }
    for (int i = 0; i < MAX_ANCESTORS && family->leader > 0 && proc_stat(stat.parent, &stat) == 0; i++)
        if (stat.session == family->leader)
            return true;
    return false;
}

bool family_is_empty(const Family *family) {
    if (family->tree)
        return read_key(family, "cgroup.events", "populated") == 0;
    return family->leader <= 0 || kill(-family->leader, 0) < 0;
}

bool family_saw_oom_kill(const Family *family) {
    return family->tree && family->tree->has_memory && read_key(family, "memory.events", "oom_kill") > 0;
}

/* Membership is checked once /proc/PID is open, so a pid that was reused meanwhile is left alone. */
static void visit_cgroup(const Family *family, pid_t except, Visitor visit, void *userdata) {
    GroupPath path;
    char line[16];

    _close_ int fd =
        openat(family->tree->fd, family_file(family, "cgroup.procs", &path), O_RDONLY | O_CLOEXEC);
    FILE *processes = fd < 0 ? NULL : fdopen(fd, "r");
    if (!processes)
        return;
    fd_take(&fd);

    while (fgets(line, sizeof(line), processes)) {
        pid_t pid = strtol(line, NULL, 10);
        _close_ int process = pid == except ? -1 : proc_open(pid);

        if (process >= 0 && cgroup_includes(family, process))
            visit(pid, process, userdata);
    }
    fclose(processes);
}

static void visit_session(const Family *family, pid_t except, Visitor visit, void *userdata) {
    _cleanup_(directory_close) DIR *listing = directory_open(AT_FDCWD, "/proc");

    for (struct dirent *entry; listing && (entry = readdir(listing));) {
        pid_t pid = strtol(entry->d_name, NULL, 10);
        if (pid <= 0 || pid == except || getsid(pid) != family->leader)
            continue;

        _close_ int process = proc_open(pid);
        if (process >= 0 && getsid(pid) == family->leader)
            visit(pid, process, userdata);
    }
}

static void visit_members(const Family *family, pid_t except, Visitor visit, void *userdata) {
    if (family->tree)
        visit_cgroup(family, except, visit, userdata);
    else if (family->leader > 0)
        visit_session(family, except, visit, userdata);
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

uint64_t family_memory(const Family *family) {
    uint64_t bytes = 0;

    /* Not memory.current: the page cache outlives the host. */
    if (family->tree && family->tree->has_memory)
        return read_key(family, "memory.stat", "anon") + read_key(family, "memory.stat", "shmem");
    visit_members(family, 0, add_memory, &bytes);
    return bytes;
}

int family_move_leader(const Family *family, int value) {
    char name[FAMILY_NAME_SIZE];

    family_name(family, name);
    if (mkdirat(family->tree->fd, name, 0755) < 0 && errno != EEXIST)
        return -errno;
    return family_set(family, "cgroup.procs", family->leader);
}

static void kill_member(pid_t pid, int process, void *userdata) {
    _close_ int pidfd = openat(process, ".", O_RDONLY | O_DIRECTORY | O_CLOEXEC);

    pidfd_send_signal(pidfd, SIGKILL, NULL, 0);
}

int family_kill(const Family *family, int value) {
    if (!family->tree)
        return family->leader > 0 && kill(-family->leader, SIGKILL) < 0 ? -errno : 0;

    /* Before Linux 5.14 there is no such file. The caller repeats until the group is empty. */
    if (family_set(family, "cgroup.kill", 1) < 0)
        visit_members(family, 0, kill_member, NULL);
    return 0;
}

int family_remove(const Family *family, int value) {
    char name[FAMILY_NAME_SIZE];

    family_name(family, name);
    return cgroup_remove(family->tree->fd, name);
}

int family_freeze(const Family *family, int frozen) {
    return family_set(family, "cgroup.freeze", frozen);
}

static void set_oom_score(pid_t pid, int process, void *userdata) {
    proc_set_oom_score(process, *(int *)userdata);
}

int family_set_followers_oom_score(const Family *family, int score) {
    visit_members(family, family->leader, set_oom_score, &score);
    return 0;
}
