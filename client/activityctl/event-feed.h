#pragma once

/* The daemon's live events, through its restarts. */

#include "client/activityctl/fields.h"

/* An event is the signal's details with "event" for its kind. "lost" has a count of those that never came. */
typedef void (*EventHandler)(json_object *event);

void events_follow(EventHandler handler);
void event_print(FILE *stream, json_object *event);

/* An event that this program makes up, timed now. */
json_object *event_new(const char *kind);
