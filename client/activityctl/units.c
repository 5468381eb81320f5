#include "client/activityctl/units.h"

#include <inttypes.h>

#include "client/activityctl/text.h"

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
