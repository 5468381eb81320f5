/*
 * A systemd unit, which runs from the first create in this host to the last destroy. If it ends in between,
 * the host ends in the same way, as for a program.
 *
 * Only a unit that a host has started is stopped. A file, the claim, says so to later hosts, and each host
 * that uses the unit has a shared lock on it. It holds the InvocationID of the run that it is about, or
 * zeros or nothing while that run has yet to begin. While something else needs the unit, the host binds to
 * its own service, so that the daemon keeps both and can say why.
 */

#include <fcntl.h>
#include <libgen.h>
#include <stdio.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <sys/wait.h>

#include "activity-private.h"
#include "common/base/loop.h"
#include "host/command/command.h"
#include "host/command/systemd.h"

#define RETRY_DELAY USEC_PER_SEC
/* Each of the unit's timeouts applies to several steps, such as ExecStop= and then the signal. */
#define STEPS_PER_JOB 4

typedef enum Phase {
    PHASE_IDLE,
    PHASE_CREATING,
    PHASE_RUNNING,
    PHASE_DESTROYING,
} Phase;

static struct {
    const RuntimeSpec *spec;
    const char *name, *claim_path;
    ActivityHost *host;
    Systemd systemd;
    Phase phase;
    int claim;
    UnitStatus status;
    unsigned n_services;
    ActivityService *waiting; /* whose create or destroy is deferred */
    ActivityConnection *hold;
    sd_event_source *review;
} unit = {.claim = -1};

static int on_review(sd_event_source *source, uint64_t now, void *userdata);

static void review_after(uint64_t delay) {
    timer_start(activity_host_get_event(unit.host), &unit.review, delay, on_review, NULL);
}

static int on_hint(sd_bus_message *signal, void *userdata, sd_bus_error *error) {
    if (unit.phase != PHASE_IDLE)
        review_after(0);
    return 0;
}

/* A cached host may be frozen, and signals would then pile up for it. */
static void become_idle(void) {
    unit.phase = PHASE_IDLE;
    source_clear(&unit.review);
    fd_close(&unit.claim);
    systemd_close(&unit.systemd);
    activity_host_set_main_pid(unit.host, 0);
}

static void release_hold(void) {
    activity_unbind_service_async(TAKE(unit.hold), NULL, NULL, NULL);
}

static bool has_bus_name(void) {
    return !unit.spec->bus_name || sd_bus_call_method(unit.systemd.bus, DRIVER, "GetNameOwner", NULL, NULL,
                                                      "s", unit.spec->bus_name) >= 0;
}

static void tie_claim(sd_id128_t invocation) {
    if (unit.claim >= 0 && pwrite(unit.claim, &invocation, sizeof(invocation), 0) < 0)
        fprintf(stderr, "Cannot write %s: %s\n", unit.claim_path, strerror(errno));
}

static bool claim_is_stale(const UnitStatus *status) {
    sd_id128_t claimed;

    return unit.claim >= 0 && pread(unit.claim, &claimed, sizeof(claimed), 0) == (ssize_t)sizeof(claimed) &&
           !sd_id128_is_null(claimed) && !sd_id128_equal(claimed, status->invocation);
}

/* A unit that systemd is starting again remains ours. */
static char *note_end(const UnitStatus *status, siginfo_t *ret) {
    _free_ char *result = NULL;

    tie_claim(SD_ID128_NULL);
    if (status->state == UNIT_DOWN && !status->has_job && unit.claim >= 0)
        unlink(unit.claim_path);
    *ret = systemd_get_end(&unit.systemd, &result);
    return xasprintf("systemd's result is \"%s\"; see journalctl -u %s", result ?: "unknown", unit.name);
}

static void review_creation(const UnitStatus *status) {
    _cleanup_(sd_bus_error_free) sd_bus_error error = SD_BUS_ERROR_NULL;
    siginfo_t end;

    if (status->has_job || (status->state == UNIT_UP && !has_bus_name()))
        return;
    if (status->state == UNIT_UP) {
        tie_claim(status->invocation);
        unit.phase = PHASE_RUNNING;
        unit.status = *status;
        unit.n_services++;
        activity_service_finish(TAKE(unit.waiting), 0, NULL);
        review_after(0);
        return;
    }

    _free_ char *words = note_end(status, &end);
    become_idle();
    int r = sd_bus_error_setf(&error, SD_BUS_ERROR_FAILED, "%s did not become active: %s", unit.name, words);
    activity_service_finish(TAKE(unit.waiting), r, &error);
}

/* A unit that is stopping is left to finish, since only then is it known how it ended and what follows. */
static void review_run(const UnitStatus *status) {
    siginfo_t end;

    if (status->state == UNIT_STOPPING)
        return;
    if (status->state != UNIT_UP || !sd_id128_equal(status->invocation, unit.status.invocation)) {
        _free_ char *words = note_end(status, &end);

        fprintf(stderr, "%s has ended: %s\n", unit.name, words);
        die_like(&end);
    }

    _free_ char *reason = unit.hold ? systemd_reason_to_stay(&unit.systemd) : NULL;
    if (!reason)
        release_hold();
    unit.status = *status;
}

/* The name goes a moment before systemd learns of the end that took it, and that end says more. */
static void review_name(void) {
    static uint64_t lost_at;

    if (has_bus_name()) {
        lost_at = 0;
    } else if (lost_at == 0 || clock_now() - lost_at < RETRY_DELAY || unit.status.has_job) {
        lost_at = lost_at ?: clock_now();
        review_after(RETRY_DELAY);
    } else {
        fprintf(stderr, "%s has lost the bus name %s.\n", unit.name, unit.spec->bus_name);
        if (unit.claim >= 0)
            sd_bus_call_method(unit.systemd.bus, SYSTEMD_MANAGER, "StopUnit", NULL, NULL, "ss", unit.name,
                               "replace");
        _exit(EXIT_FAILURE);
    }
}

static int on_review(sd_event_source *source, uint64_t now, void *userdata) {
    UnitStatus status;

    /* systemd may be executing itself anew. */
    if (systemd_get_status(&unit.systemd, &status, NULL) < 0) {
        review_after(RETRY_DELAY);
        return 0;
    }
    activity_host_set_main_pid(unit.host, (pid_t)status.main_pid);

    if (unit.phase == PHASE_CREATING) {
        review_creation(&status);
    } else if (unit.phase == PHASE_RUNNING) {
        review_run(&status);
        if (status.state == UNIT_UP)
            review_name();
    } else if (!status.has_job) {
        become_idle();
        activity_service_finish(TAKE(unit.waiting), 0, NULL);
    }
    return 0;
}

static int submit_job(const char *method, const char *timeout, sd_bus_error *error) {
    uint64_t usec = systemd_get_timeout(&unit.systemd, timeout);

    activity_host_extend_timeout(unit.host,
                                 usec > USEC_NEVER / STEPS_PER_JOB ? USEC_NEVER : STEPS_PER_JOB * usec);
    return sd_bus_call_method(unit.systemd.bus, SYSTEMD_MANAGER, method, error, NULL, "ss", unit.name,
                              "replace");
}

static int open_claim(bool create) {
    _free_ char *path = xstrdup(unit.claim_path);

    mkdir(dirname(path), 0700);
    unit.claim = open(unit.claim_path, O_RDWR | O_CLOEXEC | (create ? O_CREAT : 0), 0600);
    if (unit.claim < 0)
        return errno == ENOENT && !create ? 0 : -errno;
    return flock(unit.claim, LOCK_SH) < 0 ? -errno : 0;
}

static int start(sd_bus_error *error) {
    UnitStatus status;

    int r = systemd_open(&unit.systemd, activity_host_get_event(unit.host), unit.name, unit.spec->bus_name,
                         on_hint, error);
    if (r >= 0)
        r = systemd_get_status(&unit.systemd, &status, error);
    if (r < 0)
        return r;

    bool is_down = (status.state == UNIT_STOPPING && !status.will_start) ||
                   (status.state == UNIT_DOWN && !status.has_job);
    r = open_claim(is_down);
    if (is_down) {
        tie_claim(SD_ID128_NULL);
    } else if (claim_is_stale(&status)) {
        unlink(unit.claim_path);
        fd_close(&unit.claim);
    }
    if (r < 0 || (status.state == UNIT_UP && !status.has_job))
        return r;

    /* This also clears the count of starts. The service's "restart" key is what limits a loop of crashes. */
    if (unit.claim >= 0)
        sd_bus_call_method(unit.systemd.bus, SYSTEMD_MANAGER, "ResetFailedUnit", NULL, NULL, "s", unit.name);
    r = submit_job("StartUnit", "TimeoutStartUSec", error);
    if (r < 0 && is_down)
        unlink(unit.claim_path);
    return r;
}

static int unit_create(ActivityService *service, sd_bus_error *error) {
    _cleanup_(sd_bus_error_free) sd_bus_error cause = SD_BUS_ERROR_NULL;

    if (unit.n_services > 0) {
        unit.n_services++;
        return 0;
    }

    int r = start(&cause);
    if (r < 0) {
        become_idle();
        return sd_bus_error_setf(error, SD_BUS_ERROR_FAILED, "Cannot start %s: %s", unit.name,
                                 cause.message ?: strerror(-r));
    }
    unit.phase = PHASE_CREATING;
    unit.waiting = service;
    review_after(0);
    return ACTIVITY_DEFERRED;
}

/* The daemon answers this bind by creating the service again, in this host, as soon as it is destroyed. */
static void hold_own_service(ActivityService *service, const char *reason) {
    _free_ char *label = text_clip(reason, 200);
    ActivityContext *context;

    if (activity_host_get_context(unit.host, &context) < 0 ||
        activity_bind_service(context, activity_service_get_component(service), NULL,
                              ACTIVITY_BIND_OPTIONS(.flags = ACTIVITY_BIND_AUTO_CREATE, .label = label),
                              &unit.hold, NULL) < 0)
        fprintf(stderr, "%s is left running, because %s.\n", unit.name, reason);
}

static int unit_destroy(ActivityService *service, sd_bus_error *error) {
    if (--unit.n_services > 0)
        return 0;

    release_hold();
    bool is_ours_alone = unit.claim >= 0 && flock(unit.claim, LOCK_EX | LOCK_NB) == 0;
    _free_ char *reason = is_ours_alone ? systemd_reason_to_stay(&unit.systemd) : NULL;
    if (reason)
        hold_own_service(service, reason);

    bool stops = is_ours_alone && !reason;
    int r = stops ? submit_job("StopUnit", "TimeoutStopUSec", error) : 0;
    if (!stops || r < 0) {
        become_idle();
        return r;
    }

    unlink(unit.claim_path);
    fd_close(&unit.claim);
    unit.phase = PHASE_DESTROYING;
    unit.waiting = service;
    review_after(0);
    return ACTIVITY_DEFERRED;
}

static int unit_bind(ActivityService *service, ActivityIntent *intent, ActivityEndpoint *endpoint,
                     sd_bus_error *error) {
    return program_publish(unit.spec, endpoint, (pid_t *)&unit.status.main_pid);
}

const ActivityServiceClass *unit_init(const RuntimeSpec *spec, ActivityHost *host) {
    static const ActivityServiceClass class = {
        .size = sizeof(class),
        .create = unit_create,
        .bind = unit_bind,
        .destroy = unit_destroy,
    };

    unit.spec = spec;
    unit.host = host;
    unit.name = getenv(RUNTIME_UNIT_NAME) ?: "";
    unit.claim_path = getenv(RUNTIME_UNIT_CLAIM) ?: "";
    return &class;
}
