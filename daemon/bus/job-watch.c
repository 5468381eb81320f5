/*
 * Who waits for which job, and the signal JobChanged.
 *
 * A watcher that is behind with its reading misses changes. If it misses the job's end, its watch stays, and
 * the job is looked up again once the watcher has caught up.
 */

#include <inttypes.h>

#include "common/base/loop.h"
#include "daemon/bus/errors.h"
#include "daemon/bus/jobs.h"
#include "daemon/bus/operator/describe-job.h"

#define CATCH_UP_INTERVAL (100 * USEC_PER_MSEC)
#define LOOKUPS_AT_ONCE 256

/* All watches of one job. */
struct WatchedJob {
    uint64_t id;
    JobWatch *watches;
    UT_hash_handle hh;
};

struct JobWatch {
    WatchedJob *job;
    Peer *peer;
    JobState end; /* the final state that the watcher has missed, or JOB_WAITING */
    LIST_LINKS(JobWatch, job);
    LIST_LINKS(JobWatch, peer);
    LIST_LINKS(JobWatch, overdue);
};

static WatchedJob *find_watched(const Bus *bus, uint64_t id) {
    WatchedJob *watched;

    HASH_FIND(hh, bus->watched_jobs, &id, sizeof(id), watched);
    return watched;
}

static JobWatch *find_watch(const Peer *peer, uint64_t id) {
    const WatchedJob *watched = find_watched(peer->bus, id);

    LIST_EACH(job, watch, watched ? watched->watches : NULL)
        if (watch->peer == peer)
            return watch;
    return NULL;
}

static void watch_free(JobWatch *watch) {
    WatchedJob *watched = watch->job;
    Peer *peer = watch->peer;

    LIST_DROP(overdue, peer->bus->overdue_watches, watch);
    LIST_DROP(peer, peer->job_watches, watch);
    LIST_DROP(job, watched->watches, watch);
    peer->n_job_watches--;
    if (!watched->watches) {
        HASH_DEL(peer->bus->watched_jobs, watched);
        free(watched);
    }
    free(watch);
}

bool job_watch_add(Peer *peer, uint64_t id, Refusal *refusal) {
    Bus *bus = peer->bus;
    uint64_t count = 0, limit = bus->manager->config->core.limits.user_binds;

    if (find_watch(peer, id))
        return true;
    TABLE_EACH(other, bus->peers)
        count += other->uid == peer->uid ? other->n_job_watches : 0;
    if (peer->uid != 0 && count >= limit)
        return refuse(refusal, REFUSAL_LIMIT, "User %u is at the limit of %" PRIu64 " watched jobs",
                      peer->uid, limit);

    JobWatch *watch = NEW(JobWatch);
    watch->peer = peer;
    watch->job = find_watched(bus, id);
    if (!watch->job) {
        watch->job = NEW(WatchedJob);
        watch->job->id = id;
        HASH_ADD(hh, bus->watched_jobs, id, sizeof(id), watch->job);
    }
    LIST_ADD(job, watch->job->watches, watch);
    LIST_ADD(peer, peer->job_watches, watch);
    peer->n_job_watches++;
    return true;
}

void job_watches_drop(Peer *peer) {
    while (peer->job_watches)
        watch_free(peer->job_watches);
}

int method_unwatch_job(sd_bus_message *call, void *userdata, sd_bus_error *error) {
    uint64_t id;

    int r = job_id_read(call, &id, error);
    if (r < 0)
        return r;

    JobWatch *watch = find_watch(peer_of(userdata, call), id);
    if (watch)
        watch_free(watch);
    return sd_bus_reply_method_return(call, "");
}

/* Of a job that has been forgotten meanwhile, the watcher is told the end that it missed. */
static bool send_change(const JobWatch *watch, JobView view) {
    Peer *peer = watch->peer;
    _cleanup_(report_deinit) Report report = {.manager = peer->bus->manager, .reader = peer};
    JobId id = job_id_format(watch->job->id);

    report.result = sd_bus_message_new_signal(peer->bus->connection, &report.message, MANAGER_PATH,
                                              MANAGER_INTERFACE, "JobChanged");
    if (report.result >= 0)
        report.result = sd_bus_message_set_destination(report.message, peer->name);
    report_text(&report, NULL, id.text);
    report_open_dict(&report, NULL);
    view.intent = NULL;
    if (view.job) {
        describe_job(&report, &view);
    } else {
        report_text(&report, "id", id.text);
        report_text(&report, "state", job_state_name(watch->end));
    }
    report_close(&report, NULL);
    return report.result < 0 ||
           (backlog_admit_signal(peer, report.bytes) && sd_bus_send(NULL, report.message, NULL) >= 0);
}

static int catch_up(sd_event_source *source, uint64_t now, void *userdata);

static void fall_behind(JobWatch *watch, JobState end) {
    Bus *bus = watch->peer->bus;

    watch->end = end;
    LIST_ADD(overdue, bus->overdue_watches, watch);
    if (!timer_is_running(bus->catching_up))
        timer_start(bus->manager->event, &bus->catching_up, CATCH_UP_INTERVAL, catch_up, bus);
}

static void tell(JobWatch *watch, JobView view) {
    JobState state = view.job ? job_reported_state(view.job) : watch->end;
    bool sent = send_change(watch, view);

    if (state >= JOB_DONE && sent)
        watch_free(watch);
    else if (state >= JOB_DONE)
        fall_behind(watch, state);
}

void job_watches_tell(Bus *bus, const JobRecord *job) {
    const WatchedJob *watched = find_watched(bus, job->id);

    LIST_EACH(job, watch, watched ? watched->watches : NULL)
        tell(watch, job_view_of(job));
}

void job_watches_note_cancelled(Bus *bus, uint64_t id) {
    const WatchedJob *watched = find_watched(bus, id);

    LIST_EACH(job, watch, watched ? watched->watches : NULL)
        fall_behind(watch, JOB_CANCELLED);
}

static void on_looked_up(JobOperation *operation) {
    JobCall *call = (JobCall *)operation;
    const WatchedJob *watched = find_watched(call->bus, operation->id);

    LIST_EACH(job, watch, watched ? watched->watches : NULL)
        if (watch->end != JOB_WAITING && !LIST_HAS(overdue, watch))
            tell(watch, job_call_found(call));
    job_call_free(call);
}

static int catch_up(sd_event_source *source, uint64_t now, void *userdata) {
    Bus *bus = userdata;

    for (unsigned i = 0; i < LOOKUPS_AT_ONCE && bus->overdue_watches; i++) {
        JobWatch *watch = bus->overdue_watches;

        assert(LIST_HAS(overdue, watch));
        LIST_DROP(overdue, bus->overdue_watches, watch);
        if (!backlog_admit_signal(watch->peer, 0)) {
            LIST_ADD(overdue, bus->overdue_watches, watch);
            continue;
        }
        JobCall *call =
            job_call_new(bus, NULL, watch->peer->uid, sizeof(JobCall), OPERATION_FETCH, on_looked_up);
        call->operation.id = watch->job->id;
        job_call_submit(call);
    }
    if (bus->overdue_watches)
        timer_start(bus->manager->event, &bus->catching_up, CATCH_UP_INTERVAL, catch_up, bus);
    return 0;
}
