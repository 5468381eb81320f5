#pragma once

/* One bind, with the command line's intent and options. libactivity keeps it through restarts. */

#include <activity.h>

typedef struct Hold {
    ActivityContext *context;
    ActivityConnection *connection;
} Hold;

/* Only the callbacks of callbacks count. Exits if the bind is refused. */
void hold_take(Hold *hold, const char *target, const ActivityBindOptions *callbacks);
void hold_release(Hold *hold);
