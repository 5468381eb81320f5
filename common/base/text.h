#pragma once

/* Comparing and checking text. Valid text is what sd-bus accepts: UTF-8 with no noncharacters. */

#include <stdbool.h>
#include <stdint.h>
#include <string.h>

/* NULL equals only NULL. */
bool streq(const char *a, const char *b);

/* Replaces *field with a copy of text, which may be NULL. */
int text_replace(char **field, const char *text);

/* Returns the length of the first character, or 0 if it is invalid or longer than size. ret may be NULL. */
size_t utf8_decode(const char *text, size_t size, uint32_t *ret);

/* NULL counts as valid. */
bool text_is_valid(const char *text);

/* Overwrites with '?' each byte that makes text invalid. */
void text_repair(char *text);
