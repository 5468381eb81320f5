/* The daemon's methods other than BindService, each blocking and asynchronous. */

#include "client.h"

#define IMPORTANCE_MAX 999

typedef enum RequestKind {
    REQUEST_START,
    REQUEST_STOP,
    REQUEST_PEEK,
    REQUEST_RESOLVE,
    REQUEST_IMPORTANCE,
    REQUEST_UNBIND,
    REQUEST_SUBMIT,
    REQUEST_JOB, /* any that is answered with a job */
} RequestKind;

/* It stays until its reply comes, cancelled or not, because a lost unbind has to be noticed. */
struct ActivityRequest {
    Session *session;
    const ActivityContext *context;
    RequestKind kind;
    sd_bus_slot *slot;
    ActivityDone done;
    void *userdata;
    ActivityRequest *prev, *next;
};

/* A result, and the memory that it points into. */
typedef struct Outcome {
    ActivityResult result;
    sd_bus_message *reply;
    Strings components;
    int32_t *priorities;
    ActivityJobInfo *job;
} Outcome;

static void outcome_deinit(Outcome *outcome) {
    sd_bus_message_unref(outcome->reply);
    strings_clear(&outcome->components);
    free(outcome->priorities);
    activity_job_info_free(outcome->job);
}

static int read_matches(Outcome *outcome) {
    const char *component;
    int32_t priority;

    int r = sd_bus_message_enter_container(outcome->reply, 'a', "(si)");
    while (r >= 0 && (r = sd_bus_message_read(outcome->reply, "(si)", &component, &priority)) > 0) {
        int32_t *priorities =
            reallocarray(outcome->priorities, outcome->components.count + 1, sizeof priority);
        if (!priorities)
            return -ENOMEM;
        outcome->priorities = priorities;
        priorities[outcome->components.count] = priority;
        r = strings_add(&outcome->components, component);
    }
    outcome->result.n_matches = outcome->components.count;
    outcome->result.components = strings_view(&outcome->components);
    outcome->result.priorities = outcome->priorities;
    return r;
}

static int read_submission_detail(Outcome *outcome, const char *key, char type, void *ret) {
    int r = sd_bus_message_rewind(outcome->reply, true);
    if (r >= 0)
        r = sd_bus_message_read(outcome->reply, "s", &outcome->result.job_id);
    return r < 0 ? r : dict_find(outcome->reply, key, type, ret);
}

static int read_submission(Outcome *outcome) {
    int existing = false;

    int r = read_submission_detail(outcome, "component", 's', &outcome->result.component);
    if (r >= 0)
        r = read_submission_detail(outcome, "start_id", 'u', &outcome->result.start_id);
    if (r >= 0)
        r = read_submission_detail(outcome, "existing", 'b', &existing);
    outcome->result.existing = existing;
    return r;
}

static int read_outcome(RequestKind kind, Outcome *outcome) {
    ActivityResult *result = &outcome->result;
    int r, stopped = false;

    switch (kind) {
    case REQUEST_START:
        return sd_bus_message_read(outcome->reply, "su", &result->component, &result->start_id);
    case REQUEST_STOP:
        r = sd_bus_message_read(outcome->reply, "b", &stopped);
        result->stopped = stopped;
        return r;
    case REQUEST_PEEK:
        return sd_bus_message_read(outcome->reply, "sso", &result->component, &result->bus_name,
                                   &result->path);
    case REQUEST_RESOLVE:
        return read_matches(outcome);
    case REQUEST_SUBMIT:
        return read_submission(outcome);
    case REQUEST_JOB:
        r = job_info_new(outcome->reply, &outcome->job);
        result->job = outcome->job;
        result->job_id = r < 0 ? NULL : outcome->job->id;
        return r;
    case REQUEST_IMPORTANCE:
    case REQUEST_UNBIND:
        break;
    }
    return 0;
}

/* An unbind cannot fail: either there was nothing to undo, or the next listing shows what is left. */
static void settle_unbind(Session *session, const sd_bus_error *error) {
    if (!sd_bus_error_has_name(error, ERROR_NO_SUCH_CONNECTION))
        session_settle(session, 100 * USEC_PER_MSEC);
}

static void request_free(ActivityRequest *request) {
    DL_DELETE(request->session->requests, request);
    sd_bus_slot_unref(request->slot);
    free(request);
}

static int on_reply(sd_bus_message *reply, void *userdata, sd_bus_error *error) {
    _cleanup_(outcome_deinit) Outcome outcome = {.reply = sd_bus_message_ref(reply)};
    _error_ sd_bus_error unreadable = SD_BUS_ERROR_NULL;
    ActivityRequest request = *(ActivityRequest *)userdata;
    const sd_bus_error *failure = sd_bus_message_get_error(reply);

    request_free(userdata);
    if (failure && request.kind == REQUEST_UNBIND)
        settle_unbind(request.session, failure);
    else if (failure)
        outcome.result.error = failure;
    else if (error_from(&unreadable, read_outcome(request.kind, &outcome)) < 0)
        outcome.result = (ActivityResult){.error = &unreadable};

    if (request.done)
        request.done(&outcome.result, request.userdata);
    else if (outcome.result.error && request.context)
        report("A request to activityd failed: %s", error_text(outcome.result.error));
    return 0;
}

static int send_request(Session *session, ActivityContext *context, RequestKind kind, sd_bus_message *call,
                        ActivityDone done, void *userdata, ActivityRequest **ret) {
    ActivityRequest *request = malloc(sizeof *request);
    if (!request)
        return -ENOMEM;
    *request = (ActivityRequest){session, context, kind, .done = done, .userdata = userdata};
    DL_APPEND(session->requests, request);

    int r = sd_bus_call_async(NULL, &request->slot, call, on_reply, request, 0);
    if (r < 0) {
        request_free(request);
        return r;
    }
    if (ret)
        *ret = request;
    return 0;
}

static int call_and_wait(RequestKind kind, sd_bus_message *call, Outcome *outcome, sd_bus_error *error) {
    int r = sd_bus_call(NULL, call, 0, error, &outcome->reply);
    return r < 0 ? r : read_outcome(kind, outcome);
}

ActivityRequest *activity_request_cancel(ActivityRequest *request) {
    if (request) {
        request->done = NULL;
        request->context = NULL;
    }
    return NULL;
}

void requests_cancel(Session *session, const ActivityContext *context) {
    for (ActivityRequest *request = session->requests; request; request = request->next)
        if (request->context == context)
            activity_request_cancel(request);
}

void requests_free(Session *session) {
    while (session->requests)
        request_free(session->requests);
}

int request_append_target(sd_bus_message *call, const char *target, const ActivityIntent *intent) {
    int r = target && text_is_valid(target) ? sd_bus_message_append_basic(call, 's', target) : -EINVAL;
    return r < 0 ? r : activity_intent_append(intent, call);
}

static int new_call(ActivityContext *context, const char *member, sd_bus_message **ret) {
    return context ? session_new_call(context->session, member, ret) : -EINVAL;
}

static int new_targeted_call(ActivityContext *context, const char *member, const char *target,
                             const ActivityIntent *intent, sd_bus_message **ret) {
    int r = new_call(context, member, ret);
    return r < 0 ? r : request_append_target(*ret, target, intent);
}

static int new_start(ActivityContext *context, const char *target, const ActivityIntent *intent,
                     uint32_t options, sd_bus_message **ret) {
    if (options & ~(uint32_t)ACTIVITY_START_OPTION_FOREGROUND)
        return -EINVAL;
    int r = new_targeted_call(context, "StartService", target, intent, ret);
    return r < 0 ? r : sd_bus_message_append(*ret, "a{sv}", options ? 1 : 0, "foreground", "b", true);
}

int activity_start_service(ActivityContext *context, const char *target, const ActivityIntent *intent,
                           uint32_t options, char **ret_component, uint32_t *ret_start_id,
                           sd_bus_error *error) {
    _cleanup_(outcome_deinit) Outcome outcome = {0};
    _message_ sd_bus_message *call = NULL;
    char *component = NULL;

    int r = new_start(context, target, intent, options, &call);
    if (r >= 0)
        r = call_and_wait(REQUEST_START, call, &outcome, error);
    if (r >= 0 && ret_component)
        r = text_replace(&component, outcome.result.component);
    if (r < 0)
        return error_from(error, r);

    if (ret_component)
        *ret_component = component;
    if (ret_start_id)
        *ret_start_id = outcome.result.start_id;
    return 0;
}

int activity_start_service_async(ActivityContext *context, const char *target, const ActivityIntent *intent,
                                 uint32_t options, ActivityDone done, void *userdata, ActivityRequest **ret) {
    _message_ sd_bus_message *call = NULL;

    int r = new_start(context, target, intent, options, &call);
    return r < 0 ? r : send_request(context->session, context, REQUEST_START, call, done, userdata, ret);
}

int activity_stop_service(ActivityContext *context, const char *target, const ActivityIntent *intent,
                          sd_bus_error *error) {
    _cleanup_(outcome_deinit) Outcome outcome = {0};
    _message_ sd_bus_message *call = NULL;

    int r = new_targeted_call(context, "StopService", target, intent, &call);
    if (r >= 0)
        r = call_and_wait(REQUEST_STOP, call, &outcome, error);
    return r < 0 ? error_from(error, r) : outcome.result.stopped;
}

int activity_stop_service_async(ActivityContext *context, const char *target, const ActivityIntent *intent,
                                ActivityDone done, void *userdata, ActivityRequest **ret) {
    _message_ sd_bus_message *call = NULL;

    int r = new_targeted_call(context, "StopService", target, intent, &call);
    return r < 0 ? r : send_request(context->session, context, REQUEST_STOP, call, done, userdata, ret);
}

int activity_peek_service(ActivityContext *context, const char *target, const ActivityIntent *intent,
                          char **ret_bus_name, char **ret_path, sd_bus_error *error) {
    _cleanup_(outcome_deinit) Outcome outcome = {0};
    _message_ sd_bus_message *call = NULL;
    _free_ char *bus_name = NULL;
    _free_ char *path = NULL;

    int r = new_targeted_call(context, "PeekService", target, intent, &call);
    if (r >= 0)
        r = call_and_wait(REQUEST_PEEK, call, &outcome, error);
    if (r >= 0)
        r = text_replace(&bus_name, outcome.result.bus_name);
    if (r >= 0)
        r = text_replace(&path, outcome.result.path);
    if (r < 0)
        return error_from(error, r);

    if (ret_bus_name)
        *ret_bus_name = TAKE(bus_name);
    if (ret_path)
        *ret_path = TAKE(path);
    return !streq(outcome.result.path, "/");
}

int activity_peek_service_async(ActivityContext *context, const char *target, const ActivityIntent *intent,
                                ActivityDone done, void *userdata, ActivityRequest **ret) {
    _message_ sd_bus_message *call = NULL;

    int r = new_targeted_call(context, "PeekService", target, intent, &call);
    return r < 0 ? r : send_request(context->session, context, REQUEST_PEEK, call, done, userdata, ret);
}

static int new_resolve(ActivityContext *context, const ActivityIntent *intent, sd_bus_message **ret) {
    int r = new_call(context, "ResolveIntent", ret);
    return r < 0 ? r : activity_intent_append(intent, *ret);
}

int activity_resolve_intent(ActivityContext *context, const ActivityIntent *intent, char ***ret_components,
                            sd_bus_error *error) {
    _cleanup_(outcome_deinit) Outcome outcome = {0};
    _message_ sd_bus_message *call = NULL;

    int r = new_resolve(context, intent, &call);
    if (r >= 0)
        r = call_and_wait(REQUEST_RESOLVE, call, &outcome, error);
    if (r >= 0 && ret_components)
        r = strings_pack(&outcome.components, ret_components);
    return r < 0 ? error_from(error, r) : (int)outcome.components.count;
}

int activity_resolve_intent_async(ActivityContext *context, const ActivityIntent *intent, ActivityDone done,
                                  void *userdata, ActivityRequest **ret) {
    _message_ sd_bus_message *call = NULL;

    int r = new_resolve(context, intent, &call);
    return r < 0 ? r : send_request(context->session, context, REQUEST_RESOLVE, call, done, userdata, ret);
}

static int new_submission(ActivityContext *context, const char *target, const ActivityIntent *intent,
                          const ActivityJobOptions *given, sd_bus_message **ret) {
    ActivityJobOptions options = {0};

    int r = given ? sized_copy(&options, sizeof options, given) : 0;
    if (r >= 0)
        r = new_targeted_call(context, "SubmitJob", target, intent, ret);
    if (r >= 0)
        r = sd_bus_message_open_container(*ret, 'a', "{sv}");
    if (r >= 0)
        r = dict_append_text(*ret, "unique", options.unique);
    if (r >= 0 && options.after_usec > 0)
        r = sd_bus_message_append(*ret, "{sv}", "after_usec", "t", options.after_usec);
    if (r >= 0 && options.foreground)
        r = sd_bus_message_append(*ret, "{sv}", "foreground", "b", true);
    return r < 0 ? r : sd_bus_message_close_container(*ret);
}

int activity_submit_job(ActivityContext *context, const char *target, const ActivityIntent *intent,
                        const ActivityJobOptions *options, char **ret_id, sd_bus_error *error) {
    _cleanup_(outcome_deinit) Outcome outcome = {0};
    _message_ sd_bus_message *call = NULL;
    char *id = NULL;

    int r = new_submission(context, target, intent, options, &call);
    if (r >= 0)
        r = call_and_wait(REQUEST_SUBMIT, call, &outcome, error);
    if (r >= 0 && ret_id)
        r = text_replace(&id, outcome.result.job_id);
    if (r < 0)
        return error_from(error, r);

    if (ret_id)
        *ret_id = id;
    return !outcome.result.existing;
}

int activity_submit_job_async(ActivityContext *context, const char *target, const ActivityIntent *intent,
                              const ActivityJobOptions *options, ActivityDone done, void *userdata,
                              ActivityRequest **ret) {
    _message_ sd_bus_message *call = NULL;

    int r = new_submission(context, target, intent, options, &call);
    return r < 0 ? r : send_request(context->session, context, REQUEST_SUBMIT, call, done, userdata, ret);
}

static int new_job_call(ActivityContext *context, const char *member, const char *id, sd_bus_message **ret) {
    int r = id && text_is_valid(id) ? new_call(context, member, ret) : -EINVAL;
    return r < 0 ? r : sd_bus_message_append_basic(*ret, 's', id);
}

static int ask_about_job(ActivityContext *context, const char *member, const char *id, ActivityJobInfo **ret,
                         sd_bus_error *error) {
    _cleanup_(outcome_deinit) Outcome outcome = {0};
    _message_ sd_bus_message *call = NULL;

    int r = new_job_call(context, member, id, &call);
    if (r >= 0)
        r = call_and_wait(REQUEST_JOB, call, &outcome, error);
    if (r < 0)
        return error_from(error, r);

    if (ret)
        *ret = TAKE(outcome.job);
    return 0;
}

static int ask_about_job_async(ActivityContext *context, const char *member, const char *id,
                               ActivityDone done, void *userdata, ActivityRequest **ret) {
    _message_ sd_bus_message *call = NULL;

    int r = new_job_call(context, member, id, &call);
    return r < 0 ? r : send_request(context->session, context, REQUEST_JOB, call, done, userdata, ret);
}

int activity_get_job(ActivityContext *context, const char *id, ActivityJobInfo **ret, sd_bus_error *error) {
    return ask_about_job(context, "GetJob", id, ret, error);
}

int activity_get_job_async(ActivityContext *context, const char *id, ActivityDone done, void *userdata,
                           ActivityRequest **ret) {
    return ask_about_job_async(context, "GetJob", id, done, userdata, ret);
}

int activity_cancel_job(ActivityContext *context, const char *id, ActivityJobInfo **ret,
                        sd_bus_error *error) {
    return ask_about_job(context, "CancelJob", id, ret, error);
}

int activity_cancel_job_async(ActivityContext *context, const char *id, ActivityDone done, void *userdata,
                              ActivityRequest **ret) {
    return ask_about_job_async(context, "CancelJob", id, done, userdata, ret);
}

int activity_retry_job(ActivityContext *context, const char *id, ActivityJobInfo **ret, sd_bus_error *error) {
    return ask_about_job(context, "RetryJob", id, ret, error);
}

int activity_retry_job_async(ActivityContext *context, const char *id, ActivityDone done, void *userdata,
                             ActivityRequest **ret) {
    return ask_about_job_async(context, "RetryJob", id, done, userdata, ret);
}

static int new_importance(Session *session, uint32_t importance, sd_bus_message **ret) {
    int r = session && importance <= IMPORTANCE_MAX ? session_new_call(session, "SetClientImportance", ret)
                                                    : -EINVAL;
    if (r < 0)
        return r;
    session->importance = importance;
    session->importance_is_due = false;
    return sd_bus_message_append(*ret, "u", importance);
}

int activity_set_client_importance(ActivityContext *context, uint32_t importance, sd_bus_error *error) {
    _message_ sd_bus_message *call = NULL;

    int r = new_importance(context ? context->session : NULL, importance, &call);
    if (r >= 0)
        r = sd_bus_call(NULL, call, 0, error, NULL);
    return r < 0 ? error_from(error, r) : 0;
}

int activity_set_client_importance_async(ActivityContext *context, uint32_t importance, ActivityDone done,
                                         void *userdata, ActivityRequest **ret) {
    _message_ sd_bus_message *call = NULL;

    int r = new_importance(context ? context->session : NULL, importance, &call);
    return r < 0 ? r : send_request(context->session, context, REQUEST_IMPORTANCE, call, done, userdata, ret);
}

void request_importance_if_due(Session *session) {
    _message_ sd_bus_message *call = NULL;

    if (session->importance_is_due && session_new_upkeep(session, "SetClientImportance", &call) >= 0 &&
        sd_bus_message_append(call, "u", session->importance) >= 0)
        session->importance_is_due = sd_bus_send(NULL, call, NULL) < 0;
}

int request_new_unbind(Session *session, const char *name, sd_bus_message **ret) {
    int r = session_new_upkeep(session, "UnbindService", ret);
    return r < 0 ? r : sd_bus_message_append_basic(*ret, 's', name);
}

int request_unbind(Session *session, const char *name, ActivityContext *context, ActivityDone done,
                   void *userdata, ActivityRequest **ret) {
    _message_ sd_bus_message *call = NULL;

    int r = request_new_unbind(session, name, &call);
    if (r >= 0)
        r = send_request(session, context, REQUEST_UNBIND, call, done, userdata, ret);
    if (r < 0)
        settle_unbind(session, NULL);
    return r;
}

int request_unbind_and_wait(Session *session, const char *name, sd_bus_error *error) {
    _error_ sd_bus_error failure = SD_BUS_ERROR_NULL;
    _message_ sd_bus_message *call = NULL;

    int r = request_new_unbind(session, name, &call);
    if (r >= 0)
        r = sd_bus_call(NULL, call, 0, &failure, NULL);
    if (r < 0)
        settle_unbind(session, &failure);
    return r == -ENOMEM || sd_bus_error_has_name(&failure, SD_BUS_ERROR_TIMEOUT) ? error_from(error, r) : 0;
}
