#include "common/base/procfs.h"

#include <fcntl.h>
#include <inttypes.h>
#include <limits.h>
#include <linux/oom.h>
#include <stdio.h>
#include <sys/ioctl.h>

int file_read(int directory, const char *path, char *text, size_t size) {
    _close_ int fd = openat(directory, path, O_RDONLY | O_CLOEXEC);
    ssize_t length = fd < 0 ? -1 : read(fd, text, size - 1);

    text[length < 0 ? 0 : length] = '\0';
    return length < 0 ? -errno : 0;
}

int file_write(int directory, const char *path, const char *text) {
    _close_ int fd = openat(directory, path, O_WRONLY | O_CLOEXEC);

    return fd < 0 || write(fd, text, strlen(text)) < 0 ? -errno : 0;
}

int file_write_number(int directory, const char *path, int64_t number) {
    char text[24];

    snprintf(text, sizeof(text), "%" PRIi64, number);
    return file_write(directory, path, text);
}

DIR *directory_open(int directory, const char *path) {
    _close_ int fd = openat(directory, path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    DIR *listing = fd < 0 ? NULL : fdopendir(fd);

    if (listing)
        fd_take(&fd);
    return listing;
}

void directory_close(DIR **listing) {
    if (*listing)
        closedir(*listing);
}

uint64_t keyed_number(const char *text, const char *key) {
    size_t length = strlen(key);

    for (const char *line = text; line; line = strchr(line, '\n'), line += line != NULL)
        if (strncmp(line, key, length) == 0 && (line[length] == ' ' || line[length] == '\t'))
            return strtoull(line + length, NULL, 10);
    return 0;
}

bool has_word(const char *text, const char *word) {
    for (size_t length; *text; text += length + (text[length] != '\0')) {
        length = strcspn(text, " \n");
        if (length == strlen(word) && memcmp(text, word, length) == 0)
            return true;
    }
    return false;
}

int proc_open(pid_t pid) {
    char path[32];

    snprintf(path, sizeof(path), "/proc/%d", pid);
    int fd = open(path, O_PATH | O_DIRECTORY | O_CLOEXEC);
    return fd < 0 ? -errno : fd;
}

int proc_parse_stat(const char *text, ProcStat *ret) {
    enum {
        STATE = 3,
        PARENT = 4,
        SESSION = 6,
        START_TIME = 22,
        EXIT_CODE = 52
    };
    uint64_t fields[EXIT_CODE + 1] = {0};
    size_t count = STATE;

    /* The process chooses its own name, parentheses and all. */
    const char *state = strrchr(text, ')');
    if (!state || state[1] != ' ' || state[2] == '\0')
        return -EINVAL;
    state += 2;

    for (const char *space = strchr(state, ' '); space && count < EXIT_CODE; space = strchr(space + 1, ' '))
        fields[++count] = strtoull(space, NULL, 10);
    if (count < START_TIME)
        return -EINVAL;

    *ret = (ProcStat){*state, fields[PARENT], fields[SESSION], fields[START_TIME], fields[EXIT_CODE]};
    return 0;
}

int proc_stat(pid_t pid, ProcStat *ret) {
    char path[32], text[1280];

    snprintf(path, sizeof(path), "/proc/%d/stat", pid);
    int r = file_read(AT_FDCWD, path, text, sizeof(text));
    return r < 0 ? r : proc_parse_stat(text, ret);
}

pid_t proc_parent(pid_t pid) {
    ProcStat stat = {0};

    return proc_stat(pid, &stat) < 0 ? 0 : stat.parent;
}

char *proc_cgroup(int process) {
    char text[2 * PATH_MAX] = "\n";

    if (file_read(process, "cgroup", text + 1, sizeof(text) - 1) < 0)
        return NULL;
    const char *line = strstr(text, "\n0::/");
    return line ? xasprintf("%.*s", (int)strcspn(line + 4, "\n"), line + 4) : NULL;
}

int proc_set_oom_score(int process, int value) {
    for (;;) {
        int r = file_write_number(process, "oom_score_adj", value);

        if (r != -EACCES || value >= OOM_SCORE_ADJ_MAX)
            return r;
        value = value / 100 * 100 + 100;
    }
}

/* struct pidfd_info of Linux 6.15, which keeps the status of a process that has been reaped. */
typedef struct PidfdInfo {
    uint64_t mask;
    uint64_t cgroup_id;
    uint32_t ids[11];
    int32_t exit_code;
} PidfdInfo;

#define PIDFD_REQUEST_INFO _IOWR(0xFF, 11, PidfdInfo)
#define PIDFD_MASK_EXIT (1U << 3)

bool proc_foreign_exit(int pidfd, pid_t pid, uint64_t start_time, int *wait_status) {
    PidfdInfo info = {.mask = PIDFD_MASK_EXIT};
    ProcStat stat = {0};

    /* A zombie's status also reads 0 for one who may not know it. */
    if (proc_stat(pid, &stat) == 0 && stat.start_time == start_time && stat.state == 'Z' &&
        (stat.wait_status != 0 || geteuid() == 0)) {
        *wait_status = stat.wait_status;
        return true;
    }
    if (ioctl(pidfd, PIDFD_REQUEST_INFO, &info) == 0 && (info.mask & PIDFD_MASK_EXIT)) {
        *wait_status = info.exit_code;
        return true;
    }
    return false;
}
