#include "daemon/bus/host-calls.h"

#include <errno.h>
#include <linux/sockios.h>
#include <sys/ioctl.h>

#include "common/protocol/names.h"
#include "daemon/bus/errors.h"
#include "daemon/bus/host-socket.h"
#include "daemon/bus/jobs.h"
#include "daemon/bus/value.h"

#define ENDPOINT_PATH_MAX 1024

/* A descriptor that a stalled host has not read counts against the daemon's own limit. */
#define CHANNEL_BACKLOG_BYTES_MAX (192 << 10)

/* The core times callbacks itself. */
#define NO_TIMEOUT UINT64_MAX

static const struct {
    const char *member;
    const char *result;
} callbacks[CALLBACK_KINDS] = {
    [CALLBACK_CREATE] = {"CreateService", ""}, [CALLBACK_START] = {"StartCommand", "u"},
    [CALLBACK_BIND] = {"Bind", "so"},          [CALLBACK_REBIND] = {"Rebind", ""},
    [CALLBACK_UNBIND] = {"Unbind", "b"},       [CALLBACK_DESTROY] = {"DestroyService", ""},
};

/* Returns what is wrong with the reply, or NULL. */
static const char *decode_answer(sd_bus_message *reply, CallbackKind kind, Answer *answer) {
    const sd_bus_error *error = sd_bus_message_get_error(reply);
    uint32_t number = 0;

    if (error)
        return error->message && error->message[0] ? error->message : error->name;
    if (callbacks[kind].result[0] && !sd_bus_message_has_signature(reply, callbacks[kind].result))
        return "its answer has the wrong type";

    if (kind == CALLBACK_BIND) {
        if (sd_bus_message_read(reply, "so", &answer->bus_name, &answer->path) <= 0 ||
            (answer->bus_name[0] && sd_bus_service_name_is_valid(answer->bus_name) <= 0))
            return "its answer is no valid bus name and path";
        return strlen(answer->path) > ENDPOINT_PATH_MAX ? "its path is longer than 1024 bytes" : NULL;
    }

    if (callbacks[kind].result[0] && sd_bus_message_read(reply, callbacks[kind].result, &number) <= 0)
        return "its answer is unreadable";
    if (number > START_JOB)
        return "its answer is no start mode";
    answer->mode = (StartMode)number;
    answer->wants_rebind = number;
    return NULL;
}

static int on_answer(sd_bus_message *reply, void *userdata, sd_bus_error *error) {
    Pending *pending = userdata;
    HostLink *link = pending->link;

    /* sd-bus makes up errors for the calls of a connection that has closed. */
    if (sd_bus_is_open(link->bus) <= 0)
        return 1;

    link->heard = true;
    pending->reply = sd_bus_message_ref(reply);
    while (link->pending && link->pending->reply) {
        _free_ Pending *first = LIST_POP(link, link->pending);
        Answer answer = {};

        answer.error = decode_answer(first->reply, first->kind, &answer);
        answer.verified = peer_is_known_as(link->manager->bus, answer.bus_name, link->uid);
        core_answer(manager_core(link->manager), link->process, first->serial, &answer);
        sd_bus_message_unref(first->reply);
    }
    manager_flush(link->manager);
    return 1;
}

static int append_callback(sd_bus_message *call, const CallbackRecord *callback) {
    const Intent *intent = callback->intent;
    CallbackKind kind = callback->kind;

    int r = sd_bus_message_append(call, "t", callback->incarnation);
    if (r >= 0 && kind == CALLBACK_CREATE)
        r = sd_bus_message_append(call, "s", callback->component);

    if (kind != CALLBACK_CREATE && kind != CALLBACK_DESTROY) {
        if (r >= 0 && kind != CALLBACK_START)
            r = sd_bus_message_append(call, "t", callback->binding);
        if (r >= 0)
            r = value_replay_dict(call, intent ? &intent->content : NULL);
        if (r >= 0 && kind == CALLBACK_START)
            r = sd_bus_message_append(call, "uu", callback->flags, callback->start_id);
    }

    bool has_caller = intent && (kind == CALLBACK_START || kind == CALLBACK_BIND);
    int count = callback->job_id ? 5 : has_caller ? 2 : 1;
    JobId job = callback->job_id ? job_id_format(callback->job_id) : (JobId){};
    return r < 0
               ? r
               : sd_bus_message_append(call, "a{sv}", count, "serial", "t", callback->record.id, "caller_uid",
                                       "u", intent ? intent->uid : 0, "job_id", "s", job.text, "attempt", "u",
                                       callback->attempt, "workers", "u", callback->workers);
}

static int new_call(HostLink *link, const char *member, sd_bus_message **ret) {
    return sd_bus_message_new_method_call(link->bus, ret, NULL, HOST_PATH, HOST_INTERFACE, member);
}

void host_call_callback(Manager *manager, const CallbackRecord *callback) {
    _cleanup_(sd_bus_message_unrefp) sd_bus_message *call = NULL;
    HostLink *link = host_link_find(manager->hosts, callback->process->record.id);

    if (!link)
        return;

    Pending *pending = NEW(Pending);
    *pending = (Pending){.link = link, .serial = callback->record.id, .kind = callback->kind};
    LIST_ADD(link, link->pending, pending);

    int r = new_call(link, callbacks[callback->kind].member, &call);
    if (r >= 0)
        r = append_callback(call, callback);
    if (r >= 0)
        r = sd_bus_call_async(link->bus, NULL, call, on_answer, pending, NO_TIMEOUT);
    host_link_sent(link, r);
}

/* Sends a call that expects no reply. */
static int tell(HostLink *link, const char *member, const char *types, ...) {
    _cleanup_(sd_bus_message_unrefp) sd_bus_message *call = NULL;
    va_list arguments;

    if (!link)
        return -ENOTCONN;

    int r = new_call(link, member, &call);
    va_start(arguments, types);
    if (r >= 0)
        r = sd_bus_message_appendv(call, types, arguments);
    va_end(arguments);
    if (r >= 0)
        r = sd_bus_send(link->bus, call, NULL);
    host_link_sent(link, r);
    return r;
}

void host_call_admit(Manager *manager, const ProcessRecord *process, const Admission *admission) {
    if (admission->attached && host_socket_has_listed(manager->hosts, process->record.id))
        return;

    HostLink *link = host_link_find(manager->hosts, process->record.id);
    if (admission->attached)
        tell(link, "ClientAttached", "tsu", admission->binding, admission->client, admission->uid);
    else
        tell(link, "ClientDetached", "ts", admission->binding, admission->client);
}

void host_call_stop_job(Manager *manager, const JobRecord *job) {
    tell(host_link_find(manager->hosts, job->service->process->record.id), "StopJob", "tst", job->run,
         job_stop_name(job->stop), job->queue->spec.work.stop_timeout);
}

void host_call_trim_memory(Manager *manager, const ProcessRecord *process, uint32_t level) {
    tell(host_link_find(manager->hosts, process->record.id), "TrimMemory", "u", level);
}

int host_call_accept_channel(Manager *manager, const IntentBindRecord *binding, const char *client, uid_t uid,
                             int socket, sd_bus_error *error) {
    const char *component = binding->service->component;
    HostLink *link = host_link_find(manager->hosts, binding->service->process->record.id);
    uint64_t queued = 0;
    int unread = 0;

    if (link) {
        if (sd_bus_can_send(link->bus, 'h') <= 0)
            return error_set(error, SD_BUS_ERROR_NOT_SUPPORTED, "The host of %s takes no file descriptors",
                             component);

        sd_bus_get_n_queued_write(link->bus, &queued);
        ioctl(sd_bus_get_fd(link->bus), SIOCOUTQ, &unread);
        if (queued > 0 || unread > CHANNEL_BACKLOG_BYTES_MAX)
            return error_limit(error, "The host of %s is behind with what it was sent; try again", component);
    }

    if (tell(link, "AcceptChannel", "tsuh", binding->number, client, uid, socket) < 0)
        return error_set(error, ERROR_NOT_CONNECTED, "The host of %s is not attached now; try again",
                         component);
    return 0;
}

static int on_left_bus(sd_bus_message *reply, void *userdata, sd_bus_error *error) {
    HostLink *link = userdata;
    Manager *manager = link->manager;
    const ProcessRecord *process = core_find_process(manager->core, link->process);
    int left = false;

    link->heard = true;
    if (!process || !process->freeze_due || sd_bus_is_open(link->bus) <= 0)
        return 1;

    if (sd_bus_message_is_method_error(reply, NULL))
        left = !process->seen_on_bus;
    else
        sd_bus_message_read(reply, "b", &left);

    if (left && launcher_set_frozen(manager->launcher, link->process, true)) {
        core_host_frozen(manager_core(manager), link->process);
        manager_flush(manager);
    }
    return 1;
}

void host_call_freeze(Manager *manager, const ProcessRecord *process) {
    _cleanup_(sd_bus_message_unrefp) sd_bus_message *call = NULL;
    HostLink *link = host_link_find(manager->hosts, process->record.id);

    if (!link)
        return;

    int r = new_call(link, "LeaveBus", &call);
    if (r >= 0)
        r = sd_bus_call_async(link->bus, NULL, call, on_left_bus, link, NO_TIMEOUT);
    host_link_sent(link, r);
}
