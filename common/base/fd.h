#pragma once

/* File descriptors that close themselves. -1 is none. */

#include <errno.h>
#include <unistd.h>

#include "common/base/alloc.h"

#define _close_ _cleanup_(fd_close)

/* Leaves errno alone. */
static inline void fd_close(int *fd) {
    int saved = errno;

    if (*fd >= 0)
        close(*fd);
    *fd = -1;
    errno = saved;
}

static inline int fd_take(int *fd) {
    int taken = *fd;

    *fd = -1;
    return taken;
}
