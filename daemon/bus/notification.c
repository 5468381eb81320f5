#include "daemon/bus/notification.h"

#include <inttypes.h>

#include "daemon/bus/dict.h"
#include "daemon/bus/errors.h"

#define NOTIFICATION_BYTES_MAX (64 << 10)
/* D-Bus's own. Each intent is held to the configured limit. */
#define NOTIFICATION_DEPTH_MAX 64

enum {
    KEY_TITLE,
    KEY_TEXT,
    KEY_ICON,
    KEY_CHANNEL,
    KEY_PROGRESS,
    KEY_CONTENT,
    KEY_ACTIONS
};

static const DictKey keys[] = {
    [KEY_TITLE] = {"title", "s"},
    [KEY_TEXT] = {"text", "s"},
    [KEY_ICON] = {"icon", "s"},
    [KEY_CHANNEL] = {"channel", "s"},
    [KEY_PROGRESS] = {"progress", "i"},
    [KEY_CONTENT] = {"content", "a{sv}"},
    [KEY_ACTIONS] = {"actions", "aa{sv}"},
    {},
};

static int read_action(sd_bus_message *message, const Limits *limits, bool is_content,
                       NotificationAction *action, sd_bus_error *error) {
    static const DictKey content_keys[] = {{"intent", "a{sv}"}, {"target", "s"}, {}};
    static const DictKey action_keys[] = {{"intent", "a{sv}"}, {"target", "s"}, {"label", "s"}, {}};
    Dict dict = {.message = message,
                 .what = is_content ? "content key" : "action key",
                 .keys = is_content ? content_keys : action_keys};
    const char **texts[] = {NULL, &action->target, &action->label};
    int r = 0;

    while (r >= 0 && (r = dict_next(&dict, error)) > 0)
        r = texts[dict.index] ? sd_bus_message_read_basic(message, 's', texts[dict.index])
                              : intent_decode(message, limits, &action->intent, error);
    if (r < 0)
        return r;

    if (!action->target || action->target[0] == '\0')
        return error_invalid(error, "%s of the notification has no target",
                             is_content ? "The content" : "An action");
    if (!is_content && (!action->label || action->label[0] == '\0'))
        return error_invalid(error, "An action of the notification has no label");
    return 0;
}

static int read_actions(sd_bus_message *message, const Limits *limits, Notification *notification,
                        sd_bus_error *error) {
    int r = sd_bus_message_enter_container(message, 'a', "a{sv}");

    while (r >= 0 && (r = sd_bus_message_at_end(message, false)) == 0) {
        if (notification->n_actions == NOTIFICATION_ACTIONS_MAX)
            return error_limit(error, "The notification is over the limit of %d actions",
                               NOTIFICATION_ACTIONS_MAX);
        r = read_action(message, limits, false, &notification->actions[notification->n_actions++], error);
    }
    return r < 0 ? r : sd_bus_message_exit_container(message);
}

static int read_value(const Dict *dict, const Limits *limits, Notification *notification,
                      sd_bus_error *error) {
    const char **texts[] = {&notification->title, &notification->text, &notification->icon,
                            &notification->channel};
    int r;

    switch (dict->index) {
    case KEY_PROGRESS:
        notification->has_progress = true;
        r = sd_bus_message_read_basic(dict->message, 'i', &notification->progress);
        if (notification->progress < PROGRESS_INDETERMINATE || notification->progress > 100)
            return error_invalid(error, "Progress is 0 to 100, or -1 for indeterminate, not %" PRId32,
                                 notification->progress);
        return r;
    case KEY_CONTENT:
        return read_action(dict->message, limits, true, &notification->content, error);
    case KEY_ACTIONS:
        return read_actions(dict->message, limits, notification, error);
    default:
        return sd_bus_message_read_basic(dict->message, 's', texts[dict->index]);
    }
}

static int read_notification(sd_bus_message *message, const Limits *limits, Buffer *entries,
                             Notification *notification, sd_bus_error *error) {
    Capture capture = {
        .out = entries, .max_bytes = NOTIFICATION_BYTES_MAX, .max_depth = NOTIFICATION_DEPTH_MAX};
    Dict dict = {.message = message, .what = "notification key", .keys = keys};
    int r = 0;

    notification->message = sd_bus_message_ref(message);
    while (r >= 0 && (r = dict_next(&dict, error)) > 0) {
        r = dict_capture(&dict, &capture, "The notification", error);
        if (r >= 0)
            r = sd_bus_message_rewind(message, false);
        if (r >= 0)
            r = read_value(&dict, limits, notification, error);
    }
    if (r < 0)
        return r;
    return notification->title ? 0 : error_invalid(error, "The notification has no title");
}

int notification_decode(sd_bus_message *message, const Limits *limits, Buffer *entries, sd_bus_error *error) {
    _cleanup_(notification_deinit) Notification notification = {};

    return read_notification(message, limits, entries, &notification, error);
}

int notification_open(sd_bus *connection, const Buffer *entries, Notification *notification) {
    /* What an earlier daemon accepted stays valid, whatever the configuration says now. */
    static const Limits limits = {.intent_bytes = UINT32_MAX, .intent_depth = NOTIFICATION_DEPTH_MAX};
    _cleanup_(sd_bus_message_unrefp) sd_bus_message *message = NULL;

    int r = sd_bus_message_new(connection, &message, SD_BUS_MESSAGE_SIGNAL);
    if (r >= 0)
        r = value_replay_dict(message, entries);
    if (r >= 0)
        r = sd_bus_message_seal(message, 1, 0);
    if (r >= 0)
        r = sd_bus_message_rewind(message, true);
    return r < 0 ? r : read_notification(message, &limits, NULL, notification, NULL);
}

void notification_deinit(Notification *notification) {
    intent_deinit(&notification->content.intent);
    for (size_t i = 0; i < notification->n_actions; i++)
        intent_deinit(&notification->actions[i].intent);
    sd_bus_message_unref(notification->message);
    *notification = (Notification){};
}
