/*
 * A command that runs once for each start. The start callback lasts as long as the command, so the daemon's
 * queue is the job queue, and its rules for a host that dies in a start are the rules for retrying: a command
 * that fails takes the host with it.
 */

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "client/shared/bus-json.h"
#include "client/shared/scratch-message.h"
#include "host/command/command.h"

/* As in a shell. */
#define EXIT_CANNOT_EXECUTE 126
#define EXIT_NOT_FOUND 127

static struct {
    const RuntimeSpec *spec;
    Children *children;
    ActivityService *service;
    uint32_t id;
} job;

static _Noreturn void fail(const char *what, int error) {
    fprintf(stderr, "Cannot %s %s: %s\n", what, job.spec->command[0], strerror(-error));
    _exit(error == -ENOENT ? EXIT_NOT_FOUND : EXIT_CANNOT_EXECUTE);
}

static int intent_to_json(const ActivityIntent *intent, json_object **ret) {
    _cleanup_(sd_bus_message_unrefp) sd_bus_message *message = NULL;

    int r = scratch_message_new(&message);
    if (r >= 0)
        r = activity_intent_append(intent, message);
    if (r >= 0)
        r = scratch_message_turn(message);
    return r < 0 ? r : bus_json_read(message, ret);
}

/* A file in memory, not a pipe: the command may read all of it, some or none, whenever it likes. */
static int open_input(json_object *json) {
    const char *text =
        json_object_to_json_string_ext(json, JSON_C_TO_STRING_PLAIN | JSON_C_TO_STRING_NOSLASHESCAPE);
    if (!text)
        return -ENOMEM;

    _close_ int fd = memfd_create("intent", MFD_CLOEXEC);
    if (fd < 0 || dprintf(fd, "%s\n", text) < 0 || lseek(fd, 0, SEEK_SET) < 0)
        return -errno;
    return fd_take(&fd);
}

static int set_number(const char *name, uint32_t value) {
    char text[16];

    snprintf(text, sizeof(text), "%" PRIu32, value);
    return setenv(name, text, 1);
}

static int set_environment(ActivityService *service, const ActivityStart *start) {
    if (setenv("ACTIVITYD_COMPONENT", activity_service_get_component(service), 1) < 0 ||
        set_number("ACTIVITYD_START_ID", start->id) < 0 ||
        set_number("ACTIVITYD_START_FLAGS", start->flags) < 0 || unsetenv("ACTIVITYD_CALLER_UID") < 0 ||
        (start->caller_uid != (uid_t)-1 && set_number("ACTIVITYD_CALLER_UID", start->caller_uid) < 0))
        return -errno;
    return 0;
}

static int job_start(ActivityService *service, const ActivityStart *start, sd_bus_error *error) {
    _json_ json_object *json = NULL;

    int r = set_environment(service, start);
    if (r >= 0)
        r = intent_to_json(start->intent, &json);
    _close_ int input = r < 0 ? r : open_input(json);
    if (input < 0)
        fail("prepare the input of", input);

    r = children_spawn(job.children, job.spec->command, input);
    if (r < 0)
        fail("execute", r);

    job.service = service;
    job.id = start->id;
    return ACTIVITY_DEFERRED;
}

static void on_stopped(Children *children) {
    activity_service_finish(job.service, ACTIVITY_START_NOT_STICKY, NULL);
}

/* What this job left behind is not to run beside the next. */
static void on_recorded(const ActivityResult *result, void *userdata) {
    int r = children_stop(job.children, job.spec->stop_timeout_usec);
    if (r < 0)
        fail("clean up after", r);
}

/*
 * The next job waits until the daemon has recorded this one as done. Otherwise its failure, while the daemon
 * is away, would take the only knowledge of this success with it.
 */
static void on_exited(Children *children, const siginfo_t *status) {
    if (status->si_code != CLD_EXITED || status->si_status != EXIT_SUCCESS)
        die_like(status);

    int r = activity_service_stop_self_result(job.service, job.id, on_recorded, NULL);
    if (r < 0)
        fail("report the success of", r);
}

const ActivityServiceClass *job_init(const RuntimeSpec *spec, Children *children) {
    static const ActivityServiceClass class = {.size = sizeof(class), .start = job_start};

    job.spec = spec;
    job.children = children;
    children->exited = on_exited;
    children->stopped = on_stopped;
    return &class;
}
