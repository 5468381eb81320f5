/* Received messages, and intents, which are converted by way of a message. */

#include "client/python/native/native.h"

#include "client/shared/scratch-message.h"

static void message_free(void *message) {
    sd_bus_message_unref(message);
}

PyObject *message_wrap(Loop *loop, sd_bus_message *message) {
    Handle *handle = handle_new(&message_type, loop, message, NULL);
    if (handle) {
        sd_bus_message_ref(message);
        handle->free = message_free;
    }
    return (PyObject *)handle;
}

/* From the start of the container that the message is in, so that each listener can read a signal. */
static PyObject *message_read(Handle *self, PyObject *args) {
    long long variants;

    if (!PyArg_ParseTuple(args, "L", &variants) || check(sd_bus_message_rewind(self->pointer, false)) < 0)
        return NULL;
    return marshal_read(self->pointer, variants);
}

/* A caller that has gone needs no answer. */
static PyObject *answered(int r) {
    return none_unless_failed(r == -ENOTCONN || r == -ECONNRESET ? 0 : r);
}

static PyObject *message_reply(Handle *self, PyObject *args) {
    _message_ sd_bus_message *reply = NULL;
    sd_bus_message *call = handle_use(self);
    const char *signature;
    PyObject *values;

    if (!PyArg_ParseTuple(args, "sO", &signature, &values))
        return NULL;
    if (!sd_bus_message_get_expect_reply(call))
        Py_RETURN_NONE;

    int r = sd_bus_message_new_method_return(call, &reply);
    if (r >= 0 && marshal_append(reply, signature, values) < 0)
        return NULL;
    return answered(r < 0 ? r : sd_bus_send(NULL, reply, NULL));
}

static PyObject *message_fail(Handle *self, PyObject *args) {
    sd_bus_error error = SD_BUS_ERROR_NULL;

    if (!PyArg_ParseTuple(args, "ss", &error.name, &error.message))
        return NULL;
    return answered(sd_bus_reply_method_error(handle_use(self), &error));
}

PyTypeObject message_type = HANDLE_TYPE(
    "Message",
    .tp_methods = (PyMethodDef[]){METHOD(message, read), METHOD(message, reply), METHOD(message, fail), {0}});

PyObject *intent_to_python(const ActivityIntent *intent) {
    _message_ sd_bus_message *message = NULL;

    if (check(scratch_message_new(&message)) < 0 || check(activity_intent_append(intent, message)) < 0 ||
        check(scratch_message_turn(message)) < 0)
        return NULL;

    _decref_ PyObject *values = marshal_read(message, 0);
    return values ? Py_NewRef(PyTuple_GET_ITEM(values, 0)) : NULL;
}

int intent_from_python(PyObject *object, ActivityIntent **ret) {
    _message_ sd_bus_message *message = NULL;

    if (object == Py_None)
        return true;

    _decref_ PyObject *values = PyTuple_Pack(1, object);
    if (!values || check(scratch_message_new(&message)) < 0 || marshal_append(message, "a{sv}", values) < 0 ||
        check(scratch_message_turn(message)) < 0)
        return false;

    int r = activity_intent_read(message, ret);
    if (r < 0 && r != -ENOMEM)
        PyErr_SetString(PyExc_ValueError, "the intent's extras hold a descriptor, or are nested too deeply");
    return check(r) >= 0;
}
