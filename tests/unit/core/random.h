#pragma once

/* Chance for the property tests: the same seed gives the same run on every machine. */

#include <stdbool.h>
#include <stdint.h>

typedef struct Run {
    uint64_t seed;
    uint64_t steps;
    uint64_t step;
} Run;

extern Run run;

/* From "[STEPS [SEED]]", else ACTIVITYD_TEST_STEPS and ACTIVITYD_TEST_SEED, else default_steps and 1. */
void run_configure(int argc, char **argv, uint64_t default_steps);

/* Fails the test, and says how to repeat the run. */
#define require(condition, ...) ((condition) ? (void)0 : run_fail(__VA_ARGS__))
void run_fail(const char *format, ...) __attribute__((format(printf, 1, 2), noreturn));

unsigned below(unsigned limit);

static inline bool one_in(unsigned count) {
    return below(count) == 0;
}
