#pragma once

/* What the zygote and the runtime modules use. It is not installed, and may change with any release. */

#include <stdbool.h>

/*
 * Makes a host that has no package and no token yet, connects it to the daemon and perhaps the bus, and
 * serves both until fd is readable. activity_host_run_library() then goes on with it.
 */
int activity_host_prime(int fd, bool for_bind);

/*
 * Is a native host for the shared object at path, and returns its exit status. If the object cannot be
 * loaded, the loader's error is the answer to CreateService. With for_bind, it joins the bus meanwhile.
 */
int activity_host_run_library(const char *path, bool for_bind);
