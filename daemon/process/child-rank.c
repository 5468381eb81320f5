/* What importance means to the kernel. A value that has not changed is not written. */

#include "common/base/loop.h"
#include "common/base/procfs.h"
#include "daemon/log.h"
#include "daemon/process/child.h"

/* A host's score changes twice for each callback. What it forked catches up afterwards, off the loop. */
#define FOLLOWERS_DELAY (10 * USEC_PER_MSEC)

static int on_followers_timer(sd_event_source *source, uint64_t now, void *userdata) {
    Child *child = userdata;

    worker_submit(child->supervisor->worker, &(WorkerJob){.run = family_set_followers_oom_score,
                                                          .family = child->family,
                                                          .value = child->oom_score});
    return 0;
}

void child_set_oom_score(Child *child, int score) {
    if (child->state != CHILD_ALIVE || !child->pidfd || score == child->oom_score)
        return;
    child->oom_score = score;

    /* An adopted host is not our child, so only its pidfd can say that the pid is still its own. */
    _close_ int process = proc_open(child->family.leader);
    if (process < 0 || pidfd_send_signal(sd_event_source_get_io_fd(child->pidfd), 0, NULL, 0) < 0)
        return;
    int r = proc_set_oom_score(process, score);
    if (r < 0 && r != -ESRCH && r != -ENOENT)
        log_debug("Cannot set the OOM score of process %d: %s", child->family.leader, strerror(-r));

    if (!timer_is_running(child->followers_timer))
        timer_start(child->supervisor->event, &child->followers_timer, FOLLOWERS_DELAY, on_followers_timer,
                    child);
}

int launcher_cpu_weight(int importance) {
    if (importance <= 200)
        return CPU_WEIGHT_DEFAULT;
    if (importance <= 500)
        return 50;
    return importance < 900 ? 20 : 5;
}

void child_set_cpu_importance(Child *child, int importance) {
    int weight = launcher_cpu_weight(importance);

    if (!child->family.tree || !child->family.tree->has_cpu || weight == child->cpu_weight)
        return;
    child->cpu_weight = weight;
    int r = family_set(&child->family, "cpu.weight", weight);
    if (r < 0)
        log_debug("Cannot set the CPU weight of process %d: %s", child->family.leader, strerror(-r));
}

bool child_set_frozen(Child *child, bool frozen) {
    if (!child->family.tree || child->state != CHILD_ALIVE)
        return false;
    if (frozen != child->frozen)
        worker_submit(child->supervisor->worker,
                      &(WorkerJob){.run = family_freeze, .family = child->family, .value = frozen});
    child->frozen = frozen;
    return frozen;
}
