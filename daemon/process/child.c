#include "daemon/process/child.h"

#include <assert.h>
#include <fcntl.h>
#include <signal.h>
#include <sys/wait.h>

#include "common/base/loop.h"
#include "common/base/procfs.h"
#include "daemon/log.h"

/* Polling finds an empty group sooner than cgroup.events, whose notices are 10 ms apart at best. */
#define DRAIN_FIRST_DELAY 250
#define DRAIN_LAST_DELAY USEC_PER_SEC

Child *child_new(Supervisor *supervisor, uint64_t family_id) {
    Child *child = NEW(Child);

    child->supervisor = supervisor;
    child->family = (Family){.tree = family_id != 0 ? supervisor->tree : NULL, .id = family_id};
    child->uid = geteuid();
    child->oom_score = child->cpu_weight = CHILD_UNKNOWN;
    HASH_ADD(family_handle, supervisor->by_family, family.id, sizeof(uint64_t), child);
    return child;
}

static void forget_pid(Child *child) {
    if (child->state == CHILD_MOVING || child->state == CHILD_ALIVE)
        HASH_DELETE(pid_handle, child->supervisor->by_pid, child);
    child->state = CHILD_DRAINING;
    source_clear(&child->pidfd);
    source_clear(&child->control);
    source_clear(&child->followers_timer);
}

void child_free(Child *child) {
    forget_pid(child);
    HASH_DELETE(family_handle, child->supervisor->by_family, child);
    source_clear(&child->drain_timer);
    output_free(child->output);
    free(child->failure);
    free(child);
}

void child_set_owner(Child *child, const ChildOwner *owner, void *userdata) {
    child->owner = owner;
    child->userdata = userdata;
}

/* The count includes victims that the host survived. 128 + SIGKILL is how a shell passes that signal on. */
static bool ran_out_of_memory(const Child *child) {
    bool plausible = child->code == 0 || child->status == (child->code == CLD_EXITED ? 128 : 0) + SIGKILL;

    return !child->killed && plausible && family_saw_oom_kill(&child->family);
}

static void finish(Child *child) {
    _free_ char *output = output_finish(child->output);
    HostExit exit = {
        .failure = child->failure,
        .code = child->code,
        .status = child->status,
        .out_of_memory = ran_out_of_memory(child),
        .output = output,
    };

    assert(child->state == CHILD_DRAINING);
    if (child->family.id != 0)
        supervisor_remove_slot(child->supervisor, &child->family);
    if (child->owner)
        child->owner->gone(child->userdata, child, &exit);
    child_free(child);
}

static int on_drain_timer(sd_event_source *source, uint64_t now, void *userdata) {
    Child *child = userdata;
    bool last = child->drain_delay >= DRAIN_LAST_DELAY;

    /* A process group also counts zombies, which a container's init may never reap. */
    if (family_is_empty(&child->family) || (last && !child->family.tree)) {
        finish(child);
        return 0;
    }

    if (child->family.tree)
        worker_submit(child->supervisor->worker, &(WorkerJob){.run = family_kill, .family = child->family});
    if (!last) {
        child->drain_delay = child->drain_delay * 2 ?: DRAIN_FIRST_DELAY;
        if (child->drain_delay >= DRAIN_LAST_DELAY && child->family.tree)
            log_warning("What process %d left behind is slow to die; still waiting", child->family.leader);
    }
    timer_start(child->supervisor->event, &child->drain_timer, child->drain_delay, on_drain_timer, child);
    return 0;
}

static void drain(Child *child) {
    forget_pid(child);
    timer_start(child->supervisor->event, &child->drain_timer, 0, on_drain_timer, child);
}

static void collect_status(Child *child) {
    int pidfd = child->pidfd ? sd_event_source_get_io_fd(child->pidfd) : -1;
    siginfo_t info = {0};
    int status;

    /* Only our own children are ever without a pidfd. */
    int r = waitid(pidfd >= 0 ? P_PIDFD : P_PID, pidfd >= 0 ? pidfd : child->family.leader, &info,
                   WEXITED | WNOHANG);
    if (r == 0 && info.si_pid != 0) {
        child->code = info.si_code;
        child->status = info.si_status;
    } else if (proc_foreign_exit(pidfd, child->family.leader, child->start_time, &status)) {
        child->code = WIFEXITED(status) ? CLD_EXITED : WCOREDUMP(status) ? CLD_DUMPED : CLD_KILLED;
        child->status = WIFEXITED(status) ? WEXITSTATUS(status) : WTERMSIG(status);
    }
}

void child_exited(Child *child) {
    child_read_report(child);

    /* Until the leader is reaped, no other process group can have its number. */
    if (!child->family.tree)
        family_kill(&child->family, 0);
    collect_status(child);
    drain(child);
}

static int on_pidfd(sd_event_source *source, int fd, uint32_t events, void *userdata) {
    child_exited(userdata);
    return 0;
}

void child_set_pid(Child *child, pid_t pid) {
    assert(child->state == CHILD_FORKING && pid > 0);
    child->family.leader = pid;
    child->state = CHILD_ALIVE;
    HASH_ADD(pid_handle, child->supervisor->by_pid, family.leader, sizeof(pid_t), child);
}

int child_watch(Child *child, int pidfd) {
    return pidfd < 0 ? -errno : watch(child->supervisor->event, &child->pidfd, pidfd, on_pidfd, child);
}

Child *child_adopt(Supervisor *supervisor, const HostIdentity *identity) {
    Child *child = child_new(supervisor, identity->family_id), *namesake;
    ProcStat stat = {0};

    if (identity->family_id > supervisor->last_family_id)
        supervisor->last_family_id = identity->family_id;
    child->start_time = identity->start_time;
    child->uid = identity->uid;

    /* The pidfd comes first: if the start time then matches, it is of the right process. */
    _close_ int pidfd = identity->pid > 1 ? pidfd_open(identity->pid, 0) : -1;
    bool vacant = identity->pid > 1 && pidfd < 0 && errno == ESRCH;
    HASH_FIND(pid_handle, supervisor->by_pid, &identity->pid, sizeof(pid_t), namesake);
    bool found = pidfd >= 0 && !namesake && proc_stat(identity->pid, &stat) == 0 &&
                 stat.start_time == identity->start_time;

    /* A group without its leader is the host's only on the evidence that somebody still has its output. */
    if (!child->family.tree && vacant && output_is_held(supervisor->directory, &child->family)) {
        child->family.leader = identity->pid;
        family_kill(&child->family, 0);
    }

    int r = output_open(supervisor->event, supervisor->directory, &child->family, &child->output);
    if (r < 0 && found)
        log_warning("Cannot read the output of process %d: %s", identity->pid, strerror(-r));
    if (found && child_watch(child, fd_take(&pidfd)) == 0) {
        child_set_pid(child, identity->pid);
        child->frozen = child->family.tree != NULL;
        child_set_frozen(child, false);
    } else {
        drain(child);
    }
    return child;
}

bool child_is_stopped(const Child *child) {
    siginfo_t info = {0};

    return child->state == CHILD_ALIVE &&
           waitid(P_PID, child->family.leader, &info, WSTOPPED | WNOHANG | WNOWAIT) == 0 && info.si_pid != 0;
}

void child_kill(Child *child) {
    switch (child->state) {
    case CHILD_FORKING:
        /* If it exists, it exits when its socket closes. */
        drain(child);
        break;
    case CHILD_MOVING:
    case CHILD_ALIVE:
        /* To kill(), any other number means a whole group. */
        assert(child->family.leader > 0);
        if (child->pidfd)
            pidfd_send_signal(sd_event_source_get_io_fd(child->pidfd), SIGKILL, NULL, 0);
        else
            kill(child->family.leader, SIGKILL);
        break;
    case CHILD_DRAINING:
        return;
    }
    child->killed = true;
}

Child *child_discard(Child *child) {
    if (child) {
        child_set_owner(child, NULL, NULL);
        child_kill(child);
        child->killed = true;
    }
    return NULL;
}

void child_fail(Child *child, const char *format, ...) {
    va_list arguments;

    va_start(arguments, format);
    if (!child->failure)
        child->failure = xvasprintf(format, arguments);
    va_end(arguments);
    child_kill(child);
}

bool child_bury(Child *child) {
    ProcStat stat = {0};

    if (child->state == CHILD_MOVING)
        child->state = CHILD_ALIVE;
    if (child->state == CHILD_ALIVE) {
        if (proc_stat(child->family.leader, &stat) == 0 && stat.start_time == child->start_time &&
            stat.state != 'Z')
            return false;
        child_exited(child);
    }
    if (child->family.tree && !family_is_empty(&child->family)) {
        family_kill(&child->family, 0);
        return false;
    }
    child_set_owner(child, NULL, NULL);
    finish(child);
    return true;
}
