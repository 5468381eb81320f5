#include "client/agent/content.h"

#include <errno.h>
#include <stdlib.h>

#include "client/agent/util.h"
#include "common/base/bus-dict.h"

#define EXPIRES_NEVER 0
#define EXPIRES_BY_DEFAULT (-1)

static int read_action_entry(sd_bus_message *message, const char *key, void *into) {
    Action *action = into;

    if (streq(key, "key"))
        return sd_bus_message_read(message, "v", "s", &action->key);
    if (streq(key, "label"))
        return sd_bus_message_read(message, "v", "s", &action->label);
    return sd_bus_message_skip(message, "v");
}

static int read_actions(sd_bus_message *message, Content *content) {
    int r = sd_bus_message_enter_container(message, 'a', "a{sv}");

    while (r >= 0 && (r = sd_bus_message_at_end(message, false)) == 0) {
        Action action = {};

        r = dict_read(message, read_action_entry, &action);
        if (action.key && action.label && content->n_actions < CONTENT_ACTIONS_MAX)
            content->actions[content->n_actions++] = action;
    }
    return r < 0 ? r : sd_bus_message_exit_container(message);
}

static int read_content_entry(sd_bus_message *message, const char *key, void *into) {
    static const char *const names[TEXTS] = {
        [TEXT_LABEL] = "label", [TEXT_TITLE] = "title",     [TEXT_BODY] = "text",
        [TEXT_ICON] = "icon",   [TEXT_CHANNEL] = "channel",
    };
    Content *content = into;

    for (size_t i = 0; i < TEXTS; i++)
        if (streq(key, names[i]))
            return sd_bus_message_read(message, "v", "s", &content->texts[i]);
    if (streq(key, "foreground"))
        return sd_bus_message_read(message, "v", "b", &content->foreground);
    if (streq(key, "progress"))
        return sd_bus_message_read(message, "v", "i", &content->progress);

    bool is_click = streq(key, "content");
    if (!is_click && !streq(key, "actions"))
        return sd_bus_message_skip(message, "v");

    int r = sd_bus_message_enter_container(message, 'v', is_click ? "a{sv}" : "aa{sv}");
    if (r >= 0)
        r = is_click ? dict_read(message, read_action_entry, &content->click)
                     : read_actions(message, content);
    return r < 0 ? r : sd_bus_message_exit_container(message);
}

int content_read(Content *content, sd_bus_message *message) {
    *content = (Content){.message = sd_bus_message_ref(message), .progress = -1};
    return dict_read(message, read_content_entry, content);
}

void content_deinit(Content *content) {
    sd_bus_message_unref(content->message);
    *content = (Content){};
}

bool content_equal(const Content *a, const Content *b) {
    bool equal = a->foreground == b->foreground && a->progress == b->progress &&
                 streq(a->click.key, b->click.key) && a->n_actions == b->n_actions;

    for (size_t i = 0; equal && i < TEXTS; i++)
        equal = streq(a->texts[i], b->texts[i]);
    /* A key changes with its label. */
    for (size_t i = 0; equal && i < a->n_actions; i++)
        equal = streq(a->actions[i].key, b->actions[i].key);
    return equal;
}

/* The body is the only text in which the specification allows markup. */
static int append_body(sd_bus_message *notify, const char *text, bool markup) {
    if (!markup)
        return sd_bus_message_append(notify, "s", text);

    char *escaped = calloc(strlen(text) + 1, strlen("&amp;")), *end = escaped;
    if (!escaped)
        return -ENOMEM;
    for (; *text; text++) {
        const char *entity = *text == '&' ? "&amp;" : *text == '<' ? "&lt;" : *text == '>' ? "&gt;" : NULL;

        end = entity ? stpcpy(end, entity) : mempcpy(end, text, 1);
    }

    int r = sd_bus_message_append(notify, "s", escaped);
    free(escaped);
    return r;
}

static int append_actions(sd_bus_message *notify, const Content *content, bool supported) {
    int r = sd_bus_message_open_container(notify, 'a', "s");

    if (r >= 0 && supported && content->click.key)
        r = sd_bus_message_append(notify, "ss", DEFAULT_ACTION, "Open");
    for (size_t i = 0; r >= 0 && supported && i < content->n_actions; i++)
        r = sd_bus_message_append(notify, "ss", content->actions[i].key, content->actions[i].label);
    return r < 0 ? r : sd_bus_message_close_container(notify);
}

static int append_hints(sd_bus_message *notify, const Content *content, const char *tag) {
    int r = sd_bus_message_open_container(notify, 'a', "{sv}");

    if (r >= 0)
        r = sd_bus_message_append(notify, "{sv}{sv}{sv}", "resident", "b", content->foreground,
                                  "suppress-sound", "b", true, "x-dunst-stack-tag", "s", tag);
    if (r >= 0 && content->progress >= 0)
        r = sd_bus_message_append(notify, "{sv}", "value", "i", content->progress);
    if (r >= 0 && content->texts[TEXT_CHANNEL]) {
        char *category;

        if (asprintf(&category, "x-activityd.%s", content->texts[TEXT_CHANNEL]) < 0)
            return -ENOMEM;
        r = sd_bus_message_append(notify, "{sv}", "category", "s", category);
        free(category);
    }
    return r < 0 ? r : sd_bus_message_close_container(notify);
}

int content_append(const Content *content, const Capabilities *server, uint32_t replaces, const char *tag,
                   sd_bus_message *notify) {
    const char *const *texts = content->texts;

    int r = sd_bus_message_append(notify, "suss", texts[TEXT_LABEL] ?: "", replaces, texts[TEXT_ICON] ?: "",
                                  texts[TEXT_TITLE] ?: "");
    if (r >= 0)
        r = append_body(notify, texts[TEXT_BODY] ?: "", server->markup);
    if (r >= 0)
        r = append_actions(notify, content, server->actions);
    if (r >= 0)
        r = append_hints(notify, content, tag);
    if (r >= 0)
        r = sd_bus_message_append(notify, "i", content->foreground ? EXPIRES_NEVER : EXPIRES_BY_DEFAULT);
    return r;
}
