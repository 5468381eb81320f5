#include "host/command/job-input.h"

#include <inttypes.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/uio.h>

#include "client/shared/bus-json.h"
#include "client/shared/scratch-message.h"
#include "common/base/fd.h"

int job_input_open(void) {
    int fd = memfd_create("intent", MFD_CLOEXEC);
    return fd < 0 ? -errno : fd;
}

static int intent_to_json(const ActivityIntent *intent, json_object **ret) {
    /* Kept for its bus, which takes longer to make than all the rest. */
    static sd_bus_message *first;
    _cleanup_(sd_bus_message_unrefp) sd_bus_message *message = NULL;

    int r = first ? 0 : scratch_message_new(&first);
    if (r >= 0)
        r = sd_bus_message_new(sd_bus_message_get_bus(first), &message, SD_BUS_MESSAGE_SIGNAL);
    if (r >= 0)
        r = activity_intent_append(intent, message);
    if (r >= 0)
        r = scratch_message_turn(message);
    return r < 0 ? r : bus_json_read(message, ret);
}

int job_input_write(int fd, const ActivityIntent *intent) {
    _json_ json_object *json = NULL;
    size_t length;

    int r = intent_to_json(intent, &json);
    if (r < 0)
        return r;
    const char *text = json_object_to_json_string_length(
        json, JSON_C_TO_STRING_PLAIN | JSON_C_TO_STRING_NOSLASHESCAPE, &length);
    if (!text)
        return -ENOMEM;

    struct iovec parts[] = {{(char *)text, length}, {(char *)"\n", 1}};
    ssize_t written = pwritev(fd, parts, ELEMENTS(parts), 0);
    return written < 0 ? -errno : (size_t)written <= length ? -ENOSPC : 0;
}

static bool is_set_for_each_job(const char *variable) {
    static const char *const names[] = {
        "ACTIVITYD_COMPONENT=",  "ACTIVITYD_START_ID=", "ACTIVITYD_START_FLAGS=",
        "ACTIVITYD_CALLER_UID=", "ACTIVITYD_JOB_ID=",   "ACTIVITYD_ATTEMPT=",
    };

    for (size_t i = 0; i < ELEMENTS(names); i++)
        if (strncmp(variable, names[i], strlen(names[i])) == 0)
            return true;
    return false;
}

/* Not by setenv(), which keeps every value that it has ever been given. */
char *const *job_environment(const ActivityJob *job) {
    static Strings variables;
    static size_t n_inherited;
    const ActivityStart *start = activity_job_get_start(job);

    if (!variables.items) {
        STRV_EACH(variable, environ)
            if (!is_set_for_each_job(*variable))
                xstrings_add(&variables, *variable);
        n_inherited = variables.count;
    }
    while (variables.count > n_inherited) {
        variables.count--;
        free(TAKE(variables.items[variables.count]));
    }

    xstrings_addf(&variables, "ACTIVITYD_COMPONENT=%s",
                  activity_service_get_component(activity_job_get_service(job)));
    xstrings_addf(&variables, "ACTIVITYD_START_ID=%" PRIu32, start->id);
    xstrings_addf(&variables, "ACTIVITYD_START_FLAGS=%" PRIu32, start->flags);
    xstrings_addf(&variables, "ACTIVITYD_ATTEMPT=%" PRIu32, activity_job_get_attempt(job));
    if (activity_job_get_id(job))
        xstrings_addf(&variables, "ACTIVITYD_JOB_ID=%s", activity_job_get_id(job));
    if (start->caller_uid != (uid_t)-1)
        xstrings_addf(&variables, "ACTIVITYD_CALLER_UID=%" PRIu32, (uint32_t)start->caller_uid);
    return variables.items;
}
