#include "daemon/bus/notification.h"

#include "daemon/bus/dict.h"
#include "daemon/bus/errors.h"

#define NOTIFICATION_BYTES_MAX (64 << 10)

enum {
    KEY_TITLE
};

static const DictKey keys[] = {
    [KEY_TITLE] = {"title", "s"},
    {"text", "s"},
    {"icon", "s"},
    {"channel", "s"},
    {"progress", "i"},
    {"content", "a{sv}"},
    {"actions", "aa{sv}"},
    {},
};

int notification_decode(sd_bus_message *message, const Limits *limits, Buffer *entries, sd_bus_error *error) {
    Capture capture = {
        .out = entries, .max_bytes = NOTIFICATION_BYTES_MAX, .max_depth = limits->intent_depth};
    Dict dict = {.message = message, .what = "notification key", .keys = keys};
    int r;

    while ((r = dict_next(&dict, error)) > 0 &&
           (r = dict_capture(&dict, &capture, "The notification", error)) >= 0)
        continue;
    if (r < 0)
        return r;
    return dict.seen & (1U << KEY_TITLE) ? 0 : error_invalid(error, "The notification has no title");
}
