#include "client/activityctl/units.h"

#include <errno.h>
#include <inttypes.h>

#include "client/activityctl/text.h"

#define USEC_PER_MINUTE (60 * USEC_PER_SEC)
#define USEC_PER_HOUR (60 * USEC_PER_MINUTE)
#define USEC_PER_DAY (24 * USEC_PER_HOUR)
#define SPAN_MAX (3653 * USEC_PER_DAY)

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

const char *format_age(uint64_t usec) {
    if (usec < USEC_PER_MINUTE)
        return format("%" PRIu64 "s", usec / USEC_PER_SEC);
    if (usec < USEC_PER_HOUR)
        return format("%" PRIu64 "min", usec / USEC_PER_MINUTE);
    if (usec < 2 * USEC_PER_DAY)
        return format("%" PRIu64 "h", usec / USEC_PER_HOUR);
    return format("%" PRIu64 "d", usec / USEC_PER_DAY);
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

/* The names are among those of systemd.time(7). 0 if there is no such unit. */
static uint64_t unit_length(const char *name) {
    static const struct {
        const char *names[5];
        uint64_t usec;
    } units[] = {
        {{"ms", "msec"}, USEC_PER_MSEC},
        {{"s", "sec", "second", "seconds"}, USEC_PER_SEC},
        {{"m", "min", "minute", "minutes"}, USEC_PER_MINUTE},
        {{"h", "hr", "hour", "hours"}, USEC_PER_HOUR},
        {{"d", "day", "days"}, USEC_PER_DAY},
        {{"w", "week", "weeks"}, 7 * USEC_PER_DAY},
    };

    for (size_t i = 0; i < ELEMENTS(units); i++)
        if (strv_contains((char *const *)units[i].names, name))
            return units[i].usec;
    return 0;
}

/* Takes the longest run of those characters, and the spaces after it. */
static const char *take_run(const char **text, const char *characters) {
    const char *run = format("%.*s", (int)strspn(*text, characters), *text);

    *text += strlen(run);
    *text += strspn(*text, " ");
    return run;
}

int parse_span(const char *text, uint64_t *ret) {
    double sum = 0;

    for (bool first = true; first || *text; first = false) {
        const char *digits = take_run(&text, "0123456789.");
        const char *name = take_run(&text, "abcdefghijklmnopqrstuvwxyz");
        /* Only a number by itself may go without a unit, since "1h30" could be meant in two ways. */
        uint64_t unit = first && !name[0] && !*text ? USEC_PER_SEC : unit_length(name);
        char *end;
        double number = strtod(digits, &end);

        if (end == digits || *end || unit == 0)
            return -EINVAL;
        sum += number * (double)unit;
    }
    if (sum > (double)SPAN_MAX)
        return -ERANGE;
    *ret = (uint64_t)sum;
    return 0;
}
