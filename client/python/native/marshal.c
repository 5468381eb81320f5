/*
 * Python values to and from D-Bus messages. Writing follows a signature; reading follows the message.
 * Each function returns NULL or -1 with an exception set.
 */

#include "client/python/native/native.h"

#include <fcntl.h>

#include "common/base/bus-basic.h"

#define SIGNATURE_SIZE (SD_BUS_MAXIMUM_SIGNATURE_LENGTH + 1)

/* A bus drops whoever sends a message nested deeper than this. */
#define MAX_DEPTH 64

static PyObject *read_value(sd_bus_message *message, bool variants);

static PyObject *read_descriptor(int borrowed) {
    int fd = fcntl(borrowed, F_DUPFD_CLOEXEC, 3);
    if (fd < 0)
        return PyErr_SetFromErrno(PyExc_OSError);

    PyObject *object = PyObject_CallFunction(python.fd_type, "i", fd);
    if (!object)
        close(fd);
    return object;
}

static PyObject *read_basic(sd_bus_message *message, char type) {
    BusBasic value;

    if (check(sd_bus_message_read_basic(message, type, &value)) < 0)
        return NULL;

    switch (type) {
    case 'b':
        return PyBool_FromLong(value.i);
    case 'y':
        return PyLong_FromLong(value.y);
    case 'n':
        return PyLong_FromLong(value.n);
    case 'q':
        return PyLong_FromLong(value.q);
    case 'i':
        return PyLong_FromLong(value.i);
    case 'u':
        return PyLong_FromUnsignedLong(value.u);
    case 'x':
        return PyLong_FromLongLong(value.x);
    case 't':
        return PyLong_FromUnsignedLongLong(value.t);
    case 'd':
        return PyFloat_FromDouble(value.d);
    case 'h':
        return read_descriptor(value.i);
    default:
        return PyUnicode_FromString(value.s);
    }
}

/* Bit N of variants is for value N; the last bit is for the rest. */
static PyObject *read_list(sd_bus_message *message, int64_t variants) {
    _decref_ PyObject *list = PyList_New(0);

    for (; list; variants >>= 1) {
        int r = check(sd_bus_message_at_end(message, false));
        if (r != 0)
            return r < 0 ? NULL : Py_NewRef(list);

        _decref_ PyObject *item = read_value(message, variants & 1);
        if (!item || PyList_Append(list, item) < 0)
            break;
    }
    return NULL;
}

static PyObject *read_contents(sd_bus_message *message, char type, const char *contents, bool variants) {
    if (type == SD_BUS_TYPE_VARIANT) {
        PyObject *value = read_value(message, variants);
        return value && variants ? PyObject_CallFunction(python.variant_type, "sN", contents, value) : value;
    }

    _decref_ PyObject *list = read_list(message, variants ? -1 : 0);
    if (!list)
        return NULL;
    if (type != SD_BUS_TYPE_ARRAY)
        return PyList_AsTuple(list);
    if (contents[0] == 'y')
        return PyBytes_FromObject(list);
    return contents[0] == '{' ? PyObject_CallOneArg((PyObject *)&PyDict_Type, list) : Py_NewRef(list);
}

static PyObject *read_value(sd_bus_message *message, bool variants) {
    char type, contents[SIGNATURE_SIZE];
    const char *peeked;

    if (check(sd_bus_message_peek_type(message, &type, &peeked)) < 0)
        return NULL;
    if (!peeked)
        return read_basic(message, type);

    if (type == SD_BUS_TYPE_ARRAY && peeked[0] == 'y') {
        const void *data;
        size_t size;
        /* sd-bus gives no array in one piece from a message of the other byte order. */
        int r = sd_bus_message_read_array(message, 'y', &data, &size);
        if (r != -EOPNOTSUPP)
            return check(r) < 0 ? NULL : PyBytes_FromStringAndSize(size ? data : "", size);
    }

    snprintf(contents, sizeof(contents), "%s", peeked);
    if (check(sd_bus_message_enter_container(message, type, contents)) < 0)
        return NULL;
    _decref_ PyObject *value = read_contents(message, type, contents, variants);
    if (!value || check(sd_bus_message_exit_container(message)) < 0)
        return NULL;
    return Py_NewRef(value);
}

PyObject *marshal_read(sd_bus_message *message, int64_t variants) {
    _decref_ PyObject *list = read_list(message, variants);
    return list ? PyList_AsTuple(list) : NULL;
}

/* The length of the first complete type, or 0. sd-bus checks the finer points. */
static size_t type_length(const char *signature) {
    size_t length = strspn(signature, "a");
    int open = 0;

    do {
        char c = signature[length++];
        if (!c || length >= SIGNATURE_SIZE)
            return 0;
        open += (c == '(' || c == '{') - (c == ')' || c == '}');
    } while (open > 0);
    return open == 0 ? length : 0;
}

static int mismatch(const char *type, PyObject *value) {
    PyErr_Format(PyExc_TypeError, "D-Bus type '%s' cannot hold a value of type %s", type,
                 Py_TYPE(value)->tp_name);
    return -1;
}

static int invalid_signature(const char *signature) {
    PyErr_Format(PyExc_ValueError, "'%s' is not a valid D-Bus signature", signature);
    return -1;
}

static int convert_integer(char type, PyObject *object, BusBasic *ret) {
    _decref_ PyObject *index = PyNumber_Index(object);
    if (!index)
        return -1;

    if (type == 't') {
        ret->t = PyLong_AsUnsignedLongLong(index);
        return PyErr_Occurred() ? -1 : 0;
    }

    long long value = PyLong_AsLongLong(index), stored;
    if (PyErr_Occurred())
        return -1;
    switch (type) {
    case 'y':
        stored = ret->y = value;
        break;
    case 'n':
        stored = ret->n = value;
        break;
    case 'q':
        stored = ret->q = value;
        break;
    case 'i':
        stored = ret->i = value;
        break;
    case 'u':
        stored = ret->u = value;
        break;
    default:
        stored = ret->x = value;
    }
    if (stored == value)
        return 0;
    PyErr_Format(PyExc_OverflowError, "D-Bus type '%c' cannot hold %lld", type, value);
    return -1;
}

static int append_text(sd_bus_message *message, const char *type, PyObject *value) {
    const char *text;

    if (!PyUnicode_Check(value))
        return mismatch(type, value);
    if (!PyArg_Parse(value, "s", &text))
        return -1;

    int r = sd_bus_message_append_basic(message, type[0], text);
    if (r != -EINVAL)
        return check(r);
    PyErr_Format(PyExc_ValueError, "D-Bus type '%s' cannot hold %.100R", type, value);
    return -1;
}

static int append_basic(sd_bus_message *message, const char *type, PyObject *object) {
    BusBasic value = {0};

    if (strchr("sog", type[0]))
        return append_text(message, type, object);

    if (strchr("ynqiuxt", type[0]))
        convert_integer(type[0], object, &value);
    else if (type[0] == 'd')
        value.d = PyFloat_AsDouble(object);
    else if (type[0] == 'h')
        value.i = PyObject_AsFileDescriptor(object);
    else if (type[0] != 'b')
        return invalid_signature(type);
    else if (PyNumber_Check(object))
        value.i = PyObject_IsTrue(object);
    else
        return mismatch(type, object);
    return PyErr_Occurred() ? -1 : check(sd_bus_message_append_basic(message, type[0], &value));
}

static int append_value(sd_bus_message *message, const char *type, PyObject *value, unsigned depth);

static int append_fields(sd_bus_message *message, const char *signature, PyObject *values, unsigned depth) {
    _decref_ PyObject *tuple = PySequence_Tuple(values);
    const char *rest = signature;
    Py_ssize_t i = 0;

    if (!tuple)
        return -1;
    for (; *rest && i < PyTuple_GET_SIZE(tuple); i++) {
        char type[SIGNATURE_SIZE] = "";
        size_t length = type_length(rest);
        if (length == 0)
            return invalid_signature(signature);

        memcpy(type, rest, length);
        rest += length;
        if (append_value(message, type, PyTuple_GET_ITEM(tuple, i), depth) < 0)
            return -1;
    }
    if (!*rest && i == PyTuple_GET_SIZE(tuple))
        return 0;
    PyErr_Format(PyExc_TypeError, "the signature '%s' does not take %zd values", signature,
                 PyTuple_GET_SIZE(tuple));
    return -1;
}

static int append_elements(sd_bus_message *message, const char *type, PyObject *value, unsigned depth) {
    _decref_ PyObject *items = type[0] == '{' ? PyMapping_Items(value) : Py_NewRef(value);
    _decref_ PyObject *iterator = items ? PyObject_GetIter(items) : NULL;

    while (iterator) {
        _decref_ PyObject *item = PyIter_Next(iterator);
        if (!item || append_value(message, type, item, depth) < 0)
            break;
    }
    return PyErr_Occurred() ? -1 : 0;
}

static int open_container(sd_bus_message *message, char type, const char *contents) {
    int r = sd_bus_message_open_container(message, type, contents);
    return r == -EINVAL || r == -ENXIO ? invalid_signature(contents) : check(r);
}

static int append_bytes(sd_bus_message *message, PyObject *value) {
    Py_buffer buffer;

    if (PyObject_GetBuffer(value, &buffer, PyBUF_SIMPLE) < 0)
        return -1;
    int r = sd_bus_message_append_array(message, 'y', buffer.buf, buffer.len);
    PyBuffer_Release(&buffer);
    return check(r);
}

static int append_value(sd_bus_message *message, const char *type, PyObject *value, unsigned depth) {
    int r;

    if (!strchr("av({", type[0]))
        return append_basic(message, type, value);
    if (++depth > MAX_DEPTH) {
        PyErr_SetString(PyExc_ValueError, "the value is nested too deeply for D-Bus");
        return -1;
    }

    if (type[0] == 'v') {
        _decref_ PyObject *variant = PyObject_CallMethod(python.variant_type, "of", "(O)", value);
        const char *contents;
        if (!variant || !PyArg_ParseTuple(variant, "sO", &contents, &value) ||
            open_container(message, 'v', contents) < 0)
            return -1;
        r = append_value(message, contents, value, depth);
    } else if (PyUnicode_Check(value) || value == Py_None) {
        return mismatch(type, value);
    } else if (type[0] == 'a') {
        if (type[1] == 'y' && PyObject_CheckBuffer(value))
            return append_bytes(message, value);
        if (type[1] == '{' && !PyObject_HasAttrString(value, "items"))
            return mismatch(type, value);
        if (open_container(message, 'a', type + 1) < 0)
            return -1;
        r = append_elements(message, type + 1, value, depth);
    } else {
        char fields[SIGNATURE_SIZE] = "";
        memcpy(fields, type + 1, strlen(type) - 2);
        if (open_container(message, type[0] == '(' ? SD_BUS_TYPE_STRUCT : SD_BUS_TYPE_DICT_ENTRY, fields) < 0)
            return -1;
        r = append_fields(message, fields, value, depth);
    }
    return r < 0 ? r : check(sd_bus_message_close_container(message));
}

int marshal_append(sd_bus_message *message, const char *signature, PyObject *values) {
    return append_fields(message, signature, values, 0);
}
