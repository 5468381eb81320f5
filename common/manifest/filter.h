#pragma once

/*
 * Intent filters. The rules are those of Android's IntentFilter, except that schemes and MIME types are
 * compared as their standards say: without regard to case or to a type's parameters.
 */

#include "common/manifest/package.h"

/* What filters look at. Absent strings are NULL. */
typedef struct IntentQuery {
    const char *action;
    const char *data;
    const char *type;
    char **categories;
} IntentQuery;

bool filter_matches(const Filter *filter, const IntentQuery *query);

/* How much of the beginning of text could be a URI's scheme. */
size_t uri_scheme_length(const char *text);

/* A type and a subtype, where the subtype or both may be a star. */
bool mime_pattern_is_valid(const char *text);
