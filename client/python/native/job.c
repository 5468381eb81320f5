/*
 * A job that a service has taken. Its handle holds a reference for as long as it lives, so that any thread
 * may use it at any time. Only finish() belongs to the loop's thread.
 */

#include "client/python/native/native.h"

#include "client/shared/scratch-message.h"

static void job_free(void *job) {
    activity_job_unref(job);
}

static void on_stop(ActivityJob *job, uint64_t grace_usec, void *userdata) {
    handle_notify(userdata, "stop", "()");
}

/* Gives the handle, the job's id and its attempt. The delegate, unless it is None, is told when to stop. */
PyObject *service_take_job(Handle *self, PyObject *args) {
    PyObject *delegate;
    ActivityJob *job;

    if (!handle_use(self) || !PyArg_ParseTuple(args, "O", &delegate))
        return NULL;

    /* This reference is the library's, until finish(). */
    Handle *handle = handle_new(&job_type, self->loop, NULL, delegate);
    if (!handle || check(activity_service_take_job(self->pointer, delegate == Py_None ? NULL : on_stop,
                                                   handle, &job)) < 0) {
        Py_XDECREF(handle);
        return NULL;
    }
    handle->pointer = activity_job_ref(job);
    handle->free = job_free;
    return Py_BuildValue("OzI", handle, activity_job_get_id(job), activity_job_get_attempt(job));
}

static PyObject *job_finish(Handle *self, PyObject *args) {
    sd_bus_error error = {.name = SD_BUS_ERROR_FAILED};
    int outcome;

    if (!PyArg_ParseTuple(args, "iz", &outcome, &error.message) ||
        check(activity_job_finish(handle_use(self), outcome, error.message ? &error : NULL, NULL, NULL)) < 0)
        return NULL;
    Py_CLEAR(self->delegate);
    Py_DECREF(self);
    Py_RETURN_NONE;
}

static PyObject *job_sleep(Handle *self, PyObject *args) {
    unsigned long long usec;

    if (!PyArg_ParseTuple(args, "K", &usec))
        return NULL;

    PyThreadState *state = usec > 0 ? PyEval_SaveThread() : NULL;
    bool slept = activity_job_sleep(self->pointer, usec);
    if (state)
        PyEval_RestoreThread(state);
    return PyBool_FromLong(slept);
}

static PyObject *job_fileno(Handle *self, PyObject *args) {
    int fd = check(activity_job_get_stop_fd(self->pointer));
    return fd < 0 ? NULL : PyLong_FromLong(fd);
}

static PyObject *job_set_progress(Handle *self, PyObject *args) {
    const char *text;
    int percent;

    if (!PyArg_ParseTuple(args, "is", &percent, &text))
        return NULL;
    return none_unless_failed(activity_job_set_progress(self->pointer, percent, text));
}

static PyObject *job_set_delay(Handle *self, PyObject *args) {
    unsigned long long usec;

    if (!PyArg_ParseTuple(args, "K", &usec))
        return NULL;
    activity_job_set_delay(self->pointer, usec);
    Py_RETURN_NONE;
}

/* If it raises, the library knows too that a result has been dropped. */
static PyObject *job_set_result(Handle *self, PyObject *args) {
    _message_ sd_bus_message *message = NULL;

    bool ready = check(scratch_message_new(&message)) >= 0 && marshal_append(message, "v", args) >= 0 &&
                 check(scratch_message_turn(message)) >= 0;
    return none_unless_failed(activity_job_set_result_from(self->pointer, ready ? message : NULL));
}

static PyMethodDef job_methods[] = {
    METHOD(job, finish),
    METHOD(job, sleep),
    METHOD(job, fileno),
    METHOD(job, set_progress),
    METHOD(job, set_delay),
    METHOD(job, set_result),
    {0},
};

PyTypeObject job_type = HANDLE_TYPE("Job", .tp_methods = job_methods);
