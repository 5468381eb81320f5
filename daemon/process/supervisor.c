#include "daemon/process/supervisor.h"

#include <fcntl.h>
#include <inttypes.h>
#include <signal.h>
#include <stdio.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/wait.h>

#include "common/base/loop.h"
#include "common/base/procfs.h"
#include "daemon/log.h"
#include "daemon/process/child.h"

/* How long an exiting daemon waits for what it killed. */
#define FINAL_WAIT_STEP USEC_PER_MSEC
#define FINAL_WAIT_STEPS 2000

/* The kernel's usual ceiling, for a hard limit of "infinity". */
#define MOST_OPEN_FILES (1024 * 1024)

/* Four for each of a thousand hosts. */
#define EXPECTED_OPEN_FILES 4096

typedef struct LeaderName {
    char text[FAMILY_NAME_SIZE + 4];
} LeaderName;

static const char *leader_name(const Family *family, LeaderName *name) {
    char base[FAMILY_NAME_SIZE];

    family_name(family, base);
    snprintf(name->text, sizeof(name->text), "%s.pid", base);
    return name->text;
}

int supervisor_record_leader(Supervisor *supervisor, const Family *family, uint64_t start_time) {
    LeaderName name;
    _close_ int fd = openat(supervisor->directory, leader_name(family, &name),
                            O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0600);

    if (fd < 0 || dprintf(fd, "pid %d\nstart_time %" PRIu64 "\n", family->leader, start_time) < 0)
        return -errno;
    return 0;
}

static HostIdentity recorded_leader(Supervisor *supervisor, uint64_t family_id) {
    LeaderName name;
    char text[128];

    file_read(supervisor->directory, leader_name(&(Family){.id = family_id}, &name), text, sizeof(text));
    return (HostIdentity){
        .pid = keyed_number(text, "pid"),
        .start_time = keyed_number(text, "start_time"),
        .family_id = family_id,
    };
}

void supervisor_remove_slot(Supervisor *supervisor, const Family *family) {
    LeaderName name;

    output_unlink(supervisor->directory, family);
    if (!family->tree)
        unlinkat(supervisor->directory, leader_name(family, &name), 0);
    else if (supervisor->worker)
        worker_submit(supervisor->worker, &(WorkerJob){.run = family_remove, .family = *family});
    else
        family_remove(family, 0);
}

static void each_family_on_disk(Supervisor *supervisor,
                                void (*visit)(Supervisor *supervisor, uint64_t family_id)) {
    int directories[] = {supervisor->directory, supervisor->tree ? supervisor->tree->fd : -1};

    for (size_t i = 0; i < ELEMENTS(directories); i++) {
        _cleanup_(directory_close) DIR *listing = directory_open(directories[i], ".");

        for (struct dirent *entry; listing && (entry = readdir(listing));) {
            uint64_t family_id = family_parse_name(entry->d_name);
            if (family_id != 0)
                visit(supervisor, family_id);
        }
    }
}

static void reserve_family_id(Supervisor *supervisor, uint64_t family_id) {
    if (family_id > supervisor->last_family_id)
        supervisor->last_family_id = family_id;
}

static void end_if_unknown(Supervisor *supervisor, uint64_t family_id) {
    Child *child;

    HASH_FIND(family_handle, supervisor->by_family, &family_id, sizeof(family_id), child);
    if (!child) {
        HostIdentity identity = recorded_leader(supervisor, family_id);
        child_discard(child_adopt(supervisor, &identity));
    }
}

void supervisor_sweep(Supervisor *supervisor) {
    each_family_on_disk(supervisor, end_if_unknown);
}

void supervisor_reap(Supervisor *supervisor) {
    for (;;) {
        siginfo_t info = {0};
        Child *child;

        if (waitid(P_ALL, 0, &info, WEXITED | WNOHANG | WNOWAIT) < 0 || info.si_pid == 0)
            return;

        HASH_FIND(pid_handle, supervisor->by_pid, &info.si_pid, sizeof(pid_t), child);
        if (!child)
            waitid(P_PID, info.si_pid, &info, WEXITED | WNOHANG);
        else if (child->state != CHILD_MOVING)
            child_exited(child);
        else
            return; /* The worker is about to use that pid. The end of the move brings us back. */
    }
}

static int on_sigchld(sd_event_source *source, const struct signalfd_siginfo *info, void *userdata) {
    supervisor_reap(userdata);
    return 0;
}

static int become_reaper(Supervisor *supervisor) {
    sigset_t signals;

    sigemptyset(&signals);
    sigaddset(&signals, SIGCHLD);
    pthread_sigmask(SIG_BLOCK, &signals, NULL);
    if (signal(SIGCHLD, SIG_DFL) == SIG_ERR || prctl(PR_SET_CHILD_SUBREAPER, 1UL) < 0)
        return -errno;
    return sd_event_add_signal(supervisor->event, &supervisor->sigchld, SIGCHLD, on_sigchld, supervisor);
}

static void raise_open_files_limit(void) {
    struct rlimit files;

    if (getrlimit(RLIMIT_NOFILE, &files) == 0) {
        files.rlim_cur = files.rlim_max < MOST_OPEN_FILES ? files.rlim_max : MOST_OPEN_FILES;
        setrlimit(RLIMIT_NOFILE, &files);
    }
}

/* In a process with threads, each doubling of the descriptor table waits out an RCU grace period. */
static int grow_descriptor_table(const Family *family, int size) {
    _close_ int any = open("/", O_PATH | O_CLOEXEC);
    _close_ int last = fcntl(any, F_DUPFD_CLOEXEC, size - 1);

    return last < 0 ? -errno : 0;
}

static char *directory_path(const Supervisor *supervisor) {
    return xasprintf("%s/hosts", supervisor->settings->runtime_dir);
}

static int open_directory(Supervisor *supervisor) {
    _free_ char *path = directory_path(supervisor);
    struct stat status;

    if (mkdir(path, 0700) < 0 && errno != EEXIST)
        return -errno;
    _close_ int fd = open(path, O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC);
    if (fd < 0 || fstat(fd, &status) < 0)
        return -errno;

    /* What it holds decides which processes are killed. */
    if (status.st_uid != geteuid())
        return -EPERM;
    if (fchmod(fd, 0700) < 0)
        return -errno;
    supervisor->directory = fd_take(&fd);
    return 0;
}

int supervisor_init(Supervisor *supervisor, sd_event *event, const LauncherSettings *settings) {
    char text[16];

    *supervisor = (Supervisor){.event = event, .settings = settings, .directory = -1};
    raise_open_files_limit();
    file_read(AT_FDCWD, "/proc/self/oom_score_adj", text, sizeof(text));
    supervisor->oom_score = strtol(text, NULL, 10);

    int r = open_directory(supervisor);
    if (r < 0) {
        log_error("Cannot use %s/hosts: %s", settings->runtime_dir, strerror(-r));
        return r;
    }
    if ((r = become_reaper(supervisor)) < 0 || (r = worker_new(event, &supervisor->worker)) < 0)
        return r;
    worker_submit(supervisor->worker,
                  &(WorkerJob){.run = grow_descriptor_table, .value = EXPECTED_OPEN_FILES});

    supervisor->tree =
        cgroup_tree_open(settings->runtime_dir, supervisor->directory, settings->config->cgroups);
    each_family_on_disk(supervisor, reserve_family_id);
    return 0;
}

static bool bury_killed(Supervisor *supervisor) {
    Child *child, *next;
    bool all = true;

    HASH_ITER(family_handle, supervisor->by_family, child, next)
        if (child->killed && !child_bury(child))
            all = false;
    return all;
}

void supervisor_deinit(Supervisor *supervisor, bool everything) {
    Child *child, *next;

    supervisor->worker = worker_free(supervisor->worker);
    if (everything) {
        supervisor_sweep(supervisor);
        HASH_ITER(family_handle, supervisor->by_family, child, next)
            child_discard(child);
    }

    /* Any other zombie is left to the next daemon, which may be this process and may want its status. */
    for (int i = 0; i < FINAL_WAIT_STEPS && !bury_killed(supervisor); i++) {
        usleep(FINAL_WAIT_STEP);
        if (everything)
            supervisor_reap(supervisor);
    }
    HASH_ITER(family_handle, supervisor->by_family, child, next)
        child_free(child);

    if (everything) {
        _free_ char *path = directory_path(supervisor);
        int r = supervisor->tree ? cgroup_remove(AT_FDCWD, supervisor->tree->directory) : 0;

        supervisor_reap(supervisor);
        if (r < 0)
            log_warning("Cannot remove %s: %s", supervisor->tree->directory, strerror(-r));
        else
            unlinkat(supervisor->directory, CGROUP_LINK, 0);
        rmdir(path);
    }
    supervisor->tree = cgroup_tree_free(supervisor->tree);
    source_clear(&supervisor->sigchld);
    fd_close(&supervisor->directory);
}
