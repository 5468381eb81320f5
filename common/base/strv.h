#pragma once

/* A strv is a NULL-terminated array of strings; NULL is an empty one. */

#include <stdbool.h>
#include <stddef.h>

#define STRV_EACH(item, strv) for (__typeof__((strv)[0]) *item = (strv); (item) && *(item); (item)++)

void strv_free(char **strv);
bool strv_contains(char *const *strv, const char *text);

/* Orders two items of a strv, for qsort() and bsearch(). */
int strv_compare(const void *a, const void *b);

/* A strv that grows, and owns a copy of each string that is added. */
typedef struct Strings {
    char **items;
    size_t count;
} Strings;

int strings_add(Strings *strings, const char *text);
const char *const *strings_view(const Strings *strings); /* never NULL */
void strings_clear(Strings *strings);
