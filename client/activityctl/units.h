#pragma once

/* Sizes and times for people. The strings are lent, as in text.h. */

#include "common/base/clock.h"

const char *format_bytes(uint64_t bytes);
const char *format_span(uint64_t usec);
/* In one unit, for a narrow column: "45s", "12min", "3h" or "9d". */
const char *format_age(uint64_t usec);
/* "14:03:59 (2min ago)", with the date unless it is today's. */
const char *format_time(uint64_t usec);
const char *format_clock(uint64_t usec);

/* Reads "90" as seconds, or "1.5h", or "1h 30min". Gives -EINVAL, or -ERANGE for more than ten years. */
int parse_span(const char *text, uint64_t *ret);
