/* The daemon's description of a job. Its texts point into the message that brought it. */

#include "client.h"

typedef struct Description {
    ActivityJobInfo info;
    sd_bus_message *message;
    Strings waiting_for;
    char *result_type;
} Description;

#define MEMBER(name, signature) \
    { #name, signature, offsetof(ActivityJobInfo, name) }

static const struct {
    const char *key, *signature;
    size_t offset;
} members[] = {
    MEMBER(id, "s"),
    MEMBER(component, "s"),
    MEMBER(attempts, "u"),
    MEMBER(progress, "i"),
    MEMBER(progress_text, "s"),
    MEMBER(error, "s"),
    MEMBER(submitted_usec, "t"),
    MEMBER(started_usec, "t"),
    MEMBER(finished_usec, "t"),
    MEMBER(due_usec, "t"),
};

static int read_state(ActivityJobInfo *info, sd_bus_message *message) {
    static const char *const names[] = {
        [ACTIVITY_JOB_WAITING] = "waiting",     [ACTIVITY_JOB_RUNNING] = "running",
        [ACTIVITY_JOB_DONE] = "done",           [ACTIVITY_JOB_FAILED] = "failed",
        [ACTIVITY_JOB_CANCELLED] = "cancelled",
    };
    const char *name;

    int r = sd_bus_message_read(message, "v", "s", &name);
    for (size_t i = 0; r >= 0 && i < ELEMENTS(names); i++)
        if (streq(name, names[i]))
            info->state = i;
    return r;
}

static int read_entry(sd_bus_message *message, const char *key, void *userdata) {
    Description *description = userdata;
    ActivityJobInfo *info = &description->info;
    const char *contents;

    info->has_progress |= streq(key, "progress");
    for (size_t i = 0; i < ELEMENTS(members); i++)
        if (streq(key, members[i].key))
            return sd_bus_message_read(message, "v", members[i].signature, (char *)info + members[i].offset);
    if (streq(key, "state"))
        return read_state(info, message);
    if (streq(key, "waiting_for")) {
        int r = sd_bus_message_enter_container(message, 'v', "as");
        if (r >= 0)
            r = strings_read(&description->waiting_for, message);
        return r < 0 ? r : sd_bus_message_exit_container(message);
    }
    if (streq(key, "result") && sd_bus_message_peek_type(message, NULL, &contents) > 0 &&
        text_replace(&description->result_type, contents) < 0)
        return -ENOMEM;
    return sd_bus_message_skip(message, "v");
}

/* A reply has the dictionary first, and a signal has it after the id. */
sd_bus_message *activity_job_info_get_message(const ActivityJobInfo *info) {
    sd_bus_message *message = ((const Description *)info)->message;

    sd_bus_message_rewind(message, true);
    if (sd_bus_message_is_signal(message, NULL, NULL))
        sd_bus_message_skip(message, "s");
    return message;
}

int job_info_new(sd_bus_message *message, ActivityJobInfo **ret) {
    Description *description = calloc(1, sizeof *description);
    if (!description)
        return -ENOMEM;
    description->message = sd_bus_message_ref(message);
    _cleanup_(activity_job_info_freep) ActivityJobInfo *info = &description->info;

    int r = dict_read(activity_job_info_get_message(info), read_entry, description);
    if (r < 0)
        return r;
    if (!info->id)
        return -EBADMSG;
    info->waiting_for = strings_view(&description->waiting_for);
    info->result_type = description->result_type;
    *ret = TAKE(info);
    return 0;
}

ActivityJobInfo *activity_job_info_free(ActivityJobInfo *info) {
    Description *description = (Description *)info;

    if (!description)
        return NULL;
    sd_bus_message_unref(description->message);
    strings_clear(&description->waiting_for);
    free(description->result_type);
    free(description);
    return NULL;
}

typedef struct ResultReader {
    const char *type;
    va_list values;
} ResultReader;

static int read_result(sd_bus_message *message, const char *key, void *userdata) {
    ResultReader *reader = userdata;

    if (!streq(key, "result"))
        return sd_bus_message_skip(message, "v");
    int r = sd_bus_message_enter_container(message, 'v', reader->type);
    if (r >= 0)
        r = sd_bus_message_readv(message, reader->type, reader->values);
    return r < 0 ? r : sd_bus_message_exit_container(message);
}

int activity_job_info_read_result(const ActivityJobInfo *info, const char *type, ...) {
    ResultReader reader = {.type = type};

    if (!info || !type)
        return -EINVAL;
    if (!streq(info->result_type, type))
        return info->result_type ? -EMEDIUMTYPE : -ENOENT;

    va_start(reader.values, type);
    int r = dict_read(activity_job_info_get_message(info), read_result, &reader);
    va_end(reader.values);
    return r < 0 ? r : 0;
}
