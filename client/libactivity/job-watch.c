/*
 * Following a job to its end. A new daemon knows no watches, so all are asked for again when the daemon's
 * name gets a new owner or the bus has been joined again. The reply to WatchJob outdates every signal before
 * it.
 */

#include "client.h"

/* dbus-daemon lets a connection have 128 calls open. Further watches wait for their turn. */
#define CALLS_MAX 32
#define RETRY_DELAY USEC_PER_SEC

typedef enum WatchPhase {
    WATCH_DUE,
    WATCH_SENT,
    WATCH_PUT_OFF, /* until the timer, or a new daemon */
    WATCH_HELD,
    WATCH_OVER,
} WatchPhase;

struct ActivityJobWatch {
    ActivityContext *context;
    WatchPhase phase;
    sd_bus_slot *call;
    bool was_sent; /* only the first call may activate the daemon */
    bool has_news; /* the signal that is being delivered is for it */
    ActivityDone changed;
    void *userdata;
    ActivityJobWatch *prev, *next;
    char id[];
};

static void send_due(Session *session);

static void set_phase(ActivityJobWatch *watch, WatchPhase phase) {
    Session *session = watch->context->session;

    session->n_watch_calls -= watch->phase == WATCH_SENT;
    session->n_watch_calls += phase == WATCH_SENT;
    if (phase != WATCH_SENT)
        watch->call = sd_bus_slot_unref(watch->call);
    watch->phase = phase;
}

/* The callback may free any watch, and the context. */
static void fail(ActivityJobWatch *watch, const sd_bus_error *error) {
    set_phase(watch, WATCH_OVER);
    watch->changed(&(ActivityResult){.error = error}, watch->userdata);
}

static void deliver(ActivityJobWatch *watch, sd_bus_message *message) {
    _cleanup_(activity_job_info_freep) ActivityJobInfo *info = NULL;
    _error_ sd_bus_error error = SD_BUS_ERROR_NULL;

    int r = job_info_new(message, &info);
    if (r < 0) {
        error_from(&error, r);
        fail(watch, &error);
        return;
    }
    set_phase(watch, info->state >= ACTIVITY_JOB_DONE ? WATCH_OVER : WATCH_HELD);
    watch->changed(&(ActivityResult){.job_id = info->id, .job = info}, watch->userdata);
}

static ActivityJobWatch *find_unfinished(const Session *session) {
    ActivityJobWatch *watch = session->watches;

    while (watch && watch->phase == WATCH_OVER)
        watch = watch->next;
    return watch;
}

static int on_timer(sd_event_source *source, uint64_t now, void *userdata) {
    _cleanup_(session_unrefp) Session *session = session_ref(userdata);
    ActivityJobWatch *watch;

    if (!link_is_open(session->link) && !session->link->address)
        while ((watch = find_unfinished(session)))
            fail(watch, &SD_BUS_ERROR_MAKE_CONST(SD_BUS_ERROR_DISCONNECTED, "The bus has closed"));

    for (watch = session->watches; watch; watch = watch->next)
        if (watch->phase == WATCH_PUT_OFF)
            set_phase(watch, WATCH_DUE);
    send_due(session);
    return 0;
}

static void look_again(Session *session, uint64_t delay) {
    if (delay == 0 || !timer_is_running(session->watch_timer))
        timer_arm(session->event, &session->watch_timer, delay, USEC_PER_MSEC, on_timer, session);
}

static bool may_pass(const sd_bus_error *error) {
    return sd_bus_error_has_names(error, SD_BUS_ERROR_NO_REPLY, SD_BUS_ERROR_DISCONNECTED,
                                  SD_BUS_ERROR_TIMEOUT, SD_BUS_ERROR_LIMITS_EXCEEDED, ERROR_SHUTTING_DOWN);
}

static int on_reply(sd_bus_message *reply, void *userdata, sd_bus_error *error) {
    ActivityJobWatch *watch = userdata;
    _cleanup_(session_unrefp) Session *session = session_ref(watch->context->session);
    const sd_bus_error *failure = sd_bus_message_get_error(reply);

    session_note_reply(session, reply);
    if (error_says_absent(failure)) /* NameOwnerChanged will tell when to ask again */
        set_phase(watch, WATCH_PUT_OFF);
    else if (may_pass(failure)) {
        set_phase(watch, WATCH_PUT_OFF);
        look_again(session, RETRY_DELAY);
    } else if (failure)
        fail(watch, failure);
    else
        deliver(watch, reply);
    send_due(session);
    return 0;
}

static void send_watch(ActivityJobWatch *watch) {
    _message_ sd_bus_message *call = NULL;
    Session *session = watch->context->session;

    int r = session_new_upkeep(session, "WatchJob", &call);
    if (r >= 0)
        r = sd_bus_message_set_auto_start(call, !watch->was_sent);
    if (r >= 0)
        r = sd_bus_message_append_basic(call, 's', watch->id);
    if (r >= 0)
        r = session_watch(session);
    if (r >= 0)
        r = sd_bus_call_async(NULL, &watch->call, call, on_reply, watch, UINT64_MAX);
    watch->was_sent |= r >= 0;
    set_phase(watch, r < 0 ? WATCH_PUT_OFF : WATCH_SENT);
    if (r < 0)
        look_again(session, RETRY_DELAY);
}

static void send_due(Session *session) {
    if (!link_is_open(session->link))
        return;
    for (ActivityJobWatch *watch = session->watches; watch && session->n_watch_calls < CALLS_MAX;
         watch = watch->next)
        if (watch->phase == WATCH_DUE)
            send_watch(watch);
}

bool watches_renew(Session *session) {
    if (!find_unfinished(session))
        return false;
    for (ActivityJobWatch *watch = session->watches; watch; watch = watch->next)
        if (watch->phase != WATCH_OVER)
            set_phase(watch, WATCH_DUE);
    look_again(session, 0);
    return true;
}

void watches_on_signal(Session *session, sd_bus_message *message) {
    _cleanup_(session_unrefp) Session *guard = session_ref(session);
    ActivityJobWatch *watch;
    const char *id;

    if (sd_bus_message_read(message, "s", &id) <= 0)
        return;
    DL_FOREACH(guard->watches, watch)
        watch->has_news = watch->phase == WATCH_HELD && streq(watch->id, id);
    for (;;) {
        DL_SEARCH_SCALAR(guard->watches, watch, has_news, true);
        if (!watch)
            return;
        watch->has_news = false;
        deliver(watch, message);
    }
}

int activity_watch_job(ActivityContext *context, const char *id, ActivityDone changed, void *userdata,
                       ActivityJobWatch **ret) {
    if (!context || !id || !text_is_valid(id) || !changed || !ret)
        return -EINVAL;

    Session *session = context->session;
    int r = link_open(session->link);
    if (r < 0)
        return r;

    size_t size = strlen(id) + 1;
    ActivityJobWatch *watch = malloc(sizeof *watch + size);
    if (!watch)
        return -ENOMEM;
    *watch = (ActivityJobWatch){.context = context, .changed = changed, .userdata = userdata};
    memcpy(watch->id, id, size);
    DL_APPEND(session->watches, watch);
    if (session->n_watch_calls < CALLS_MAX)
        send_watch(watch);
    *ret = watch;
    return 0;
}

/* The daemon has one watch on a job for the whole bus connection. */
static void unwatch_if_last(Session *session, const char *id) {
    _message_ sd_bus_message *call = NULL;

    for (const ActivityJobWatch *other = session->watches; other; other = other->next)
        if (other->phase != WATCH_OVER && streq(other->id, id))
            return;
    if (session_new_upkeep(session, "UnwatchJob", &call) >= 0 &&
        sd_bus_message_append_basic(call, 's', id) >= 0)
        sd_bus_send(NULL, call, NULL);
}

ActivityJobWatch *activity_job_watch_free(ActivityJobWatch *watch) {
    if (!watch)
        return NULL;

    Session *session = watch->context->session;
    DL_DELETE(session->watches, watch);
    if (watch->was_sent && watch->phase != WATCH_OVER)
        unwatch_if_last(session, watch->id);
    if (watch->phase == WATCH_SENT && session->watches) /* another may have its turn */
        look_again(session, 0);
    set_phase(watch, WATCH_OVER);
    free(watch);
    return NULL;
}

void watches_free(Session *session, const ActivityContext *context) {
    ActivityJobWatch *watch, *next;

    DL_FOREACH_SAFE(session->watches, watch, next)
        if (watch->context == context)
            activity_job_watch_free(watch);
}

typedef struct Wait {
    ActivityJobInfo *info;
    sd_bus_error *error;
    int failure;
} Wait;

static void on_changed(const ActivityResult *result, void *userdata) {
    Wait *wait = userdata;

    if (result->error)
        wait->failure = sd_bus_error_copy(wait->error, result->error);
    else if (result->job->state >= ACTIVITY_JOB_DONE)
        wait->failure = job_info_new(activity_job_info_get_message(result->job), &wait->info);
}

int activity_wait_job(ActivityContext *context, const char *id, uint64_t timeout_usec, ActivityJobInfo **ret,
                      sd_bus_error *error) {
    _cleanup_(activity_job_watch_freep) ActivityJobWatch *watch = NULL;
    uint64_t deadline = usec_add(clock_now(), timeout_usec);
    Wait wait = {.error = error};

    if (context && sd_event_get_state(context->session->event) != SD_EVENT_INITIAL)
        return error_from(error, -EBUSY);

    int r = activity_watch_job(context, id, on_changed, &wait, &watch);
    while (r >= 0 && !wait.info && wait.failure == 0) {
        uint64_t now = clock_now();

        r = now >= deadline
                ? -ETIMEDOUT
                : sd_event_run(context->session->event, deadline == USEC_NEVER ? UINT64_MAX : deadline - now);
    }
    if (!wait.info)
        return error_from(error, wait.failure ?: r);

    r = wait.info->state == ACTIVITY_JOB_DONE;
    if (ret)
        *ret = TAKE(wait.info);
    activity_job_info_free(wait.info);
    return r;
}
