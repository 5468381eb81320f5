#pragma once

/* The flags of a bind and of a start. activity.h repeats them, and libactivity asserts that the two agree. */

enum {
    BIND_AUTO_CREATE = 0x1,
    BIND_NOT_FOREGROUND = 0x4,
    BIND_ABOVE_CLIENT = 0x8,
    BIND_ALLOW_OOM_MANAGEMENT = 0x10,
    BIND_WAIVE_PRIORITY = 0x20,
    BIND_IMPORTANT = 0x40,
    BIND_NOT_PERCEPTIBLE = 0x100,
    BIND_ALL = 0x17d,
};

enum {
    START_FLAG_REDELIVERY = 1,
    START_FLAG_RETRY = 2,
    START_FLAG_NO_INTENT = 4,
};

/* The progress of a notification or a job is a percentage, or this. */
#define PROGRESS_INDETERMINATE (-1)
