/* Endpoints: vtables built at run time, whose handlers all go to the delegate by interface and member. */

#include "client/python/native/native.h"

static void on_release(void *userdata) {
    Handle *self = userdata;

    self->pointer = NULL;
    handle_notify(self, "released", "()");
    handle_release(self);
}

Handle *endpoint_wrap(Loop *loop, ActivityEndpoint *endpoint) {
    Handle *self = activity_endpoint_get_userdata(endpoint);

    if (!self && (self = handle_new(&endpoint_type, loop, endpoint, NULL)))
        activity_endpoint_set_userdata(endpoint, self, on_release);
    return self;
}

/* -1 where there is none, as when a getter runs for PropertiesChanged. */
static long long caller_of(sd_bus_message *call) {
    uid_t uid;

    return call && activity_get_caller_uid(call, &uid) >= 0 ? (long long)uid : -1;
}

static int on_call(sd_bus_message *call, void *userdata, sd_bus_error *error) {
    Handle *self = userdata;

    handle_notify(self, "call", "(ssNL)", sd_bus_message_get_interface(call), sd_bus_message_get_member(call),
                  message_wrap(self->loop, call), caller_of(call));
    return 1;
}

static int on_get(sd_bus *bus, const char *path, const char *interface, const char *name,
                  sd_bus_message *reply, void *userdata, sd_bus_error *error) {
    Handle *self = userdata;
    const char *signature;
    PyObject *values;

    _decref_ PyObject *result = PyObject_CallMethod(self->delegate, "get", "ssL", interface, name,
                                                    caller_of(sd_bus_get_current_message(bus)));
    if (!result || !PyArg_ParseTuple(result, "sO", &signature, &values) ||
        marshal_append(reply, signature, values) < 0)
        return exception_to_bus_error(self->loop, error);
    return 1;
}

static int on_set(sd_bus *bus, const char *path, const char *interface, const char *name,
                  sd_bus_message *value, void *userdata, sd_bus_error *error) {
    Handle *self = userdata;

    _decref_ PyObject *result = PyObject_CallMethod(self->delegate, "set", "ssNL", interface, name,
                                                    message_wrap(self->loop, value), caller_of(value));
    return result ? 1 : exception_to_bus_error(self->loop, error);
}

/* names is the name of each argument and result, each ended by NUL. The strings stay the tuple's. */
static bool member_from_python(PyObject *member, sd_bus_vtable *ret) {
    const char *name, *signature, *result, *names;
    Py_ssize_t length;
    int kind;

    if (!PyArg_ParseTuple(member, "Cssss#", &kind, &name, &signature, &result, &names, &length))
        return false;

    if (kind == 'M') {
        *ret = (sd_bus_vtable)SD_BUS_METHOD(name, signature, result, on_call, 0);
        ret->x.method.names = names;
    } else if (kind == 'S') {
        *ret = (sd_bus_vtable)SD_BUS_SIGNAL(name, signature, 0);
        ret->x.signal.names = names;
    } else if (kind == 'W') {
        *ret = (sd_bus_vtable)SD_BUS_WRITABLE_PROPERTY(name, signature, on_get, on_set, 0,
                                                       SD_BUS_VTABLE_PROPERTY_EMITS_CHANGE);
    } else {
        *ret =
            (sd_bus_vtable)SD_BUS_PROPERTY(name, signature, on_get, 0, SD_BUS_VTABLE_PROPERTY_EMITS_CHANGE);
    }
    return true;
}

static void vtable_free(PyObject *capsule) {
    PyMem_Free(PyCapsule_GetPointer(capsule, NULL));
}

static PyObject *endpoint_add_interface(Handle *self, PyObject *args) {
    const char *interface;
    PyObject *members;

    if (!handle_use(self) || !PyArg_ParseTuple(args, "sO!", &interface, &PyTuple_Type, &members) ||
        (!self->kept && !(self->kept = PySet_New(NULL))))
        return NULL;

    Py_ssize_t n = PyTuple_GET_SIZE(members);
    sd_bus_vtable *vtable = PyMem_Calloc(n + 2, sizeof(*vtable));
    _decref_ PyObject *capsule = vtable ? PyCapsule_New(vtable, NULL, vtable_free) : NULL;
    if (!capsule) {
        PyMem_Free(vtable);
        return PyErr_NoMemory();
    }

    vtable[0] = (sd_bus_vtable)SD_BUS_VTABLE_START(0);
    for (Py_ssize_t i = 0; i < n; i++)
        if (!member_from_python(PyTuple_GET_ITEM(members, i), &vtable[i + 1]))
            return NULL;
    vtable[n + 1] = (sd_bus_vtable)SD_BUS_VTABLE_END;

    _decref_ PyObject *borrowed = PyTuple_Pack(2, capsule, members);
    if (!borrowed || PySet_Add(self->kept, borrowed) < 0)
        return NULL;
    return none_unless_failed(activity_endpoint_add_vtable(self->pointer, interface, vtable, self));
}

static PyObject *endpoint_set_delegate(Handle *self, PyObject *args) {
    PyObject *delegate;

    if (!handle_use(self) || !PyArg_ParseTuple(args, "O", &delegate))
        return NULL;
    Py_XSETREF(self->delegate, Py_NewRef(delegate));
    Py_RETURN_NONE;
}

static PyObject *endpoint_set_channel_only(Handle *self, PyObject *args) {
    return handle_use(self) ? none_unless_failed(activity_endpoint_set_channel_only(self->pointer)) : NULL;
}

static PyObject *endpoint_set_foreign(Handle *self, PyObject *args) {
    const char *bus_name, *path;

    if (!handle_use(self) || !PyArg_ParseTuple(args, "ss", &bus_name, &path))
        return NULL;
    return none_unless_failed(activity_endpoint_set_foreign(self->pointer, bus_name, path));
}

typedef struct Body {
    const char *signature;
    PyObject *values;
} Body;

static int append_body(sd_bus_message *signal, void *userdata) {
    const Body *body = userdata;

    return PyErr_Occurred() || marshal_append(signal, body->signature, body->values) < 0 ? -EINVAL : 0;
}

static PyObject *endpoint_emit(Handle *self, PyObject *args) {
    const char *interface, *member;
    Body body;

    if (!handle_use(self) ||
        !PyArg_ParseTuple(args, "sssO", &interface, &member, &body.signature, &body.values))
        return NULL;
    return none_unless_failed(
        activity_endpoint_emit_signal_with(self->pointer, interface, member, append_body, &body));
}

static PyMethodDef endpoint_methods[] = {
    METHOD(endpoint, add_interface), METHOD(endpoint, set_delegate), METHOD(endpoint, set_channel_only),
    METHOD(endpoint, set_foreign),   METHOD(endpoint, emit),         {0},
};

PyTypeObject endpoint_type = HANDLE_TYPE("Endpoint", .tp_methods = endpoint_methods);
