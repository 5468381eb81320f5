/*
 * An unmodified daemon. It runs from the first create in this host to the last destroy, so services that
 * share a process share one program. If it ends in between, the host ends in the same way, and the daemon
 * does the rest as for any other death.
 */

#include <fcntl.h>
#include <stdio.h>
#include <sys/wait.h>

#include "activity-private.h"
#include "common/base/loop.h"
#include "common/base/procfs.h"
#include "host/command/command.h"
#include "host/command/readiness.h"

/* What the daemon is asked to allow beyond the host's own deadline, for the SIGKILL to take effect. */
#define KILL_MARGIN (5 * USEC_PER_SEC)

static struct {
    const RuntimeSpec *spec;
    ActivityHost *host;
    Children *children;
    Readiness readiness;
    uint64_t watchdog_usec;
    sd_event_source *watchdog;
    unsigned n_services;
    ActivityService *waiting; /* whose create or destroy is deferred */
    sd_bus_error failure;     /* why that create is to fail, once the program is gone */
} program;

static void finish(void) {
    _cleanup_(sd_bus_error_free) sd_bus_error error = SD_BUS_ERROR_NULL;
    ActivityService *service = TAKE(program.waiting);

    if (sd_bus_error_move(&error, &program.failure) < 0)
        activity_service_finish(service, -EIO, &error);
    else
        activity_service_finish(service, 0, NULL);
}

static bool is_stopping(void) {
    return program.children->deadline;
}

static void stop(void) {
    source_clear(&program.watchdog);

    /* Short of memory: the end of the host takes the program with it. */
    if (children_stop(program.children, program.spec->stop_timeout_usec) < 0)
        abort();
}

/* Stops the program, and then fails its create or, if that is over, dies. */
static void give_up(const char *reason) {
    if (is_stopping())
        return;
    if (program.waiting)
        sd_bus_error_set(&program.failure, SD_BUS_ERROR_FAILED, reason);
    else
        fprintf(stderr, "%s.\n", reason);
    stop();
}

static void on_stopped(Children *children) {
    if (!program.waiting)
        die_like(&children->status);
    readiness_reset(&program.readiness);
    activity_host_set_main_pid(program.host, 0);
    finish();
}

static int on_watchdog(sd_event_source *source, uint64_t now, void *userdata) {
    children_signal_main(program.children, SIGABRT);
    give_up("The program did not send WATCHDOG=1 within its watchdog_ms, so it gets SIGABRT");
    return 0;
}

static void arm_watchdog(uint64_t delay) {
    if (program.watchdog_usec > 0 && program.n_services > 0 && !is_stopping())
        timer_start(activity_host_get_event(program.host), &program.watchdog, delay, on_watchdog, NULL);
}

static void add_service(void) {
    if (program.n_services++ == 0)
        arm_watchdog(program.watchdog_usec);
}

static void on_ready(Readiness *readiness) {
    if (is_stopping())
        return;
    add_service();
    finish();
}

static void on_lost(Readiness *readiness, const char *how) {
    give_up(how);
}

static void on_heard(Readiness *readiness, const char *key, const char *value) {
    uint64_t number = strtoull(value, NULL, 10);

    if (streq(key, "WATCHDOG") && (number == 1 || streq(value, "trigger"))) {
        arm_watchdog(number == 1 ? program.watchdog_usec : 0);
    } else if (streq(key, "MAINPID") && number <= INT32_MAX) {
        if (children_set_main(program.children, (pid_t)number) >= 0)
            activity_host_set_main_pid(program.host, program.children->main);
    } else if (streq(key, "EXTEND_TIMEOUT_USEC")) {
        children_extend_stop(program.children, number);
        if (program.waiting)
            activity_host_extend_timeout(program.host, usec_add(number, is_stopping() ? KILL_MARGIN : 0));
    }
}

/* For the two ends that a status of 0 or 1 does not explain. */
static char *explain_end(const siginfo_t *status) {
    pid_t rival = readiness_find_rival(&program.readiness, program.spec->bus_name);

    if (rival > 0) {
        _free_ char *path = xasprintf("/proc/%d/comm", rival);
        char name[32];

        file_read(AT_FDCWD, path, name, sizeof(name));
        name[strcspn(name, "\n")] = '\0';
        text_repair(name);
        return xasprintf(
            "The program has ended, and its bus name %s is taken by process %d (%s). If systemd runs "
            "the same daemon, disable that unit, or use the runtime \"unit\"",
            program.spec->bus_name, rival, name);
    }
    if (status->si_code == CLD_EXITED && status->si_status == 0 && !children_are_gone())
        return xstrdup(
            "The program exited with status 0 and left other processes, so it has probably forked into "
            "the background. Give it its option to stay in the foreground, or use the runtime \"unit\"");
    return NULL;
}

static void on_exited(Children *children, const siginfo_t *status) {
    /* It may have named its successor with its last breath. */
    readiness_drain(&program.readiness);
    if (children->main > 0)
        return;

    _free_ char *explanation = explain_end(status);
    if (!explanation)
        die_like(status);
    give_up(explanation);
}

static int launch(ActivityService *service, sd_bus_error *error) {
    const RuntimeSpec *spec = program.spec;
    sd_event *event = activity_host_get_event(program.host);
    int r = 0;

    program.readiness.awaits_notify = streq(spec->ready, "notify");
    if (program.readiness.awaits_notify || program.watchdog_usec > 0)
        r = readiness_open_notify(&program.readiness, event);
    if (r < 0)
        return sd_bus_error_set_errnof(error, r, "Cannot make the notify socket: %m");

    if (spec->bus_name)
        r = readiness_await_name(&program.readiness, event, spec->bus_name);
    if (r < 0)
        return sd_bus_error_set_errnof(error, r, "Cannot watch the bus for %s: %m", spec->bus_name);

    if (setenv("ACTIVITYD_COMPONENT", activity_service_get_component(service), 1) < 0)
        return -errno;
    r = children_spawn(program.children, &(Launch){spec->command, environ, .input = -1, .replies = -1});
    if (r < 0)
        return sd_bus_error_set_errnof(error, r, "Cannot execute %s: %m", spec->command[0]);
    activity_host_set_main_pid(program.host, program.children->main);
    return 0;
}

static int program_create(ActivityService *service, sd_bus_error *error) {
    int r = program.n_services == 0 ? launch(service, error) : 0;
    if (r < 0) {
        readiness_reset(&program.readiness);
        return r;
    }

    if (readiness_is_pending(&program.readiness)) {
        program.waiting = service;
        return ACTIVITY_DEFERRED;
    }
    add_service();
    return 0;
}

/* With no getter, sd-bus reads the number that the userdata points to. */
static const sd_bus_vtable program_vtable[] = {
    SD_BUS_VTABLE_START(0),
    SD_BUS_PROPERTY("Pid", "u", NULL, 0, SD_BUS_VTABLE_PROPERTY_CONST),
    SD_BUS_VTABLE_END,
};

/* A null binding would tell its clients nothing of a death, so a program with no bus name gets a stand-in. */
int program_publish(const RuntimeSpec *spec, ActivityEndpoint *endpoint, pid_t *pid) {
    if (spec->bus_name)
        return activity_endpoint_set_foreign(endpoint, spec->bus_name, spec->object_path);
    return activity_endpoint_add_vtable(endpoint, "org.activityd.Program1", program_vtable, pid);
}

static int program_bind(ActivityService *service, ActivityIntent *intent, ActivityEndpoint *endpoint,
                        sd_bus_error *error) {
    return program_publish(program.spec, endpoint, &program.children->main);
}

static int program_destroy(ActivityService *service, sd_bus_error *error) {
    if (--program.n_services > 0)
        return 0;

    program.waiting = service;
    stop();
    return ACTIVITY_DEFERRED;
}

const ActivityServiceClass *program_init(const RuntimeSpec *spec, ActivityHost *host, Children *children) {
    /* With no start callback, a start is sticky. */
    static const ActivityServiceClass class = {
        .size = sizeof(class),
        .create = program_create,
        .bind = program_bind,
        .destroy = program_destroy,
    };
    const char *stop_signal = getenv(RUNTIME_STOP_SIGNAL), *watchdog = getenv(RUNTIME_WATCHDOG_USEC);

    program.spec = spec;
    program.host = host;
    program.children = children;
    program.readiness = (Readiness){.ready = on_ready, .lost = on_lost, .heard = on_heard};
    if (watchdog && setenv("WATCHDOG_USEC", watchdog, 1) == 0)
        program.watchdog_usec = strtoull(watchdog, NULL, 10);
    if (stop_signal)
        children->stop_signal = (int)strtol(stop_signal, NULL, 10);
    unsetenv(RUNTIME_STOP_SIGNAL);
    unsetenv(RUNTIME_WATCHDOG_USEC);

    children->exited = on_exited;
    children->stopped = on_stopped;
    children->stops_whole_tree = children->forwards_signals = true;
    return &class;
}
