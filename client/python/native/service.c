/*
 * The host and its services. Every lifecycle callback is deferred: the delegate ends it with finish(),
 * at once or from a task.
 */

#include "client/python/native/native.h"

#define MAX_ACTIONS 64

static int on_create(ActivityService *service, sd_bus_error *error) {
    Handle *host = activity_service_get_userdata(service);
    Handle *self = handle_new(&service_type, host->loop, service, NULL);

    if (self)
        self->delegate =
            PyObject_CallMethod(host->delegate, "new_service", "Oss", self,
                                activity_service_get_name(service), activity_service_get_component(service));
    if (!self || !self->delegate) {
        Py_XDECREF(self);
        return exception_to_bus_error(host->loop, error);
    }

    activity_service_set_userdata(service, self);
    handle_notify(self, "create", "()");
    return ACTIVITY_DEFERRED;
}

static int on_start(ActivityService *service, const ActivityStart *start, sd_bus_error *error) {
    Handle *self = activity_service_get_userdata(service);

    PyObject *intent = intent_to_python(start->intent);
    if (!intent)
        return exception_to_bus_error(self->loop, error);
    handle_notify(self, "start", "(NIIL)", intent, start->id, start->flags,
                  start->caller_uid == (uid_t)-1 ? -1 : (long long)start->caller_uid);
    return ACTIVITY_DEFERRED;
}

static int defer_with_endpoint(const char *callback, ActivityService *service, const ActivityIntent *intent,
                               ActivityEndpoint *endpoint, sd_bus_error *error) {
    Handle *self = activity_service_get_userdata(service);

    Handle *handle = endpoint_wrap(self->loop, endpoint);
    PyObject *fields = handle ? intent_to_python(intent) : NULL;
    if (!fields)
        return exception_to_bus_error(self->loop, error);
    handle_notify(self, callback, "(NO)", fields, handle);
    return ACTIVITY_DEFERRED;
}

static int on_bind(ActivityService *service, ActivityIntent *intent, ActivityEndpoint *endpoint,
                   sd_bus_error *error) {
    return defer_with_endpoint("bind", service, intent, endpoint, error);
}

static int on_rebind(ActivityService *service, ActivityIntent *intent, ActivityEndpoint *endpoint,
                     sd_bus_error *error) {
    return defer_with_endpoint("rebind", service, intent, endpoint, error);
}

static int on_unbind(ActivityService *service, ActivityIntent *intent, ActivityEndpoint *endpoint,
                     sd_bus_error *error) {
    return defer_with_endpoint("unbind", service, intent, endpoint, error);
}

static int on_destroy(ActivityService *service, sd_bus_error *error) {
    handle_notify(activity_service_get_userdata(service), "destroy", "()");
    return ACTIVITY_DEFERRED;
}

static void on_client_attached(ActivityService *service, ActivityEndpoint *endpoint, const char *client,
                               uid_t uid) {
    handle_notify(activity_endpoint_get_userdata(endpoint), "client_attached", "(sI)", client, uid);
}

static void on_client_detached(ActivityService *service, ActivityEndpoint *endpoint, const char *client,
                               uid_t uid) {
    handle_notify(activity_endpoint_get_userdata(endpoint), "client_detached", "(sI)", client, uid);
}

/* last says that the service ends with this callback. An error's name and text may follow. */
static PyObject *service_finish(Handle *self, PyObject *args) {
    ActivityService *service = handle_use(self);
    sd_bus_error error = SD_BUS_ERROR_NULL;
    int last, result;

    if (!service || !PyArg_ParseTuple(args, "pi|ss", &last, &result, &error.name, &error.message))
        return NULL;
    if (last)
        handle_release(self);
    return none_unless_failed(activity_service_finish(service, result, error.name ? &error : NULL));
}

static PyObject *service_context(Handle *self, PyObject *args) {
    ActivityContext *context;

    if (!handle_use(self) || check(activity_service_get_context(self->pointer, &context)) < 0)
        return NULL;
    return context_wrap(self->loop, context);
}

static PyObject *service_stop_self(Handle *self, PyObject *args) {
    Completion *completion;
    PyObject *done;
    unsigned id;

    if (!PyArg_ParseTuple(args, "IO", &id, &done) || !(completion = completion_new(self, done)))
        return NULL;
    return completion_sent(completion,
                           activity_service_stop_self_result(self->pointer, id, completion_done, completion));
}

typedef struct Actions {
    ActivityAction items[MAX_ACTIONS];
    const ActivityAction *pointers[MAX_ACTIONS + 1];
    size_t n;
} Actions;

static void actions_deinit(Actions *actions) {
    for (size_t i = 0; i < actions->n; i++)
        activity_intent_unref((ActivityIntent *)actions->items[i].intent);
}

static int actions_from_python(PyObject *list, Actions *actions) {
    if (!PyList_Check(list) || PyList_GET_SIZE(list) > MAX_ACTIONS) {
        PyErr_SetString(PyExc_ValueError, "the notification has too many actions");
        return false;
    }

    for (Py_ssize_t i = 0; i < PyList_GET_SIZE(list); i++) {
        ActivityAction *action = &actions->items[actions->n++];
        action->size = sizeof(*action);
        actions->pointers[i] = action;
        if (!PyArg_ParseTuple(PyList_GET_ITEM(list, i), "ssO&", &action->label, &action->target,
                              intent_from_python, &action->intent))
            return false;
    }
    return true;
}

/* With has_content, the first action is the content. */
static PyObject *service_start_foreground(Handle *self, PyObject *args) {
    _cleanup_(actions_deinit) Actions actions = {0};
    ActivityNotification shown = {.size = sizeof(shown)};
    int has_progress, has_content;
    Completion *completion;
    PyObject *done;
    unsigned id;

    if (!PyArg_ParseTuple(args, "IszzzpipO&O", &id, &shown.title, &shown.text, &shown.icon, &shown.channel,
                          &has_progress, &shown.progress, &has_content, actions_from_python, &actions,
                          &done) ||
        !(completion = completion_new(self, done)))
        return NULL;

    shown.has_progress = has_progress;
    shown.content = has_content ? actions.pointers[0] : NULL;
    shown.actions = actions.pointers + has_content;
    return completion_sent(completion, activity_service_start_foreground(self->pointer, id, &shown,
                                                                         completion_done, completion));
}

static PyObject *service_stop_foreground(Handle *self, PyObject *args) {
    Completion *completion;
    PyObject *done;
    int remove;

    if (!PyArg_ParseTuple(args, "pO", &remove, &done) || !(completion = completion_new(self, done)))
        return NULL;
    return completion_sent(
        completion, activity_service_stop_foreground(self->pointer, remove, completion_done, completion));
}

static PyMethodDef service_methods[] = {
    METHOD(service, finish),
    METHOD(service, context),
    METHOD(service, stop_self),
    METHOD(service, start_foreground),
    METHOD(service, stop_foreground),
    METHOD(service, take_job),
    {0},
};

PyTypeObject service_type = HANDLE_TYPE("Service", .tp_methods = service_methods);

static int lookup(ActivityHost *host, const char *name, void *userdata,
                  const ActivityServiceClass **ret_class, void **ret_userdata, sd_bus_error *error) {
    static const ActivityServiceClass class = {
        .size = sizeof(class),
        .create = on_create,
        .start = on_start,
        .bind = on_bind,
        .rebind = on_rebind,
        .unbind = on_unbind,
        .destroy = on_destroy,
        .client_attached = on_client_attached,
        .client_detached = on_client_detached,
    };

    *ret_class = &class;
    *ret_userdata = userdata;
    return 0;
}

static void on_trim_memory(ActivityHost *host, unsigned level, void *userdata) {
    handle_notify(userdata, "trim_memory", "(I)", level);
}

/* The host lasts as long as the process. */
static PyObject *host_new(PyTypeObject *type, PyObject *args, PyObject *keywords) {
    ActivityHost *host;
    PyObject *delegate;
    Loop *loop;

    if (!PyArg_ParseTuple(args, "O!O", &loop_type, &loop, &delegate) ||
        check(activity_host_new(loop->event, &host)) < 0)
        return NULL;

    Handle *self = handle_new(type, loop, host, delegate);
    if (!self) {
        activity_host_free(host);
        return NULL;
    }
    loop_wake(loop);
    activity_host_set_lookup(host, lookup, self);
    activity_host_set_trim_memory(host, on_trim_memory, self);
    return Py_NewRef(self);
}

static PyObject *host_context(Handle *self, PyObject *args) {
    ActivityContext *context;

    if (check(activity_host_get_context(handle_use(self), &context)) < 0)
        return NULL;
    return context_wrap(self->loop, context);
}

PyTypeObject host_type =
    HANDLE_TYPE("Host", .tp_new = host_new, .tp_methods = (PyMethodDef[]){METHOD(host, context), {0}});
