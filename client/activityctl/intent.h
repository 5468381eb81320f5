#pragma once

/* The intent that the command line describes. A later extra replaces an earlier one of the same key. */

#include <activity.h>

void intent_set(const char *key, const char *text);
void intent_add_category(const char *category);

/* type is a basic D-Bus type, or "json". */
void intent_add_extra(const char *key, const char *type, const char *value);
/* "KEY=TEXT" or "KEY:TYPE=VALUE". */
void intent_add_assignment(const char *assignment);
void intent_add_extras(const char *json);

/* Takes the command line's words from that index on, each an assignment or a JSON object. */
void intent_add_words(size_t first);

void intent_append(sd_bus_message *message);
/* A call to the daemon whose first arguments are the target and the intent. */
sd_bus_message *intent_request(const char *method, const char *target);
ActivityIntent *intent_build(void);
