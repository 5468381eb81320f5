/* A notification as the a{sv} of StartForeground. */

#include "host.h"

static int append_action(const ActivityAction *given, bool is_button, sd_bus_message *message) {
    ActivityAction action;

    int r = sized_copy(&action, sizeof action, given);
    if (r < 0)
        return r;
    if (!action.target || (is_button && !action.label))
        return -EINVAL;

    r = sd_bus_message_open_container(message, 'a', "{sv}");
    if (r >= 0 && is_button)
        r = dict_append_text(message, "label", action.label);
    if (r >= 0)
        r = dict_append_text(message, "target", action.target);
    if (r >= 0)
        r = dict_open_entry(message, "intent", "a{sv}");
    if (r >= 0)
        r = activity_intent_append(action.intent, message);
    if (r >= 0)
        r = dict_close_entry(message);
    return r < 0 ? r : sd_bus_message_close_container(message);
}

static int append_content(const ActivityAction *content, sd_bus_message *message) {
    int r = dict_open_entry(message, "content", "a{sv}");
    if (r >= 0)
        r = append_action(content, false, message);
    return r < 0 ? r : dict_close_entry(message);
}

static int append_actions(const ActivityAction *const *actions, sd_bus_message *message) {
    int r = dict_open_array(message, "actions", "aa{sv}");
    for (; *actions && r >= 0; actions++)
        r = append_action(*actions, true, message);
    return r < 0 ? r : dict_close_array(message);
}

int notification_append(const ActivityNotification *notification, sd_bus_message *message) {
    ActivityNotification own;

    int r = sized_copy(&own, sizeof own, notification);
    if (r < 0)
        return r;
    if (!own.title || own.progress < ACTIVITY_PROGRESS_INDETERMINATE || own.progress > 100)
        return -EINVAL;

    r = sd_bus_message_open_container(message, 'a', "{sv}");
    if (r >= 0)
        r = dict_append_text(message, "title", own.title);
    if (r >= 0)
        r = dict_append_text(message, "text", own.text);
    if (r >= 0)
        r = dict_append_text(message, "icon", own.icon);
    if (r >= 0)
        r = dict_append_text(message, "channel", own.channel);
    if (r >= 0 && (own.has_progress || own.progress != 0))
        r = sd_bus_message_append(message, "{sv}", "progress", "i", own.progress);
    if (r >= 0 && own.content)
        r = append_content(own.content, message);
    if (r >= 0 && own.actions && own.actions[0])
        r = append_actions(own.actions, message);
    return r < 0 ? r : sd_bus_message_close_container(message);
}
