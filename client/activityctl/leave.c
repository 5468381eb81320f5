#include "client/activityctl/leave.h"

#include <errno.h>
#include <unistd.h>

void (*on_leave)(void);

static _printf_(1, 0) void complain(const char *pattern, va_list arguments) {
    _free_ char *text = xvasprintf(pattern, arguments);
    char *rest = text;

    fflush(stdout);
    fprintf(stderr, "%s\n", safe(strsep(&rest, "\n")));
    print_lines(stderr, "  ", rest ?: "");
}

void print_notice(const char *pattern, ...) {
    va_list arguments;

    va_start(arguments, pattern);
    complain(pattern, arguments);
    va_end(arguments);
}

void die(int status, const char *pattern, ...) {
    va_list arguments;

    va_start(arguments, pattern);
    complain(pattern, arguments);
    va_end(arguments);
    leave(status);
}

int flush_output(int status) {
    if (fflush(stdout) == 0 && !ferror(stdout))
        return status;
    if (errno != EPIPE)
        fprintf(stderr, "Cannot write the output: %s\n", strerror(errno));
    return status ?: EXIT_FAILURE;
}

void leave(int status) {
    if (on_leave)
        TAKE(on_leave)();
    _exit(flush_output(status));
}
