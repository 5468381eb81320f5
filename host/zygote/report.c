#include <stdio.h>
#include <sys/socket.h>

#include "host/zygote/zygote.h"

#define EXIT_LAUNCH_FAILED 127

static _printf_(2, 0) void send_failure(int socket, const char *format, va_list arguments) {
    char report[REPORT_MAX] = {REPORT_FAILED};

    vsnprintf(report + 1, sizeof(report) - 1, format, arguments);
    if (send(socket, report, strlen(report), MSG_NOSIGNAL) < 0 && errno != EPIPE && errno != ECONNRESET)
        fprintf(stderr, "%s\n", report + 1);
}

void report_failure(int socket, const char *format, ...) {
    va_list arguments;

    va_start(arguments, format);
    send_failure(socket, format, arguments);
    va_end(arguments);
}

void fail(const char *format, ...) {
    va_list arguments;

    va_start(arguments, format);
    send_failure(CONTROL_FD, format, arguments);
    va_end(arguments);
    _exit(EXIT_LAUNCH_FAILED);
}
