#pragma once

/* A folder of files for one test, and assertions about messages. */

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "common/base/alloc.h"

/* The test runs inside the folder. */
#define scratch_test(function) cmocka_unit_test_setup_teardown(function, scratch_setup, scratch_teardown)

int scratch_setup(void **state);
int scratch_teardown(void **state);

/* Absolute. Valid until the next call. */
const char *scratch_path(const char *name);

/* Both make the folders above the file. The second turns ' into ", which keeps JSON readable in C. */
void write_bytes(const char *name, const void *bytes, size_t size);
void write_json(const char *name, const char *format, ...) _printf_(2, 3);

void need_root(void);

#define assert_contains(text, part)                                      \
    do {                                                                 \
        const char *text_ = (text), *part_ = (part);                     \
        if (!text_ || !strstr(text_, part_))                             \
            fail_msg("\"%s\" is not in \"%s\"", part_, text_ ?: "NULL"); \
    } while (0)
