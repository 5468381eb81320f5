#pragma once

/* The titled rows in which status shows one service or one job. */

#include "client/activityctl/fields.h"

/* The text must be safe. A NULL title continues the row before. */
void row(const char *title, const char *text);

/* Others' text, on as many rows as it has lines. An empty text has none. */
void row_of_lines(const char *title, const char *text);

/* What lines up with a row's text. */
const char *row_indent(void);

const char *field_time(json_object *object, const char *key);

/* The intent of a start, a connection or a job, cut to about max bytes. */
const char *intent_of(json_object *item, size_t max);
