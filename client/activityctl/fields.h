#pragma once

/* Reading the daemon's dictionaries, which are held as JSON. What is absent reads as empty, false or 0. */

#include "client/activityctl/leave.h"
#include "client/shared/bus-json.h"

#define EACH(item, array)                                                                    \
    for (json_object *list_##item = (array), *item, *once_##item = list_##item; once_##item; \
         once_##item = NULL)                                                                 \
        for (size_t at_##item = 0; (item = element(list_##item, at_##item)); at_##item++)

size_t length_of(json_object *array);
json_object *element(json_object *array, size_t index);
json_object *member(json_object *object, const char *key);
bool field_is_set(json_object *object, const char *key);
int64_t field_number(json_object *object, const char *key);
const char *field_text(json_object *object, const char *key);

/* As field_text(), made safe. */
const char *shown(json_object *object, const char *key);

/* How many items of the list under key the daemon left out. */
uint64_t left_out(json_object *object, const char *key);

void set_text(json_object *object, const char *key, const char *text);
void sort_by(json_object *array, const char *key);

/* On one line, made safe. */
const char *json_line(json_object *value);

/* Indented on a terminal. */
void print_json(json_object *value);

/* A name if the daemon's machine is this one, and otherwise the number. */
const char *user_name(int64_t uid);

/* "alice's mpv (pid 812, :1.42)", or "host NAME (pid …)", from a connection's dictionary. */
const char *client_name(json_object *connection);
