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

static void request_free(Request *request) {
    DL_DELETE(request->handle->requests, request);
    Py_DECREF(request->done);
    Py_DECREF(request->handle);
    PyMem_Free(request);
}

Request *request_new(Handle *handle, PyObject *done) {
    if (!handle_use(handle))
        return NULL;

    Request *request = PyMem_Calloc(1, sizeof(*request));
    if (!request) {
        PyErr_NoMemory();
        return NULL;
    }
    request->handle = (Handle *)Py_NewRef(handle);
    request->done = Py_NewRef(done);
    DL_APPEND(handle->requests, request);
    return request;
}

PyObject *request_sent(Request *request, int r) {
    if (r < 0)
        request_free(request);
    return none_unless_failed(r);
}

void request_cancel(Request *request) {
    activity_request_cancel(request->pending);
    request_free(request);
}

static PyObject *result_to_python(const ActivityResult *result) {
    _decref_ PyObject *matches = PyList_New(result->n_matches);

    for (size_t i = 0; matches && i < result->n_matches; i++) {
        PyObject *match = Py_BuildValue("si", result->components[i], result->priorities[i]);
        if (!match)
            return NULL;
        PyList_SET_ITEM(matches, i, match);
    }
    return Py_BuildValue("{sz sI sO sz sz sO}", "component", result->component, "start_id", result->start_id,
                         "stopped", result->stopped ? Py_True : Py_False, "bus_name", result->bus_name,
                         "path", result->path, "matches", matches);
}

void request_done(const ActivityResult *result, void *userdata) {
    Request *request = userdata;
    _decref_ PyObject *loop = Py_NewRef(request->handle->loop), *done = Py_NewRef(request->done);
    _decref_ PyObject *outcome = NULL, *returned = NULL;
    const sd_bus_error *error = result->error;

    request_free(request);
    if (error)
        outcome = PyObject_CallFunction(python.error_type, "ss", error->name, error->message ?: "");
    else
        outcome = result_to_python(result);
    if (outcome)
        returned = PyObject_CallOneArg(done, outcome);
    if (!returned)
        loop_keep_exception((Loop *)loop);
}
