/* A client's requests. The package unbinds a context's connections before it closes the context. */

#include "client/python/native/native.h"

static void context_free(void *context) {
    activity_context_free(context);
}

/* For the context of a host or a service, which is the library's to free. */
PyObject *context_wrap(Loop *loop, ActivityContext *context) {
    return Py_XNewRef(handle_new(&context_type, loop, context, NULL));
}

static PyObject *context_new(PyTypeObject *type, PyObject *args, PyObject *keywords) {
    ActivityContext *context;
    Loop *loop;
    int bus;

    if (!PyArg_ParseTuple(args, "O!i", &loop_type, &loop, &bus) ||
        check(activity_context_new(bus, loop->event, &context)) < 0)
        return NULL;

    Handle *self = (Handle *)context_wrap(loop, context);
    if (self)
        self->free = context_free;
    else
        activity_context_free(context);
    return (PyObject *)self;
}

static PyObject *context_close(Handle *self, PyObject *args) {
    if (!handle_use(self))
        return NULL;
    while (self->completions)
        completion_cancel(self->completions);
    if (self->free)
        self->free(self->pointer);
    handle_release(self);
    Py_RETURN_NONE;
}

static PyObject *context_start(Handle *self, PyObject *args) {
    _intent_ ActivityIntent *intent = NULL;
    Completion *completion;
    PyObject *done;
    const char *target;
    int foreground;

    if (!PyArg_ParseTuple(args, "sO&pO", &target, intent_from_python, &intent, &foreground, &done) ||
        !(completion = completion_new(self, done)))
        return NULL;
    return completion_sent(completion,
                           activity_start_service_async(self->pointer, target, intent,
                                                        foreground ? ACTIVITY_START_OPTION_FOREGROUND : 0,
                                                        completion_done, completion, &completion->pending));
}

static PyObject *ask_about(Handle *self, PyObject *args, typeof(activity_stop_service_async) *ask) {
    _intent_ ActivityIntent *intent = NULL;
    Completion *completion;
    PyObject *done;
    const char *target;

    if (!PyArg_ParseTuple(args, "sO&O", &target, intent_from_python, &intent, &done) ||
        !(completion = completion_new(self, done)))
        return NULL;
    return completion_sent(
        completion, ask(self->pointer, target, intent, completion_done, completion, &completion->pending));
}

static PyObject *context_stop(Handle *self, PyObject *args) {
    return ask_about(self, args, activity_stop_service_async);
}

static PyObject *context_peek(Handle *self, PyObject *args) {
    return ask_about(self, args, activity_peek_service_async);
}

static PyObject *context_resolve(Handle *self, PyObject *args) {
    _intent_ ActivityIntent *intent = NULL;
    Completion *completion;
    PyObject *done;

    if (!PyArg_ParseTuple(args, "O&O", intent_from_python, &intent, &done) ||
        !(completion = completion_new(self, done)))
        return NULL;
    return completion_sent(completion, activity_resolve_intent_async(self->pointer, intent, completion_done,
                                                                     completion, &completion->pending));
}

static PyObject *context_set_importance(Handle *self, PyObject *args) {
    Completion *completion;
    PyObject *done;
    int importance;

    if (!PyArg_ParseTuple(args, "iO", &importance, &done) || !(completion = completion_new(self, done)))
        return NULL;
    return completion_sent(completion,
                           activity_set_client_importance_async(self->pointer, importance, completion_done,
                                                                completion, &completion->pending));
}

static PyObject *context_submit(Handle *self, PyObject *args) {
    _intent_ ActivityIntent *intent = NULL;
    const char *target, *unique;
    unsigned long long after;
    Completion *completion;
    PyObject *done;
    int foreground;

    if (!PyArg_ParseTuple(args, "sO&zKpO", &target, intent_from_python, &intent, &unique, &after, &foreground,
                          &done) ||
        !(completion = completion_new(self, done)))
        return NULL;

    const ActivityJobOptions *options =
        ACTIVITY_JOB_OPTIONS(.unique = unique, .after_usec = after, .foreground = foreground);
    return completion_sent(completion,
                           activity_submit_job_async(self->pointer, target, intent, options, completion_done,
                                                     completion, &completion->pending));
}

static PyObject *ask_about_job(Handle *self, PyObject *args, typeof(activity_get_job_async) *ask) {
    Completion *completion;
    PyObject *done;
    const char *id;

    if (!PyArg_ParseTuple(args, "sO", &id, &done) || !(completion = completion_new(self, done)))
        return NULL;
    return completion_sent(completion,
                           ask(self->pointer, id, completion_done, completion, &completion->pending));
}

static PyObject *context_get_job(Handle *self, PyObject *args) {
    return ask_about_job(self, args, activity_get_job_async);
}

static PyObject *context_cancel_job(Handle *self, PyObject *args) {
    return ask_about_job(self, args, activity_cancel_job_async);
}

static PyObject *context_retry_job(Handle *self, PyObject *args) {
    return ask_about_job(self, args, activity_retry_job_async);
}

static PyMethodDef context_methods[] = {
    METHOD(context, close),
    METHOD(context, start),
    METHOD(context, stop),
    METHOD(context, peek),
    METHOD(context, resolve),
    METHOD(context, set_importance),
    METHOD(context, bind),
    METHOD(context, submit),
    METHOD(context, get_job),
    METHOD(context, cancel_job),
    METHOD(context, retry_job),
    METHOD(context, watch_job),
    {0},
};

PyTypeObject context_type = HANDLE_TYPE("Context", .tp_new = context_new, .tp_methods = context_methods);
