/*
 * An unmodified daemon. It runs from the first create in this host to the last destroy, so services that
 * share a process share one program. If it ends in between, the host ends in the same way, and the daemon
 * does the rest as for any other death.
 */

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "host/command/command.h"
#include "host/command/readiness.h"

static struct {
    const RuntimeSpec *spec;
    Children *children;
    Readiness readiness;
    unsigned n_services;
    ActivityService *waiting; /* whose create or destroy is deferred */
    sd_bus_error failure;     /* why that create is to fail, once the program is gone */
} program;

static void finish(void) {
    _cleanup_(sd_bus_error_free) sd_bus_error error = SD_BUS_ERROR_NULL;
    ActivityService *service = program.waiting;

    program.waiting = NULL;
    if (sd_bus_error_move(&error, &program.failure) < 0)
        activity_service_finish(service, -EIO, &error);
    else
        activity_service_finish(service, 0, NULL);
}

static void stop(void) {
    /* Short of memory: the end of the host takes the program with it. */
    if (children_stop(program.children, program.spec->stop_timeout_usec) < 0)
        abort();
}

static void on_settled(Readiness *readiness, const char *error) {
    if (error) {
        sd_bus_error_set(&program.failure, SD_BUS_ERROR_DISCONNECTED, error);
        stop();
        return;
    }
    program.n_services++;
    finish();
}

static void on_exited(Children *children, const siginfo_t *status) {
    die_like(status);
}

static void on_stopped(Children *children) {
    readiness_reset(&program.readiness);
    finish();
}

static int launch(ActivityService *service, sd_bus_error *error) {
    const RuntimeSpec *spec = program.spec;
    sd_event *event = activity_host_get_event(activity_service_get_host(service));
    int r = 0;

    if (streq(spec->ready, "notify"))
        r = readiness_await_notify(&program.readiness, event);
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
    program.n_services++;
    return 0;
}

static int get_pid(sd_bus *bus, const char *path, const char *interface, const char *property,
                   sd_bus_message *reply, void *userdata, sd_bus_error *error) {
    return sd_bus_message_append(reply, "u", (uint32_t)program.children->main);
}

static const sd_bus_vtable program_vtable[] = {
    SD_BUS_VTABLE_START(0),
    SD_BUS_PROPERTY("Pid", "u", get_pid, 0, SD_BUS_VTABLE_PROPERTY_CONST),
    SD_BUS_VTABLE_END,
};

/* A null binding would tell its clients nothing of a death, so a program with no bus name gets a stand-in. */
static int program_bind(ActivityService *service, ActivityIntent *intent, ActivityEndpoint *endpoint,
                        sd_bus_error *error) {
    if (program.spec->bus_name)
        return activity_endpoint_set_foreign(endpoint, program.spec->bus_name, program.spec->object_path);
    return activity_endpoint_add_vtable(endpoint, "org.activityd.Program1", program_vtable, NULL);
}

static int program_destroy(ActivityService *service, sd_bus_error *error) {
    if (--program.n_services > 0)
        return 0;

    program.waiting = service;
    stop();
    return ACTIVITY_DEFERRED;
}

const ActivityServiceClass *program_init(const RuntimeSpec *spec, Children *children) {
    /* With no start callback, a start is sticky. */
    static const ActivityServiceClass class = {
        .size = sizeof(class),
        .create = program_create,
        .bind = program_bind,
        .destroy = program_destroy,
    };

    program.spec = spec;
    program.children = children;
    program.readiness.settled = on_settled;
    children->exited = on_exited;
    children->stopped = on_stopped;
    return &class;
}
