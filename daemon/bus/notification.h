#pragma once

/* A foreground service's notification: from the wire to the bytes that the core keeps, and back. */

#include "daemon/bus/intent.h"

#define NOTIFICATION_ACTIONS_MAX 16

typedef struct NotificationAction {
    const char *label;  /* NULL for the content */
    const char *target; /* NULL if there is no such action */
    DecodedIntent intent;
} NotificationAction;

/* Absent strings are NULL, and the others point into the message. */
typedef struct Notification {
    sd_bus_message *message;
    const char *title;
    const char *text;
    const char *icon;
    const char *channel;
    bool has_progress;
    int32_t progress;
    NotificationAction content;
    NotificationAction actions[NOTIFICATION_ACTIONS_MAX];
    size_t n_actions;
} Notification;

/* Checks the a{sv} and captures its entries. Release the buffer even if this fails. */
int notification_decode(sd_bus_message *message, const Limits *limits, Buffer *entries, sd_bus_error *error);

/* Opens captured entries; the connection only lends a message. Release it even if this fails. */
int notification_open(sd_bus *connection, const Buffer *entries, Notification *notification);
void notification_deinit(Notification *notification);
