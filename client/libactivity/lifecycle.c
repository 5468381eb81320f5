/*
 * The lifecycle callbacks: each runs once, in order, and after the one before it has finished.
 *
 * A daemon that was restarted repeats, with the same serial, every callback whose answer it had not recorded.
 * So a Callback is kept, with its answer, until the daemon is known to have it. A repeat only changes which
 * message the answer goes to.
 */

#include "host.h"

/* So many answers are kept before the daemon is asked to confirm them. */
#define ANSWERS_MAX 32

/* The answer to StartCommand that follows the public modes. */
#define START_JOB 4

typedef enum CallbackKind {
    CALLBACK_CREATE,
    CALLBACK_START,
    CALLBACK_BIND,
    CALLBACK_REBIND,
    CALLBACK_UNBIND,
    CALLBACK_DESTROY,
    N_CALLBACK_KINDS,
} CallbackKind;

static const struct {
    const char *member;
    const char *before_info; /* the signature up to the last argument */
} kinds[N_CALLBACK_KINDS] = {
    [CALLBACK_CREATE] = {"CreateService", "ts"}, [CALLBACK_START] = {"StartCommand", "ta{sv}uu"},
    [CALLBACK_BIND] = {"Bind", "tta{sv}"},       [CALLBACK_REBIND] = {"Rebind", "tta{sv}"},
    [CALLBACK_UNBIND] = {"Unbind", "tta{sv}"},   [CALLBACK_DESTROY] = {"DestroyService", "t"},
};

typedef enum CallbackStage {
    STAGE_WAITING,
    STAGE_RUNNING,
    STAGE_TAKEN, /* a start that is no job, which lasts as long as its work */
    STAGE_RETURNED,
    STAGE_ANSWERED,
} CallbackStage;

struct Callback {
    uint64_t serial;
    CallbackKind kind;
    CallbackStage stage;
    sd_bus_message *call; /* until it is answered */

    /* Its arguments, while it is the current one. */
    ActivityService *service;
    ActivityEndpoint *endpoint;
    StartCommand command; /* the intent of a bind is here too */
    char *job_id;

    int result;
    sd_bus_error error;
    char *bus_name, *path;
    UT_hash_handle hh;
};

static void callback_free(ActivityHost *host, Callback *callback) {
    HASH_DEL(host->callbacks, callback);
    sd_bus_message_unref(callback->call);
    activity_intent_unref(callback->command.start.intent);
    sd_bus_error_free(&callback->error);
    free(callback->job_id);
    free(callback->bus_name);
    free(callback->path);
    free(callback);
}

static int begin_create(ActivityHost *host, Callback *callback, uint64_t id, sd_bus_error *error) {
    const char *component;

    int r = sd_bus_message_read(callback->call, "s", &component);
    if (r >= 0)
        r = service_new(host, id, component, &callback->service, error);
    if (r < 0)
        return r;
    return callback->service->class.create ? callback->service->class.create(callback->service, error) : 0;
}

static int read_start_info(sd_bus_message *call, const char *key, void *userdata) {
    StartCommand *command = userdata;

    if (streq(key, "caller_uid"))
        return sd_bus_message_read(call, "v", "u", &command->start.caller_uid);
    if (streq(key, "job_id"))
        return sd_bus_message_read(call, "v", "s", &command->job_id);
    if (streq(key, "attempt"))
        return sd_bus_message_read(call, "v", "u", &command->attempt);
    if (streq(key, "workers"))
        return sd_bus_message_read(call, "v", "u", &command->workers);
    return sd_bus_message_skip(call, "v");
}

static int begin_start(Callback *callback, sd_bus_error *error) {
    ActivityService *service = callback->service;
    ActivityStart *start = &callback->command.start;

    callback->command =
        (StartCommand){.start.caller_uid = NO_UID, .serial = callback->serial, .attempt = 1, .workers = 1};
    int r = activity_intent_read(callback->call, &start->intent);
    if (r >= 0)
        r = sd_bus_message_read(callback->call, "uu", &start->flags, &start->id);
    if (r >= 0)
        r = dict_read(callback->call, read_start_info, &callback->command);
    if (r >= 0) /* a repeat would replace the message */
        r = text_replace(&callback->job_id, callback->command.job_id);
    if (r < 0)
        return r;

    callback->command.job_id = callback->job_id;
    service->last_start_id = start->id;
    if (service->class.start)
        return service->class.start(service, start, error);
    return service->class.work ? job_start_thread(service) : ACTIVITY_START_STICKY;
}

static int begin_binding(Callback *callback, sd_bus_error *error) {
    ActivityService *service = callback->service;
    uint64_t binding;

    int r = sd_bus_message_read(callback->call, "t", &binding);
    if (r >= 0)
        r = activity_intent_read(callback->call, &callback->command.start.intent);
    if (r >= 0 && callback->kind == CALLBACK_BIND)
        r = endpoint_new(service, binding, &callback->endpoint);
    if (r < 0)
        return r;

    ActivityEndpoint *endpoint = endpoint_find(service->host, binding); /* NULL after a failed bind */
    __typeof__(service->class.bind) handler = callback->kind == CALLBACK_BIND     ? service->class.bind
                                              : callback->kind == CALLBACK_REBIND ? service->class.rebind
                                                                                  : service->class.unbind;
    return endpoint && handler ? handler(service, callback->command.start.intent, endpoint, error) : 0;
}

static int begin_destroy(ActivityService *service, sd_bus_error *error) {
    service->destroying = true;
    for (ActivityEndpoint *endpoint = service->endpoints; endpoint; endpoint = endpoint->next)
        endpoint_close(endpoint);
    return service->class.destroy ? service->class.destroy(service, error) : 0;
}

static int begin(ActivityHost *host, Callback *callback, uint64_t id, sd_bus_error *error) {
    if (callback->kind == CALLBACK_CREATE)
        return begin_create(host, callback, id, error);

    callback->service = service_find(host, id);
    if (!callback->service)
        return sd_bus_error_set_const(error, SD_BUS_ERROR_FAILED, "The service was not created");
    if (callback->kind == CALLBACK_START)
        return begin_start(callback, error);
    if (callback->kind == CALLBACK_DESTROY)
        return begin_destroy(callback->service, error);
    return begin_binding(callback, error);
}

/* The name and text come from package code, and one invalid byte would leave the daemon with no answer. */
static void set_error(Callback *callback, int r, const sd_bus_error *error) {
    _error_ sd_bus_error from_errno = SD_BUS_ERROR_NULL;

    if (!sd_bus_error_is_set(error)) {
        sd_bus_error_set_errno(&from_errno, r);
        error = &from_errno;
    }
    _free_ char *text = strdup(error_text(error));
    if (text)
        text_repair(text);
    sd_bus_error_set(&callback->error,
                     sd_bus_interface_name_is_valid(error->name) ? error->name : SD_BUS_ERROR_FAILED, text);
}

static void set_result(Callback *callback, int result, const sd_bus_error *error) {
    callback->stage = STAGE_RETURNED;
    callback->result = result;
    if (result < 0)
        set_error(callback, result, error);
    else if (callback->kind == CALLBACK_START && result > ACTIVITY_START_REDELIVER_INTENT)
        sd_bus_error_setf(&callback->error, SD_BUS_ERROR_FAILED, "start returned %d, which is not a mode",
                          result);
}

static void run(ActivityHost *host, Callback *callback) {
    _error_ sd_bus_error error = SD_BUS_ERROR_NULL;
    uint64_t id = 0;

    sd_bus_message_rewind(callback->call, true);
    sd_bus_message_read(callback->call, "t", &id);

    /* The daemon answers requests at once, whatever callbacks are open, so this wait cannot deadlock. */
    const ActivityService *ending = callback->kind == CALLBACK_DESTROY ? service_find(host, id) : NULL;
    if (requests_are_awaited(ending) || jobs_are_open(ending))
        return;

    callback->stage = STAGE_RUNNING;
    int r = begin(host, callback, id, &error);
    if (r != ACTIVITY_DEFERRED && callback->stage == STAGE_RUNNING)
        set_result(callback, r, &error);
}

/* Returns false while the host is joining the bus. */
static bool publish(Callback *callback) {
    _error_ sd_bus_error error = SD_BUS_ERROR_NULL;
    const char *bus_name, *path;

    int r = endpoint_publish(callback->endpoint, &bus_name, &path, &error);
    if (r == 0)
        return false;
    if (r > 0)
        r = text_replace(&callback->bus_name, bus_name);
    if (r >= 0)
        r = text_replace(&callback->path, path);
    if (r < 0)
        set_error(callback, r, &error);
    return true;
}

static void send_answer(ActivityHost *host, const Callback *callback, sd_bus_message *call) {
    int r;

    if (!link_is_open(&host->daemon) || sd_bus_message_get_bus(call) != host->daemon.bus)
        return;

    if (sd_bus_error_is_set(&callback->error))
        r = sd_bus_reply_method_error(call, &callback->error);
    else if (callback->kind == CALLBACK_START)
        r = sd_bus_reply_method_return(call, "u", (uint32_t)callback->result);
    else if (callback->kind == CALLBACK_BIND)
        r = sd_bus_reply_method_return(call, "so", callback->bus_name, callback->path);
    else if (callback->kind == CALLBACK_UNBIND)
        r = sd_bus_reply_method_return(call, "b", callback->result == ACTIVITY_WANT_REBIND);
    else
        r = sd_bus_reply_method_return(call, NULL);

    if (r >= 0)
        host->replied = callback->serial;
}

static void conclude(ActivityHost *host, Callback *callback) {
    bool failed = sd_bus_error_is_set(&callback->error);
    ActivityService *service = TAKE(callback->service);
    ActivityEndpoint *endpoint = TAKE(callback->endpoint);

    if (endpoint && failed)
        endpoint_free(endpoint);
    if (service && (callback->kind == CALLBACK_DESTROY || (callback->kind == CALLBACK_CREATE && failed)))
        service_free(service);
    else if (service)
        service->created = true;

    if (callback->kind != CALLBACK_CREATE)
        host_review_early_join(host);
    send_answer(host, callback, callback->call);
    callback->call = sd_bus_message_unref(callback->call);
    callback->command.start.intent = activity_intent_unref(callback->command.start.intent);
    callback->stage = STAGE_ANSWERED;
    if (++host->n_answers % ANSWERS_MAX == 0)
        host_ping(host);
}

/* Takes the current callback as far as it goes. The next gets its own turn of the loop. */
static void advance(ActivityHost *host) {
    Callback *callback = host->current;

    if (callback && callback->stage == STAGE_WAITING)
        run(host, callback);
    if (!callback || callback->stage != STAGE_RETURNED)
        return;
    if (callback->endpoint && !sd_bus_error_is_set(&callback->error) && !publish(callback))
        return;

    host->current = callback->hh.next;
    conclude(host, callback);
    lifecycle_resume(host);
}

static int on_resume(sd_event_source *source, void *userdata) {
    advance(userdata);
    return 0;
}

void lifecycle_resume(ActivityHost *host) {
    if (host->current)
        sd_event_source_set_enabled(host->resume, SD_EVENT_ONESHOT);
}

int activity_service_finish(ActivityService *service, int result, const sd_bus_error *error) {
    Callback *callback = service ? service->host->current : NULL;

    if (!callback || callback->service != service || callback->stage != STAGE_RUNNING ||
        result == ACTIVITY_DEFERRED)
        return -EINVAL;
    set_result(callback, result, error);
    lifecycle_resume(service->host);
    return 0;
}

const StartCommand *lifecycle_open_start(const ActivityService *service) {
    const Callback *callback = service->host->current;
    bool open = callback && callback->service == service && callback->kind == CALLBACK_START &&
                callback->stage == STAGE_RUNNING;

    return open ? &callback->command : NULL;
}

void lifecycle_take_start(ActivityService *service) {
    Callback *callback = service->host->current;

    callback->stage = callback->job_id ? STAGE_RETURNED : STAGE_TAKEN;
    callback->result = START_JOB;
    lifecycle_resume(service->host);
}

void lifecycle_end_taken_start(ActivityService *service, int result, const sd_bus_error *error) {
    set_result(service->host->current, result, error);
    lifecycle_resume(service->host);
}

int lifecycle_on_call(sd_bus_message *call, void *userdata, sd_bus_error *error) {
    ActivityHost *host = userdata;
    CallbackKind kind = CALLBACK_CREATE;
    Callback *callback;
    uint64_t serial = 0;

    while (kind < CALLBACK_DESTROY && !streq(kinds[kind].member, sd_bus_message_get_member(call)))
        kind++;
    int r = sd_bus_message_skip(call, kinds[kind].before_info);
    if (r >= 0)
        r = dict_find(call, "serial", 't', &serial);
    if (r < 0)
        return r;
    if (serial <= host->forgotten)
        return sd_bus_error_setf(error, SD_BUS_ERROR_INVALID_ARGS,
                                 "The answer to callback %" PRIu64 " was confirmed as recorded", serial);

    HASH_FIND(hh, host->callbacks, &serial, sizeof serial, callback);
    if (callback && callback->stage == STAGE_ANSWERED) {
        send_answer(host, callback, call);
        return 1;
    }
    if (callback) {
        sd_bus_message_unref(callback->call);
        callback->call = sd_bus_message_ref(call);
        return 1;
    }

    callback = malloc(sizeof *callback);
    if (!callback)
        return -ENOMEM;
    *callback = (Callback){.serial = serial, .kind = kind};
    HASH_ADD(hh, host->callbacks, serial, sizeof serial, callback);
    if (!HASH_ADDED(callback)) {
        free(callback);
        return -ENOMEM;
    }
    callback->call = sd_bus_message_ref(call);

    if (!host->current) {
        host->current = callback;
        advance(host);
    }
    return 1;
}

void lifecycle_forget(ActivityHost *host, uint64_t serial) {
    Callback *callback, *next;

    HASH_ITER(hh, host->callbacks, callback, next) {
        if (callback->stage != STAGE_ANSWERED || callback->serial > serial)
            break;
        host->forgotten = callback->serial;
        callback_free(host, callback);
    }
}

int lifecycle_init(ActivityHost *host) {
    int r = sd_event_add_defer(host->event, &host->resume, on_resume, host);
    return r < 0 ? r : sd_event_source_set_enabled(host->resume, SD_EVENT_OFF);
}

void lifecycle_deinit(ActivityHost *host) {
    while (host->callbacks)
        callback_free(host, host->callbacks);
    host->current = NULL;
    host->resume = sd_event_source_disable_unref(host->resume);
}
