#pragma once

/* Times and spans are in microseconds. */

#include <stdint.h>
#include <time.h>

#define USEC_PER_MSEC UINT64_C(1000)
#define USEC_PER_SEC UINT64_C(1000000)
#define USEC_NEVER UINT64_MAX

static inline uint64_t clock_usec(clockid_t clock) {
    struct timespec time;

    clock_gettime(clock, &time);
    return (uint64_t)time.tv_sec * USEC_PER_SEC + (uint64_t)time.tv_nsec / 1000;
}

static inline uint64_t clock_now(void) {
    return clock_usec(CLOCK_MONOTONIC);
}

/* A sum that stays at USEC_NEVER. */
static inline uint64_t usec_add(uint64_t time, uint64_t span) {
    return span > USEC_NEVER - time ? USEC_NEVER : time + span;
}
