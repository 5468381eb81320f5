#include "client/activityctl/text.h"

#include <errno.h>
#include <inttypes.h>
#include <time.h>
#include <unistd.h>

#include "common/base/buffer.h"
#include "common/base/clock.h"
#include "common/base/escape.h"
#include "common/base/nearest.h"

void (*on_leave)(void);
static Buffer lent;

char *lend(char *text) {
    buffer_put(&lent, &text, sizeof(char *));
    return text;
}

void text_release(void) {
    for (size_t i = 0; i < lent.size / sizeof(char *); i++)
        free(((char **)lent.data)[i]);
    lent.size = 0;
}

char *format(const char *pattern, ...) {
    va_list arguments;

    va_start(arguments, pattern);
    char *text = xvasprintf(pattern, arguments);
    va_end(arguments);
    return lend(text);
}

const char *joined(const char *first, const char *separator, const char *second) {
    return format("%s%s%s", first, first[0] && second[0] ? separator : "", second);
}

const char *safe(const char *text) {
    return lend(text_escape(text, strlen(text), ESCAPE_FOR_TERMINAL));
}

const char *safe_json(const char *text) {
    return lend(text_escape(text, strlen(text), ESCAPE_FOR_JSON));
}

const char *painted(FILE *stream, Colour colour, const char *text) {
    static const char *const codes[] = {
        [BOLD] = "1", [DIM] = "2", [RED] = "1;31", [GREEN] = "1;32", [YELLOW] = "1;33"};

    if (colour == PLAIN || (getenv("NO_COLOR") ?: "")[0] || streq(getenv("TERM") ?: "dumb", "dumb") ||
        !isatty(fileno(stream)))
        return text;
    return format("\033[%sm%s\033[0m", codes[colour], text);
}

void print_lines(FILE *stream, const char *prefix, const char *text) {
    char *rest = format("%s", text);

    while (rest && *rest)
        fprintf(stream, "%s%s\n", prefix, safe(strsep(&rest, "\n")));
}

const char *counted(uint64_t count, const char *noun) {
    return format("%" PRIu64 " %s%s", count, noun, count == 1 ? "" : "s");
}

const char *quoted_for_shell(const char *word) {
    static const char harmless[] = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789_-+=/.,:%@";
    char *rest = format("%s", word);

    if (word[0] && !word[strspn(word, harmless)])
        return word;

    const char *quoted = strsep(&rest, "'");
    while (rest)
        quoted = format("%s'\\''%s", quoted, strsep(&rest, "'"));
    return format("'%s'", quoted);
}

const char *format_bytes(uint64_t bytes) {
    const char *unit = "KMGT";
    double value = (double)bytes / 1024;

    if (bytes < 1024)
        return format("%" PRIu64 "B", bytes);
    for (; value >= 1024 && unit[1]; unit++)
        value /= 1024;
    return format("%.1f%c", value, *unit);
}

const char *format_span(uint64_t usec) {
    uint64_t seconds = usec / USEC_PER_SEC, minutes = seconds / 60, hours = minutes / 60;

    if (seconds == 0)
        return format("%" PRIu64 "ms", usec / USEC_PER_MSEC);
    if (minutes == 0)
        return format("%" PRIu64 "s", seconds);
    if (hours == 0)
        return format("%" PRIu64 "min", minutes);
    if (hours < 48)
        return format("%" PRIu64 "h %" PRIu64 "min", hours, minutes % 60);
    return counted(hours / 24, "day");
}

static const char *calendar(uint64_t usec, bool date) {
    char text[64] = "";
    struct tm fields;

    if (localtime_r(&(time_t){(time_t)(usec / USEC_PER_SEC)}, &fields))
        strftime(text, sizeof(text), date ? "%F" : "%T", &fields);
    return format("%s", text);
}

const char *format_time(uint64_t usec) {
    uint64_t now = clock_usec(CLOCK_REALTIME);
    const char *date = calendar(usec, true);
    const char *when = joined(streq(date, calendar(now, true)) ? "" : date, " ", calendar(usec, false));

    return usec > now ? format("%s (in %s)", when, format_span(usec - now))
                      : format("%s (%s ago)", when, format_span(now - usec));
}

const char *format_clock(uint64_t usec) {
    return format("%s.%03u", calendar(usec, false), (unsigned)(usec / USEC_PER_MSEC % 1000));
}

const char *did_you_mean(const char *word, const char *const *candidates) {
    const char *nearest = nearest_word(word, candidates);

    return nearest ? format(" Did you mean %s?", nearest) : "";
}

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
