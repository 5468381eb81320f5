#pragma once

/* The object org.activityd.ActivityManager1. */

#include "daemon/bus/bus.h"

int manager_object_add(Bus *bus);
bool manager_object_reply_is_small(const char *member);
int manager_object_new_signal(sd_bus *connection, const SignalRecord *signal, sd_bus_message **ret);
