#include "client/python/native/native.h"

struct PythonSide python;

int check(int r) {
    if (r >= 0)
        return r;
    if (!PyErr_Occurred()) {
        errno = -r;
        PyErr_SetFromErrno(PyExc_OSError);
    }
    return -1;
}

PyObject *none_unless_failed(int r) {
    return check(r) < 0 || PyErr_Occurred() ? NULL : Py_NewRef(Py_None);
}

int exception_to_bus_error(Loop *loop, sd_bus_error *error) {
    if (PyErr_ExceptionMatches(PyExc_Exception)) {
        _decref_ PyObject *type = NULL, *value = NULL, *traceback = NULL;
        const char *name, *text;

        PyErr_Fetch(&type, &value, &traceback);
        PyErr_NormalizeException(&type, &value, &traceback);
        if (traceback)
            PyException_SetTraceback(value, traceback);

        _decref_ PyObject *described = PyObject_CallOneArg(python.describe, value);
        if (described && PyArg_ParseTuple(described, "ss", &name, &text))
            return sd_bus_error_set(error, name, text);
    }
    loop_keep_exception(loop);
    return -EIO;
}

static PyObject *module_setup(PyObject *module, PyObject *args) {
    if (!PyArg_ParseTuple(args, "OOOO", &python.variant_type, &python.fd_type, &python.error_type,
                          &python.describe))
        return NULL;
    Py_INCREF(args);
    Py_RETURN_NONE;
}

/* os.environ is a copy, which in a forked host is the zygote's. */
static PyObject *module_environment(PyObject *module, PyObject *args) {
    _decref_ PyObject *list = PyList_New(0);

    for (char **entry = environ; list && entry && *entry; entry++) {
        _decref_ PyObject *item = PyBytes_FromString(*entry);
        if (!item || PyList_Append(list, item) < 0)
            return NULL;
    }
    return Py_XNewRef(list);
}

PyMODINIT_FUNC PyInit__native(void);
PyMODINIT_FUNC PyInit__native(void) {
    static PyMethodDef functions[] = {METHOD(module, setup), METHOD(module, environment), {0}};
    static PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "activity._native", .m_size = -1,
                                     .m_methods = functions};
    PyTypeObject *types[] = {&loop_type,    &message_type,    &host_type, &service_type, &endpoint_type,
                             &context_type, &connection_type, &call_type, &job_type,     &watch_type};

    _decref_ PyObject *module = PyModule_Create(&definition);
    for (size_t i = 0; module && i < ELEMENTS(types); i++)
        if (PyModule_AddType(module, types[i]) < 0)
            return NULL;
    return Py_XNewRef(module);
}
