#pragma once

/*
 * activity._native: libactivity for the Python modules beside it, and for nobody else. _native.pyi lists what
 * it offers. The GIL is held throughout, and nothing here blocks, but for a job's sleep().
 *
 * Each C object is wrapped in a Handle, whose callbacks go to methods of a Python delegate. While libactivity
 * may call back, it owns a reference to the handle. handle_release() ends that, and leaves a dead handle
 * whose methods raise.
 */

#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include <activity.h>

#include "common/base/macro.h"

typedef struct Loop {
    PyObject ob_base;
    sd_event *event;
    int wake_fd;
    bool awake;          /* dispatch is running, or certain to run */
    PyObject *raised[3]; /* by a callback, for dispatch to raise */
} Loop;

typedef struct Completion Completion;

typedef struct Handle {
    PyObject ob_base;
    void *pointer; /* NULL once dead */
    void (*free)(void *pointer);
    Loop *loop;
    PyObject *delegate;
    PyObject *kept; /* a set of what libactivity borrows */
    Completion *completions;
} Handle;

struct Completion {
    Handle *handle;
    PyObject *done;
    ActivityRequest *pending; /* a context's, to cancel it by */
    Completion *prev, *next;
};

/* What the package gave to setup(). */
extern struct PythonSide {
    PyObject *variant_type;
    PyObject *fd_type;
    PyObject *error_type;
    PyObject *describe; /* exception → (D-Bus error name, text) */
} python;

extern PyTypeObject loop_type, message_type, host_type, service_type, endpoint_type, context_type,
    connection_type, call_type, job_type, watch_type;

#define HANDLE_TYPE(name, ...)                                                                \
    {                                                                                         \
        .ob_base = {PyObject_HEAD_INIT(NULL) 0}, .tp_name = "activity._native." name,         \
        .tp_basicsize = sizeof(Handle), .tp_dealloc = (destructor)handle_dealloc, __VA_ARGS__ \
    }
#define METHOD(prefix, name) \
    { #name, (PyCFunction)prefix##_##name, METH_VARARGS, NULL }

static inline void decrefp(PyObject **object) {
    Py_XDECREF(*object);
}
#define _decref_ _cleanup_(decrefp)
#define _message_ _cleanup_(sd_bus_message_unrefp)
#define _intent_ _cleanup_(activity_intent_unrefp)

/* module.c. A negative errno raises OSError, unless something is raised already. */
int check(int r);
PyObject *none_unless_failed(int r);
/* Moves the raised exception into error. Returns a negative errno. */
int exception_to_bus_error(Loop *loop, sd_bus_error *error);

/* loop.c */
void loop_wake(Loop *loop);
void loop_keep_exception(Loop *loop);

/* handle.c */
Handle *handle_new(PyTypeObject *type, Loop *loop, void *pointer, PyObject *delegate);
void handle_dealloc(Handle *handle);
/* The pointer, for a call that may give the loop work; or NULL with an exception. */
void *handle_use(Handle *handle);
void handle_release(Handle *handle);
/* Calls the delegate's method. format builds a tuple. What it raises is kept for dispatch. */
void handle_notify(Handle *handle, const char *method, const char *format, ...);

/*
 * A request whose outcome goes to done(), as an Error or a dict. completion_new() gives the userdata for
 * completion_done, and completion_sent() takes what the library returned.
 */
Completion *completion_new(Handle *handle, PyObject *done);
PyObject *completion_sent(Completion *completion, int r);
void completion_cancel(Completion *completion);
void completion_done(const ActivityResult *result, void *userdata);
PyObject *outcome_to_python(const ActivityResult *result);

/* marshal.c. Variants are read as their contents, except in the values whose bit is set in variants. */
PyObject *marshal_read(sd_bus_message *message, int64_t variants);
int marshal_append(sd_bus_message *message, const char *signature, PyObject *values);

/* message.c. In Python an intent is its a{sv}. intent_from_python() is a converter for "O&". */
PyObject *message_wrap(Loop *loop, sd_bus_message *message);
PyObject *intent_to_python(const ActivityIntent *intent);
int intent_from_python(PyObject *object, ActivityIntent **ret);

/* endpoint.c and context.c. The endpoint's handle is borrowed. */
Handle *endpoint_wrap(Loop *loop, ActivityEndpoint *endpoint);
PyObject *context_wrap(Loop *loop, ActivityContext *context);
PyObject *context_bind(Handle *self, PyObject *args);

/* job.c and watch.c */
PyObject *service_take_job(Handle *self, PyObject *args);
PyObject *context_watch_job(Handle *self, PyObject *args);
