#pragma once

/* Complaining and exiting. */

#include "client/activityctl/text.h"

enum {
    EXIT_USAGE = 2,
    EXIT_NOT_RUNNING = 3,
    EXIT_NOT_FOUND = 4,
    EXIT_DENIED = 5,
    EXIT_NO_DAEMON = 6,
};

/* These write to stderr, made safe. */
void print_notice(const char *pattern, ...) _printf_(1, 2);
_Noreturn void die(int status, const char *pattern, ...) _printf_(2, 3);

/* Runs on_leave, checks that the output was written, and exits. */
_Noreturn void leave(int status);
int flush_output(int status);
extern void (*on_leave)(void);
