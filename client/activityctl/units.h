#pragma once

/* Sizes and times for people. The strings are lent, as in text.h. */

#include "common/base/clock.h"

const char *format_bytes(uint64_t bytes);
const char *format_span(uint64_t usec);
/* "14:03:59 (2min ago)", with the date unless it is today's. */
const char *format_time(uint64_t usec);
const char *format_clock(uint64_t usec);
