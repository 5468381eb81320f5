#include "common/base/strv.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

void strv_free(char **strv) {
    STRV_EACH(item, strv)
        free(*item);
    free(strv);
}

bool strv_contains(char *const *strv, const char *text) {
    STRV_EACH(item, strv)
        if (strcmp(*item, text) == 0)
            return true;
    return false;
}

int strv_compare(const void *a, const void *b) {
    return strcmp(*(char *const *)a, *(char *const *)b);
}

int strings_add(Strings *strings, const char *text) {
    /* The room doubles whenever the count reaches a power of two. */
    if ((strings->count & (strings->count - 1)) == 0) {
        char **items = reallocarray(strings->items, 2 * strings->count + 2, sizeof *items);
        if (!items)
            return -ENOMEM;
        strings->items = items;
    }
    strings->items[strings->count] = strdup(text);
    if (!strings->items[strings->count])
        return -ENOMEM;
    strings->items[++strings->count] = NULL;
    return 0;
}

const char *const *strings_view(const Strings *strings) {
    static const char *const empty[] = {NULL};
    return strings->items ? (const char *const *)strings->items : empty;
}

void strings_clear(Strings *strings) {
    strv_free(strings->items);
    *strings = (Strings){0};
}
