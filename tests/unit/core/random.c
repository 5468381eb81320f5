#include "tests/unit/core/random.h"

#include <inttypes.h>
#include <setjmp.h>
#include <stdio.h>

#include "common/base/alloc.h"

#include <cmocka.h>

Run run;

static unsigned short generator[3];

static uint64_t setting(const char *argument, const char *variable, uint64_t fallback) {
    const char *text = argument ?: getenv(variable);
    char *end;

    if (!text)
        return fallback;

    uint64_t value = strtoull(text, &end, 10);
    if (end == text || *end != '\0') {
        fprintf(stderr, "\"%s\" is not a number. The arguments are [STEPS [SEED]].\n", text);
        exit(2);
    }
    return value;
}

void run_configure(int argc, char **argv, uint64_t default_steps) {
    run.steps = setting(argc > 1 ? argv[1] : NULL, "ACTIVITYD_TEST_STEPS", default_steps);
    run.seed = setting(argc > 2 ? argv[2] : NULL, "ACTIVITYD_TEST_SEED", 1);
    for (unsigned i = 0; i < ELEMENTS(generator); i++)
        generator[i] = (unsigned short)(run.seed >> (16 * i));

    /* Ahead of the run, since a crash would not get to say it. */
    printf("# %" PRIu64 " steps from seed %" PRIu64 "\n", run.steps, run.seed);
    fflush(stdout);
}

void run_fail(const char *format, ...) {
    va_list arguments;

    fprintf(stderr, "Seed %" PRIu64 ", step %" PRIu64 ": ", run.seed, run.step);
    va_start(arguments, format);
    vfprintf(stderr, format, arguments);
    va_end(arguments);
    fputc('\n', stderr);
    fail();
    abort();
}

unsigned below(unsigned limit) {
    return (unsigned)(((uint64_t)nrand48(generator) * limit) >> 31);
}
