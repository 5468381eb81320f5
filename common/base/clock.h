#pragma once

#include <time.h>

#include "common/manifest/settings.h"

static inline uint64_t clock_usec(clockid_t clock) {
    struct timespec time;

    clock_gettime(clock, &time);
    return (uint64_t)time.tv_sec * USEC_PER_SEC + (uint64_t)time.tv_nsec / 1000;
}
