#pragma once

/*
 * The daemon's log: the journal if stderr leads there, else stderr. Logging never blocks the caller, and
 * control characters are escaped, so others' text is safe to pass.
 */

#include <sys/types.h>
#include <syslog.h>

#include "common/base/alloc.h"

/* Whom a line is about: the journal fields ACTIVITYD_PACKAGE, _COMPONENT and _PROCESS. Any may be NULL. */
typedef struct LogSubject {
    const char *package;
    const char *component;
    const char *process;
} LogSubject;

/* Until this is called, lines up to LOG_INFO go straight to stderr. Call it again to change the level. */
void log_open(int max_level);

/* Waits a short while for what is queued. Call it before exit or exec. */
void log_close(void);

/* subject may be NULL. Keeps errno, and is safe on any thread, but not in a forked child. */
void log_about(int level, const LogSubject *subject, const char *format, ...) _printf_(3, 4);

/* One line that a host wrote, logged under the host's own name whatever the daemon's level is. */
void log_host_line(int level, const LogSubject *subject, pid_t pid, const char *line, size_t length);

#define log_debug(...) log_about(LOG_DEBUG, NULL, __VA_ARGS__)
#define log_info(...) log_about(LOG_INFO, NULL, __VA_ARGS__)
#define log_warning(...) log_about(LOG_WARNING, NULL, __VA_ARGS__)
#define log_error(...) log_about(LOG_ERR, NULL, __VA_ARGS__)
