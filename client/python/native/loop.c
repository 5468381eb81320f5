/*
 * An sd-event loop inside asyncio, which calls dispatch() whenever fileno() is readable. Work that is queued
 * from outside the loop does not show on that descriptor, so loop_wake() makes it readable.
 */

#include "client/python/native/native.h"

#include <sys/eventfd.h>

/* After so many events, asyncio's other work gets a turn. */
#define BATCH 64

void loop_wake(Loop *loop) {
    if (!loop->awake)
        loop->awake = eventfd_write(loop->wake_fd, 1) == 0;
}

void loop_keep_exception(Loop *loop) {
    if (loop->raised[0])
        PyErr_WriteUnraisable(NULL);
    else
        PyErr_Fetch(&loop->raised[0], &loop->raised[1], &loop->raised[2]);
    loop_wake(loop);
}

static int on_wake(sd_event_source *source, int fd, uint32_t events, void *userdata) {
    eventfd_t count;

    eventfd_read(fd, &count);
    return 0;
}

static PyObject *loop_dispatch(Loop *self, PyObject *args) {
    int r = 1, status;

    self->awake = true;
    for (int i = 0; i < BATCH && r > 0 && !self->raised[0]; i++) {
        r = sd_event_run(self->event, 0);
        if (sd_event_get_exit_code(self->event, &status) >= 0)
            return PyLong_FromLong(status);
    }
    self->awake = false;
    if (r > 0)
        loop_wake(self);

    if (self->raised[0]) {
        PyErr_Restore(self->raised[0], self->raised[1], self->raised[2]);
        memset(self->raised, 0, sizeof(self->raised));
    }
    return none_unless_failed(r);
}

static PyObject *loop_fileno(Loop *self, PyObject *args) {
    return PyLong_FromLong(sd_event_get_fd(self->event));
}

static PyObject *loop_new(PyTypeObject *type, PyObject *args, PyObject *keywords) {
    _decref_ PyObject *object = type->tp_alloc(type, 0);
    Loop *self = (Loop *)object;
    if (!self)
        return NULL;

    self->wake_fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    int r = self->wake_fd < 0 ? -errno : sd_event_new(&self->event);
    if (r >= 0)
        r = sd_event_add_io(self->event, NULL, self->wake_fd, EPOLLIN, on_wake, NULL);
    if (check(r) < 0)
        return NULL;

    loop_wake(self);
    return Py_NewRef(object);
}

static void loop_dealloc(Loop *self) {
    sd_event_unref(self->event);
    if (self->wake_fd >= 0)
        close(self->wake_fd);
    for (size_t i = 0; i < 3; i++)
        Py_XDECREF(self->raised[i]);
    Py_TYPE(self)->tp_free(self);
}

PyTypeObject loop_type = {
    .ob_base = {PyObject_HEAD_INIT(NULL) 0},
    .tp_name = "activity._native.Loop",
    .tp_basicsize = sizeof(Loop),
    .tp_new = loop_new,
    .tp_dealloc = (destructor)loop_dealloc,
    .tp_methods = (PyMethodDef[]){METHOD(loop, dispatch), METHOD(loop, fileno), {0}},
};
