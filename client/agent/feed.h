#pragma once

/*
 * The side of one daemon, the system's or the session's: keeps a card for each of its notifications, and
 * relays clicks. It has a bus connection of its own, and waits for as long as the bus or the daemon is away.
 */

#include "client/agent/desktop.h"

typedef struct Feed Feed;

int feed_new(sd_event *event, Desktop *desktop, bool system, Feed **ret);

/* Withdraws its cards. */
Feed *feed_free(Feed *feed);
