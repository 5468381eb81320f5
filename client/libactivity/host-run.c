#include <stdio.h>
#include <stdlib.h>

#include "activity-private.h"

int activity_host_run_library(const char *path) {
    fprintf(stderr, "Cannot host %s: the native runtime is not implemented\n", path);
    return EXIT_FAILURE;
}
