/* Connections, and the calls made on them. Dropping a Call cancels it. */

#include "client/python/native/native.h"

static void on_accepted(const ActivityResult *result, void *userdata) {
    if (result->error)
        handle_notify(userdata, "refused", "(ss)", result->error->name, result->error->message ?: "");
    else
        handle_notify(userdata, "accepted", "(s)", result->component);
}

static void on_connected(ActivityConnection *connection, void *userdata) {
    handle_notify(userdata, "connected", "()");
}

static void on_disconnected(ActivityConnection *connection, const char *reason, void *userdata) {
    handle_notify(userdata, "disconnected", "(s)", reason);
}

static void on_binding_died(ActivityConnection *connection, const char *reason, void *userdata) {
    handle_notify(userdata, "binding_died", "(s)", reason);
}

static void on_null_binding(ActivityConnection *connection, void *userdata) {
    handle_notify(userdata, "null_binding", "()");
}

static void on_signal(ActivityConnection *connection, sd_bus_message *signal, void *userdata) {
    Handle *self = userdata;

    handle_notify(self, "signal", "(ssN)", sd_bus_message_get_interface(signal),
                  sd_bus_message_get_member(signal), message_wrap(self->loop, signal));
}

PyObject *context_bind(Handle *self, PyObject *args) {
    _intent_ ActivityIntent *intent = NULL;
    ActivityBindOptions options = {
        .size = sizeof(options),
        .connected = on_connected,
        .disconnected = on_disconnected,
        .binding_died = on_binding_died,
        .null_binding = on_null_binding,
        .signal = on_signal,
    };
    ActivityConnection *connection;
    const char *target;
    PyObject *delegate;
    int channel;

    if (!PyArg_ParseTuple(args, "sO&IpzzO", &target, intent_from_python, &intent, &options.flags, &channel,
                          &options.label, &options.instance, &delegate) ||
        !handle_use(self))
        return NULL;

    Handle *handle = handle_new(&connection_type, self->loop, NULL, delegate);
    if (!handle)
        return NULL;
    options.channel = channel;
    options.userdata = handle;
    if (check(activity_bind_service_async(self->pointer, target, intent, &options, on_accepted,
                                          &connection)) < 0) {
        handle_release(handle);
        return NULL;
    }
    handle->pointer = connection;
    return Py_NewRef(handle);
}

static PyObject *connection_unbind(Handle *self, PyObject *args) {
    if (!handle_use(self))
        return NULL;

    /* It is unbound whatever this returns. */
    activity_unbind_service_async(self->pointer, NULL, NULL, NULL);
    handle_release(self);
    Py_RETURN_NONE;
}

/* The delegate of the endpoint, if that is in this host. */
static PyObject *connection_local(Handle *self, PyObject *args) {
    ActivityEndpoint *endpoint = self->pointer ? activity_connection_get_local(self->pointer) : NULL;
    Handle *handle = endpoint ? activity_endpoint_get_userdata(endpoint) : NULL;

    return Py_NewRef(handle && handle->delegate ? handle->delegate : Py_None);
}

static int on_reply(sd_bus_message *reply, void *userdata, sd_bus_error *unused) {
    const sd_bus_error *error = sd_bus_message_get_error(reply);
    Handle *self = userdata;

    if (error)
        handle_notify(self, "failed", "(ssz)", error->name, error->message ?: "",
                      sd_bus_message_get_sender(reply));
    else
        handle_notify(self, "replied", "(N)", message_wrap(self->loop, reply));
    return 1;
}

static void call_free(void *slot) {
    sd_bus_slot_unref(slot);
}

static PyObject *connection_call(Handle *self, PyObject *args) {
    _message_ sd_bus_message *message = NULL;
    const char *interface, *member, *signature;
    PyObject *values, *delegate;
    sd_bus_slot *slot;

    if (!handle_use(self) ||
        !PyArg_ParseTuple(args, "sssOO", &interface, &member, &signature, &values, &delegate) ||
        check(activity_connection_new_call(self->pointer, interface, member, &message)) < 0 ||
        marshal_append(message, signature, values) < 0)
        return NULL;

    /* The timeout is asyncio's. */
    Handle *call = handle_new(&call_type, self->loop, NULL, delegate);
    if (!call || check(sd_bus_call_async(NULL, &slot, message, on_reply, call, UINT64_MAX)) < 0) {
        Py_XDECREF(call);
        return NULL;
    }
    call->pointer = slot;
    call->free = call_free;
    return (PyObject *)call;
}

static PyMethodDef connection_methods[] = {
    METHOD(connection, unbind),
    METHOD(connection, local),
    METHOD(connection, call),
    {0},
};

PyTypeObject connection_type = HANDLE_TYPE("Connection", .tp_methods = connection_methods);
PyTypeObject call_type = HANDLE_TYPE("Call");
