#include "client/python/native/native.h"

#include <utlist.h>

Handle *handle_new(PyTypeObject *type, Loop *loop, void *pointer, PyObject *delegate) {
    Handle *handle = (Handle *)type->tp_alloc(type, 0);
    if (!handle)
        return NULL;

    handle->pointer = pointer;
    handle->loop = (Loop *)Py_NewRef(loop);
    handle->delegate = Py_XNewRef(delegate);
    return handle;
}

void handle_dealloc(Handle *handle) {
    if (handle->pointer && handle->free)
        handle->free(handle->pointer);
    Py_XDECREF(handle->delegate);
    Py_XDECREF(handle->kept);
    Py_DECREF(handle->loop);
    Py_TYPE(handle)->tp_free(handle);
}

void *handle_use(Handle *handle) {
    if (!handle->pointer) {
        check(-ESTALE);
        return NULL;
    }
    loop_wake(handle->loop);
    return handle->pointer;
}

void handle_release(Handle *handle) {
    handle->pointer = NULL;
    Py_CLEAR(handle->delegate);
    Py_CLEAR(handle->kept);
    Py_DECREF(handle);
}

void handle_notify(Handle *handle, const char *method, const char *format, ...) {
    /* The method may release the handle. */
    _decref_ PyObject *alive = Py_NewRef(handle), *result = NULL;
    va_list values;

    va_start(values, format);
    _decref_ PyObject *args = Py_VaBuildValue(format, values);
    va_end(values);
    if (args && !handle->delegate)
        return;

    _decref_ PyObject *name = args ? PyUnicode_InternFromString(method) : NULL;
    _decref_ PyObject *function = name ? PyObject_GetAttr(handle->delegate, name) : NULL;
    if (function)
        result = PyObject_Call(function, args, NULL);
    if (!result)
        loop_keep_exception(handle->loop);
}

static void completion_free(Completion *completion) {
    DL_DELETE(completion->handle->completions, completion);
    Py_DECREF(completion->done);
    Py_DECREF(completion->handle);
    PyMem_Free(completion);
}

Completion *completion_new(Handle *handle, PyObject *done) {
    if (!handle_use(handle))
        return NULL;

    Completion *completion = PyMem_Calloc(1, sizeof(*completion));
    if (!completion) {
        PyErr_NoMemory();
        return NULL;
    }
    completion->handle = (Handle *)Py_NewRef(handle);
    completion->done = Py_NewRef(done);
    DL_APPEND(handle->completions, completion);
    return completion;
}

PyObject *completion_sent(Completion *completion, int r) {
    if (r < 0)
        completion_free(completion);
    return none_unless_failed(r);
}

void completion_cancel(Completion *completion) {
    activity_request_cancel(completion->pending);
    completion_free(completion);
}

static PyObject *job_to_python(const ActivityJobInfo *info) {
    _decref_ PyObject *values = marshal_read(activity_job_info_get_message(info), 0);
    return values ? Py_BuildValue("{sO}", "job", PyTuple_GET_ITEM(values, 0)) : NULL;
}

PyObject *outcome_to_python(const ActivityResult *result) {
    const sd_bus_error *error = result->error;

    if (error)
        return PyObject_CallFunction(python.error_type, "ss", error->name, error->message ?: "");
    if (result->job)
        return job_to_python(result->job);

    _decref_ PyObject *matches = PyList_New(result->n_matches);

    for (size_t i = 0; matches && i < result->n_matches; i++) {
        PyObject *match = Py_BuildValue("si", result->components[i], result->priorities[i]);
        if (!match)
            return NULL;
        PyList_SET_ITEM(matches, i, match);
    }
    return Py_BuildValue("{sz sI sO sz sz sO sz sO}", "component", result->component, "start_id",
                         result->start_id, "stopped", result->stopped ? Py_True : Py_False, "bus_name",
                         result->bus_name, "path", result->path, "matches", matches, "job_id", result->job_id,
                         "existing", result->existing ? Py_True : Py_False);
}

void completion_done(const ActivityResult *result, void *userdata) {
    Completion *completion = userdata;
    _decref_ PyObject *loop = Py_NewRef(completion->handle->loop), *done = Py_NewRef(completion->done);
    _decref_ PyObject *outcome = NULL, *returned = NULL;

    completion_free(completion);
    outcome = outcome_to_python(result);
    if (outcome)
        returned = PyObject_CallOneArg(done, outcome);
    if (!returned)
        loop_keep_exception((Loop *)loop);
}
