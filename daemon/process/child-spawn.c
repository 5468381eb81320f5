/*
 * Making children. A package's zygote runs the package's code, so nothing that arrives on a socket here is
 * believed: the pid comes from the kernel, and is checked to be a new child of ours from that zygote.
 */

#include <assert.h>
#include <fcntl.h>
#include <signal.h>
#include <spawn.h>
#include <sys/socket.h>

#include "common/base/loop.h"
#include "common/base/procfs.h"
#include "common/protocol/zygote.h"
#include "daemon/process/child.h"

int child_send(Child *child, const void *message, size_t size, const int *fds, size_t n_fds) {
    union {
        struct cmsghdr header;
        char space[CMSG_SPACE(FORK_FD_COUNT * sizeof(int))];
    } control = {.space = {0}};
    struct msghdr header = {.msg_iov = &(struct iovec){(void *)message, size}, .msg_iovlen = 1};

    assert(n_fds <= FORK_FD_COUNT);
    if (!child->control)
        return -EPIPE;
    if (n_fds > 0) {
        control.header.cmsg_len = CMSG_LEN(n_fds * sizeof(int));
        control.header.cmsg_level = SOL_SOCKET;
        control.header.cmsg_type = SCM_RIGHTS;
        memcpy(CMSG_DATA(&control.header), fds, n_fds * sizeof(int));
        header.msg_control = &control;
        header.msg_controllen = CMSG_SPACE(n_fds * sizeof(int));
    }
    if (sendmsg(sd_event_source_get_io_fd(child->control), &header, MSG_DONTWAIT | MSG_NOSIGNAL) < 0)
        return errno == ECONNRESET || errno == ECONNREFUSED ? -EPIPE : -errno;
    return 0;
}

static void become_spare(Child *child) {
    /* The pid is ours until we reap it, so this opens the right process. */
    int r = child_watch(child, pidfd_open(child->family.leader, 0));

    if (r == 0 && !child->family.tree)
        r = supervisor_record_leader(child->supervisor, &child->family, child->start_time);
    if (r < 0)
        child_fail(child, "Cannot watch the process: %s", strerror(-r));
    if (child->killed)
        return;

    child->cpu_weight = CPU_WEIGHT_DEFAULT;
    if (child->origin.id == 0)
        child->oom_score = child->supervisor->oom_score;
    child_set_oom_score(child, 0);
    if (child->owner)
        child->owner->ready(child->userdata, child);
}

static void on_moved(void *userdata, int result) {
    Child *child = userdata;
    Supervisor *supervisor = child->supervisor;

    assert(child->state == CHILD_MOVING);
    child->state = CHILD_ALIVE;
    if (result < 0)
        child_fail(child, "Cannot put the process in its cgroup: %s", strerror(-result));
    become_spare(child);
    supervisor_reap(supervisor);
}

static bool is_new_spare(const Child *child, const struct ucred *sender, const ProcStat *stat) {
    Child *known;

    HASH_FIND(pid_handle, child->supervisor->by_pid, &sender->pid, sizeof(pid_t), known);
    if (known || stat->parent != getpid() || stat->session != sender->pid || sender->uid != child->uid)
        return false;
    return !child->origin.tree || family_includes(&child->origin, sender->pid);
}

static void on_ready(Child *child, const struct ucred *sender) {
    ProcStat stat = {0};

    if (proc_stat(sender->pid, &stat) < 0 || !is_new_spare(child, sender, &stat)) {
        child_fail(child, "The zygote's answer came from a process that is not its new child");
        return;
    }
    child->start_time = stat.start_time;
    child_set_pid(child, sender->pid);

    if (!child->family.tree || family_includes(&child->family, sender->pid)) {
        become_spare(child);
        return;
    }
    child->state = CHILD_MOVING;
    worker_submit(child->supervisor->worker, &(WorkerJob){.run = family_move_leader,
                                                          .family = child->family,
                                                          .done = on_moved,
                                                          .userdata = child});
}

void child_read_report(Child *child) {
    char report[REPORT_MAX + 1];
    /* No room for descriptors, so the kernel drops any that are sent. */
    union {
        struct cmsghdr header;
        char space[CMSG_SPACE(sizeof(struct ucred))];
    } control = {.space = {0}};
    struct msghdr message = {
        .msg_iov = &(struct iovec){report, REPORT_MAX},
        .msg_iovlen = 1,
        .msg_control = &control,
        .msg_controllen = sizeof(control),
    };
    struct ucred sender;

    if (!child->control)
        return;

    /* If the child left something unread, that error comes before its last words. */
    int fd = sd_event_source_get_io_fd(child->control);
    ssize_t size = recvmsg(fd, &message, MSG_DONTWAIT | MSG_CMSG_CLOEXEC);
    if (size < 0 && errno == ECONNRESET)
        size = recvmsg(fd, &message, MSG_DONTWAIT | MSG_CMSG_CLOEXEC);
    if (size < 0 && errno == EAGAIN)
        return;

    if (size == 1 && report[0] == REPORT_READY && child->state == CHILD_FORKING &&
        control.header.cmsg_type == SCM_CREDENTIALS) {
        memcpy(&sender, CMSG_DATA(&control.header), sizeof(sender));
        on_ready(child, &sender);
        return;
    }

    source_clear(&child->control);
    if (size > 1 && report[0] == REPORT_FAILED) {
        report[size] = '\0';
        _free_ char *text = text_clip(report + 1, REPORT_MAX);
        child_fail(child, "%s", text);
    } else if (child->state == CHILD_FORKING) {
        child_fail(child, "The zygote did not fork");
    }
}

static int on_control(sd_event_source *source, int fd, uint32_t events, void *userdata) {
    child_read_report(userdata);
    return 0;
}

/* Returns the child's end. */
static int open_control(Child *child) {
    int ends[2];

    if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends) < 0)
        return -errno;
    _close_ int theirs = ends[1];
    int r = watch(child->supervisor->event, &child->control, ends[0], on_control, child);
    if (r < 0)
        return r;
    if (setsockopt(ends[0], SOL_SOCKET, SO_PASSCRED, &(int){1}, sizeof(int)) < 0)
        return -errno;
    return fd_take(&theirs);
}

static int send_order(Child *zygote, Child *child) {
    Supervisor *supervisor = child->supervisor;
    ForkOrder order = {.version = PROTOCOL_VERSION};
    int output[2];

    _close_ int control = open_control(child);
    if (control < 0)
        return control;
    int r = output_create(supervisor->event, supervisor->directory, &child->family, output, &child->output);
    if (r < 0)
        return r;

    int fds[FORK_FD_COUNT] = {control, output[0], output[1], supervisor->tree ? supervisor->tree->fd : -1};
    bool trusted = zygote->family.id == 0;
    family_name(&child->family, order.cgroup);
    r = child_send(zygote, &order, sizeof(order), fds,
                   supervisor->tree && trusted ? FORK_FD_COUNT : FORK_FD_CGROUPS);
    close(output[0]);
    close(output[1]);
    return r;
}

int child_fork(Child *zygote, Child **ret) {
    if (!zygote->control)
        return -EPIPE;

    Child *child = child_new(zygote->supervisor, ++zygote->supervisor->last_family_id);
    child->origin = zygote->family;
    child->uid = zygote->uid;

    int r = send_order(zygote, child);
    if (r < 0) {
        child_discard(child);
        return r;
    }
    *ret = child;
    return 0;
}

static int spawn(const char *path, char *const *environment, int control, pid_t *pid) {
    posix_spawn_file_actions_t files;
    posix_spawnattr_t attributes;
    sigset_t all, none;

    sigfillset(&all);
    sigemptyset(&none);
    posix_spawnattr_init(&attributes);
    posix_spawnattr_setflags(&attributes,
                             POSIX_SPAWN_SETSID | POSIX_SPAWN_SETSIGDEF | POSIX_SPAWN_SETSIGMASK);
    posix_spawnattr_setsigdefault(&attributes, &all);
    posix_spawnattr_setsigmask(&attributes, &none);
    posix_spawn_file_actions_init(&files);

    int r = posix_spawn_file_actions_adddup2(&files, control, CONTROL_FD);
    r = r ?: posix_spawn_file_actions_addopen(&files, STDIN_FILENO, "/dev/null", O_RDONLY, 0);
    r = r ?: posix_spawn_file_actions_addopen(&files, STDOUT_FILENO, "/dev/null", O_WRONLY, 0);
    r = r ?: posix_spawn(pid, path, &files, &attributes, (char *[]){ZYGOTE_NAME, NULL}, environment);

    posix_spawn_file_actions_destroy(&files);
    posix_spawnattr_destroy(&attributes);
    return -r;
}

int child_spawn_zygote(Supervisor *supervisor, char *const *environment, Child **ret) {
    _free_ char *path = xasprintf("%s/" ZYGOTE_NAME, supervisor->settings->pkglibdir);
    Child *child = child_new(supervisor, 0);
    ProcStat stat = {0};
    pid_t pid = 0;

    _close_ int control = open_control(child);
    int r = control < 0 ? control : spawn(path, environment, control, &pid);
    if (r == 0) {
        child_set_pid(child, pid);
        proc_stat(pid, &stat);
        child->start_time = stat.start_time;
        r = child_watch(child, pidfd_open(pid, 0));
    }
    if (r < 0) {
        child_discard(child);
        return r;
    }
    *ret = child;
    return 0;
}
