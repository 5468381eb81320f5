#pragma once

/* What one notification says: read from the daemon's list, and written as the arguments of Notify. */

#include <stdbool.h>
#include <systemd/sd-bus.h>

#define CONTENT_ACTIONS_MAX 16
/* The notification server's key for a click on the notification itself. */
#define DEFAULT_ACTION "default"

enum {
    TEXT_LABEL,
    TEXT_TITLE,
    TEXT_BODY,
    TEXT_ICON,
    TEXT_CHANNEL,
    TEXTS
};

typedef struct Action {
    const char *key;
    const char *label;
} Action;

/* Absent strings are NULL, and the others point into the message. */
typedef struct Content {
    sd_bus_message *message;
    const char *texts[TEXTS];
    int foreground;
    int32_t progress; /* negative if there is no figure to show */
    Action click;
    Action actions[CONTENT_ACTIONS_MAX];
    size_t n_actions;
} Content;

typedef struct Capabilities {
    bool markup;
    bool actions;
} Capabilities;

/* Reads the a{sv} at the cursor, and skips the keys of later daemons. Release it even if this fails. */
int content_read(Content *content, sd_bus_message *message);
void content_deinit(Content *content);
bool content_equal(const Content *a, const Content *b);

/* tag names the notification across restarts of the agent, for servers that replace by one. */
int content_append(const Content *content, const Capabilities *server, uint32_t replaces, const char *tag,
                   sd_bus_message *notify);
