/*
 * runtime-python.so: embeds CPython, and leaves the rest to activity._runtime. The interpreter and the
 * package are those of the build, wherever the installed tree now is and whatever is on PATH.
 */

#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include <dlfcn.h>
#include <libgen.h>
#include <signal.h>

#include "common/protocol/runtime.h"

static PyObject *runtime; /* activity._runtime */

static PyStatus start_interpreter(void) {
    PyPreConfig early;
    PyConfig config;

    PyPreConfig_InitPythonConfig(&early);
    early.utf8_mode = 1;
    PyStatus status = Py_PreInitialize(&early);
    if (PyStatus_Exception(status))
        return status;

    PyConfig_InitPythonConfig(&config);
    config.install_signal_handlers = 0;
    config.configure_c_stdio = 0;
    config.buffered_stdio = 0; /* a host ends by SIGKILL */
    config.user_site_directory = 0;
    status = PyConfig_SetBytesString(&config, &config.program_name, PYTHON_EXECUTABLE);
    if (!PyStatus_Exception(status))
        status = Py_InitializeFromConfig(&config);
    PyConfig_Clear(&config);
    return status;
}

static int put_package_on_path(void) {
    char module[PATH_MAX], relative[PATH_MAX], directory[PATH_MAX];
    Dl_info info;

    if (!dladdr(&runtime, &info))
        return 0;
    snprintf(module, sizeof(module), "%s", info.dli_fname);
    snprintf(relative, sizeof(relative), "%s/" PKGLIBDIR_TO_PYTHONDIR,
             PKGLIBDIR_TO_PYTHONDIR[0] == '/' ? "" : dirname(module));
    if (!realpath(relative, directory))
        return 0;

    PyObject *path = PySys_GetObject("path"), *entry = PyUnicode_DecodeFSDefault(directory);
    int r = path && entry ? PySequence_Contains(path, entry) : -1;
    if (r == 0)
        r = PyList_Insert(path, 0, entry);
    Py_XDECREF(entry);
    return r;
}

/* Returns NULL, or what went wrong. The details are on stderr. */
static const char *load(void) {
    if (runtime)
        return NULL;

    PyStatus status = start_interpreter();
    if (PyStatus_Exception(status))
        return status.err_msg ?: "Cannot start Python";

    if (put_package_on_path() >= 0)
        runtime = PyImport_ImportModule("activity._runtime");
    if (runtime)
        return NULL;
    PyErr_Print();
    return "Cannot import the Python package activity";
}

static PyObject *list_of(char *const *strings) {
    PyObject *list = PyList_New(0);

    for (; list && strings && *strings; strings++) {
        PyObject *item = PyUnicode_FromString(*strings);
        if (!item || PyList_Append(list, item) < 0)
            Py_CLEAR(list);
        Py_XDECREF(item);
    }
    return list;
}

static int preload(const RuntimeSpec *spec, char **error) {
    const char *failure = load();
    PyObject *result = NULL;

    if (!failure) {
        result = PyObject_CallMethod(runtime, "preload", "NN", PyUnicode_DecodeFSDefault(spec->directory),
                                     list_of(spec->preload));
        if (!result || !PyArg_Parse(result, "z", &failure)) {
            PyErr_Print();
            failure = "Cannot preload the package's modules";
        }
    }
    if (failure)
        *error = strdup(failure);
    Py_XDECREF(result);
    return failure ? -ENOEXEC : 0;
}

static void after_fork_in_child(void) {
    PyOS_AfterFork_Child();

    PyObject *result = PyObject_CallMethod(runtime, "after_fork", NULL);
    if (!result) {
        PyErr_Print();
        _exit(EXIT_FAILURE);
    }
    Py_DECREF(result);
}

static int run(const RuntimeSpec *spec) {
    const char *failure = load();
    int status = EXIT_FAILURE;

    if (failure) {
        fprintf(stderr, "%s\n", failure);
        return status;
    }

    /* As in any Python program, these are exceptions. */
    signal(SIGPIPE, SIG_IGN);
    signal(SIGXFSZ, SIG_IGN);

    PyObject *result =
        PyObject_CallMethod(runtime, "run", "Ns", PyUnicode_DecodeFSDefault(spec->directory), spec->module);
    if (!result || !PyArg_Parse(result, "i", &status))
        PyErr_Print();

    /* The interpreter is not shut down, and may have threads, so libraries' exit handlers must not run. */
    fflush(NULL);
    _exit(status);
}

const HostRuntime activityd_runtime = {
    .preload = preload,
    .before_fork = PyOS_BeforeFork,
    .after_fork_in_parent = PyOS_AfterFork_Parent,
    .after_fork_in_child = after_fork_in_child,
    .run = run,
};
