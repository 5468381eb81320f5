/* A watch on a job. The package closes a context's watches before it closes the context. */

#include "client/python/native/native.h"

static void on_changed(const ActivityResult *result, void *userdata) {
    handle_notify(userdata, "changed", "(N)", outcome_to_python(result));
}

PyObject *context_watch_job(Handle *self, PyObject *args) {
    ActivityJobWatch *watch;
    PyObject *delegate;
    const char *id;

    if (!PyArg_ParseTuple(args, "sO", &id, &delegate) || !handle_use(self))
        return NULL;

    Handle *handle = handle_new(&watch_type, self->loop, NULL, delegate);
    if (!handle)
        return NULL;
    if (check(activity_watch_job(self->pointer, id, on_changed, handle, &watch)) < 0) {
        handle_release(handle);
        return NULL;
    }
    handle->pointer = watch;
    return Py_NewRef(handle);
}

static PyObject *watch_close(Handle *self, PyObject *args) {
    if (!handle_use(self))
        return NULL;
    activity_job_watch_free(self->pointer);
    handle_release(self);
    Py_RETURN_NONE;
}

PyTypeObject watch_type = HANDLE_TYPE("Watch", .tp_methods = (PyMethodDef[]){METHOD(watch, close), {0}});
