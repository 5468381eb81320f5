#pragma once

/*
 * What json-c leaves to its caller: the encoding of a file, comments and trailing commas without the rest of
 * its lenient mode, and where in the text a key is.
 */

#include <json.h>

#include "common/base/alloc.h"

typedef struct TextFault {
    size_t offset;
    char *message; /* the caller frees it */
} TextFault;

/* UTF-8 without a byte-order mark or a NUL. On a fault, the text that came before it. */
char *json_text_decode(const char *bytes, size_t size, TextFault *fault);

/* Overwrites comments and trailing commas with spaces, so offsets keep their meaning. Returns the number of
 * keys. */
size_t json_text_clean(char *text, TextFault *fault);

/* Parses strictly, with these further flags of json-c. ret_end is the offset at which it stopped. */
json_object *json_text_parse(const char *text, int depth, int flags, enum json_tokener_error *ret_error,
                             size_t *ret_end);

/* Both count from 1, the column in characters. */
void json_text_position(const char *text, size_t offset, size_t *line, size_t *column);

/* The rest is for clean text that json-c has accepted. An entry is an array's item, or a key and its value.
 */
const char *json_text_skip_space(const char *text);
const char *json_text_first_entry(const char *container); /* NULL if there is none */
const char *json_text_next_entry(const char *entry);      /* the same */
const char *json_text_entry_value(const char *entry);
char *json_text_entry_key(const char *entry);
