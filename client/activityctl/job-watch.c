#include "client/activityctl/job-watch.h"

#include "client/activityctl/job-text.h"
#include "client/activityctl/remote.h"
#include "common/base/clock.h"

/* No signal says that a job now waits for something else, so that is asked, less and less often. */
#define INQUIRY_PAUSE_MIN USEC_PER_SEC
#define INQUIRY_PAUSE_MAX (60 * USEC_PER_SEC)

/* The daemon limits each user's watches, so further jobs are watched as these finish. */
#define WATCHES_MAX 1024

typedef struct Awaited {
    const char *id;
    json_object *job; /* as it was last seen */
    char *told;       /* what it was last said to wait for */
    bool watched;     /* by the present daemon */
    bool over;
    int status;
} Awaited;

typedef struct Watch {
    Awaited *jobs;
    size_t count, reported;
    char *owner; /* the daemon's unique name, or NULL while it is away */
    bool renew;  /* there may be watches to add */

    uint64_t inquiry_at, inquiry_pause;
    char *trouble; /* what the latest inquiry found */
} Watch;

static void tell_attempt(const Awaited *awaited, json_object *job) {
    const char *error = field_text(job, "error");
    int64_t attempts = field_number(job, "attempts");

    /* A job keeps its error while it runs again, and the state between the two may never be signalled. */
    bool running = streq(field_text(job, "state"), "running");
    int64_t ended = attempts - running;
    int64_t ended_before =
        field_number(awaited->job, "attempts") - streq(field_text(awaited->job, "state"), "running");

    if (!error[0] || member(job, "stopping"))
        return;
    if (ended > ended_before)
        print_notice("Job %s failed in attempt %s: %s", awaited->id,
                     joined(format("%lld", (long long)ended), " of ", field_text(job, "max_attempts")),
                     error);
    else if (!streq(error, field_text(awaited->job, "error")) || member(awaited->job, "stopping"))
        print_notice("Job %s was put off: %s", awaited->id, error);
}

static bool waits_for(json_object *job, const char *word) {
    EACH(reason, member(job, "waiting_for"))
        if (streq(json_object_get_string(reason), word))
            return true;
    return false;
}

/* Every job waits a moment for its service or the disk, which is worth a line only if it lasts. */
static void tell_wait(Awaited *awaited, json_object *job) {
    json_object *waits = member(job, "waiting_for");
    size_t routine = (size_t)waits_for(job, "service") + waits_for(job, "disk");
    const char *reasons = length_of(waits) > routine ? json_line(waits) : NULL;

    if (reasons && !streq(reasons, awaited->told))
        print_notice("Job %s waits for %s.", awaited->id, job_waits_for(job));
    text_set(&awaited->told, reasons);
}

static void tell_end(const Awaited *awaited, json_object *job) {
    const char *state = field_text(job, "state"), *error = field_text(job, "error");

    if (streq(state, "failed") && field_number(job, "attempts") == 0)
        print_notice("Job %s has failed: %s", awaited->id, error);
    else if (streq(state, "failed"))
        print_notice("Job %s has failed after %s: %s", awaited->id,
                     counted((uint64_t)field_number(job, "attempts"), "attempt"), error);
    else if (strncmp(error, state, strlen(state)) == 0)
        print_notice("Job %s is %s", awaited->id, error);
    else if (error[0] || !streq(state, "done"))
        print_notice("%s", joined(format("Job %s is %s", awaited->id, state), ": ", error));
}

static void see(Awaited *awaited, json_object *job) {
    const char *state = field_text(job, "state");

    awaited->over = job_state_is_final(state);
    if (awaited->over) {
        awaited->status = streq(state, "done") ? EXIT_SUCCESS : EXIT_FAILURE;
        tell_end(awaited, job);
    } else {
        tell_attempt(awaited, job);
        tell_wait(awaited, job);
    }
    json_object_put(awaited->job);
    awaited->job = json_object_get(job);
}

static int on_job_changed(sd_bus_message *signal, void *userdata, sd_bus_error *error) {
    _json_ json_object *job = NULL;
    Watch *watch = userdata;
    const char *id;

    if (!watch->owner || !is_from(signal, watch->owner) || sd_bus_message_read(signal, "s", &id) < 0 ||
        bus_json_read(signal, &job) <= 0)
        return 0;
    for (size_t i = watch->reported; i < watch->count; i++) {
        Awaited *awaited = &watch->jobs[i];

        if (awaited->over || !streq(awaited->id, id))
            continue;
        see(awaited, job);
        watch->renew |= awaited->over;
        break;
    }
    return 0;
}

static void set_owner(Watch *watch, const char *owner) {
    text_set(&watch->owner, owner);
    watch->renew = owner != NULL;
    for (size_t i = 0; i < watch->count; i++)
        watch->jobs[i].watched = false;
    if (!owner)
        print_notice("activityd has left the bus. Waiting for it to come back.");
}

static int on_owner_changed(sd_bus_message *signal, void *userdata, sd_bus_error *error) {
    const char *name, *before, *now;
    Watch *watch = userdata;

    if (is_from(signal, DRIVER_NAME) && sd_bus_message_read(signal, "sss", &name, &before, &now) >= 0 &&
        !streq(now[0] ? now : NULL, watch->owner))
        set_owner(watch, now[0] ? now : NULL);
    return 0;
}

/* It calls the unique name, so that waiting never starts a daemon that somebody has stopped. */
static void renew_watches(Watch *watch) {
    size_t watches = 0;

    watch->renew = false;
    for (size_t i = watch->reported; i < watch->count && watches < WATCHES_MAX; i++) {
        _cleanup_(sd_bus_error_free) sd_bus_error error = SD_BUS_ERROR_NULL;
        Awaited *awaited = &watch->jobs[i];

        watches += awaited->watched && !awaited->over;
        if (awaited->watched || awaited->over)
            continue;

        _json_ json_object *job = first_of(remote_try(watch->owner, &error, "WatchJob", "s", awaited->id));
        if (job) {
            see(awaited, job);
            awaited->watched = true;
            watches += !awaited->over;
        } else if (sd_bus_error_has_names(&error, SD_BUS_ERROR_SERVICE_UNKNOWN,
                                          SD_BUS_ERROR_NAME_HAS_NO_OWNER, ERROR_SHUTTING_DOWN)) {
            return;
        } else if (sd_bus_error_has_names(&error, SD_BUS_ERROR_NO_REPLY, SD_BUS_ERROR_TIMEOUT)) {
            watch->renew = true;
            return;
        } else {
            awaited->status = report_error(&error, -EIO);
            if (awaited->status == EXIT_NO_DAEMON)
                leave(EXIT_NO_DAEMON);
            awaited->over = true;
            json_object_put(TAKE(awaited->job));
        }
    }
}

static void find_owner(Watch *watch, bool daemon_seen) {
    _cleanup_(sd_bus_message_unrefp) sd_bus_message *reply = NULL;
    _cleanup_(sd_bus_error_free) sd_bus_error error = SD_BUS_ERROR_NULL;
    const char *owner = NULL;

    /* As for any other command, the first call may activate the daemon. */
    int r = daemon_seen
                ? sd_bus_call_method(remote_bus(), DRIVER, "GetNameOwner", &error, &reply, "s", MANAGER_NAME)
                : sd_bus_call_method(remote_bus(), MANAGER_NAME, MANAGER_PATH, PEER_INTERFACE, "Ping", &error,
                                     &reply, "");
    if (r >= 0 && daemon_seen)
        r = sd_bus_message_read(reply, "s", &owner);
    else if (r >= 0)
        owner = sd_bus_message_get_sender(reply);
    if (r < 0 &&
        !sd_bus_error_has_name(&error, daemon_seen ? SD_BUS_ERROR_NAME_HAS_NO_OWNER : SD_BUS_ERROR_NO_REPLY))
        die_of(&error, r);
    set_owner(watch, owner);
}

/* Why the job waits for its service or the disk, or NULL if it does not. */
static const char *find_trouble(const Watch *watch, json_object *job) {
    _cleanup_(sd_bus_error_free) sd_bus_error error = SD_BUS_ERROR_NULL;

    if (!waits_for(job, "service") && !waits_for(job, "disk"))
        return NULL;

    _json_ json_object *service =
        first_of(remote_try(watch->owner, &error, "DescribeService", "s", field_text(job, "component")));
    json_object *work = member(service, "work");

    if (!waits_for(job, "service"))
        return joined("the disk", ": ", field_text(work, "store_error"));
    if (sd_bus_error_has_name(&error, ERROR_NO_SUCH_SERVICE))
        return "its service, which is not installed";
    if (!member(work, "launch_error") && streq(field_text(service, "state"), "restarting"))
        return joined("its service to restart", ": ",
                      field_text(element(member(service, "exits"), 0), "reason"));
    return joined("its service", ": ", field_text(work, "launch_error"));
}

static void inquire(Watch *watch, Awaited *awaited) {
    _cleanup_(sd_bus_error_free) sd_bus_error error = SD_BUS_ERROR_NULL;
    _json_ json_object *job = first_of(remote_try(watch->owner, &error, "GetJob", "s", awaited->id));
    const char *trouble = find_trouble(watch, job);

    if (job)
        tell_wait(awaited, job);
    if (trouble && !streq(trouble, watch->trouble))
        print_notice("Job %s waits for %s", awaited->id, trouble);
    text_set(&watch->trouble, trouble);

    if (watch->inquiry_pause < INQUIRY_PAUSE_MAX)
        watch->inquiry_pause *= 2;
    watch->inquiry_at = clock_now() + watch->inquiry_pause;
}

static int idle(Watch *watch) {
    Awaited *next = &watch->jobs[watch->reported];
    uint64_t now = clock_now();

    if (!watch->owner ||
        (streq(field_text(next->job, "state"), "running") && !waits_for(next->job, "disk"))) {
        watch->inquiry_at = 0;
        return sd_bus_wait(remote_bus(), UINT64_MAX);
    }
    if (watch->inquiry_at == 0) {
        watch->inquiry_pause = INQUIRY_PAUSE_MIN;
        watch->inquiry_at = now + INQUIRY_PAUSE_MIN;
    }
    if (now < watch->inquiry_at)
        return sd_bus_wait(remote_bus(), watch->inquiry_at - now);
    inquire(watch, next);
    return 0;
}

/* The signals that have come go first: they may have a job's end, or the daemon's. */
static void advance(Watch *watch) {
    int r = sd_bus_process(remote_bus(), NULL);

    if (r == 0 && watch->renew)
        renew_watches(watch);
    else if (r == 0)
        r = idle(watch);
    if (r < 0 && r != -EINTR)
        die(EXIT_NO_DAEMON, "The bus has closed the connection.");
}

int jobs_await(const char *const *ids, bool daemon_seen, JobFinished finished, void *userdata) {
    _cleanup_(sd_bus_slot_unrefp) sd_bus_slot *owners = NULL, *changes = NULL;
    int status = EXIT_SUCCESS;
    Watch watch = {};

    while (ids[watch.count])
        watch.count++;
    watch.jobs = xcalloc(watch.count, sizeof(Awaited));
    for (size_t i = 0; i < watch.count; i++)
        watch.jobs[i].id = ids[i];

    int r = sd_bus_add_match(remote_bus(), &owners, MANAGER_OWNER_MATCH, on_owner_changed, &watch);
    if (r >= 0)
        r = sd_bus_match_signal(remote_bus(), &changes, MANAGER_NAME, MANAGER_PATH, MANAGER_INTERFACE,
                                "JobChanged", on_job_changed, &watch);
    if (r < 0)
        die_of(NULL, r);
    find_owner(&watch, daemon_seen);

    for (; watch.reported < watch.count; watch.reported++) {
        Awaited *awaited = &watch.jobs[watch.reported];

        while (!awaited->over) {
            advance(&watch);
            text_release();
        }
        finished(awaited->id, awaited->job, userdata);
        fflush(stdout);
        status = status ?: awaited->status;
        json_object_put(awaited->job);
        free(awaited->told);
    }
    free(watch.jobs);
    free(watch.owner);
    free(watch.trouble);
    return status;
}
