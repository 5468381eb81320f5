#include "common/base/alloc.h"

#include <stdio.h>

static void *checked(void *memory) {
    if (!memory)
        abort();
    return memory;
}

void *xcalloc(size_t count, size_t size) {
    return checked(calloc(count ?: 1, size ?: 1));
}

void *xreallocarray(void *old, size_t count, size_t size) {
    return checked(reallocarray(old, count ?: 1, size ?: 1));
}

char *xstrdup(const char *text) {
    return text ? checked(strdup(text)) : NULL;
}

char *xvasprintf(const char *format, va_list arguments) {
    char *text;

    if (vasprintf(&text, format, arguments) < 0)
        abort();
    return text;
}

char *xasprintf(const char *format, ...) {
    va_list arguments;

    va_start(arguments, format);
    char *text = xvasprintf(format, arguments);
    va_end(arguments);
    return text;
}

char *text_clip(const char *text, size_t max) {
    size_t size = strnlen(text, max);
    char *copy = memcpy(xreallocarray(NULL, size + 1, 1), text, size);
    size_t at = 0;

    while (at < size) {
        size_t length = utf8_decode(text + at, SIZE_MAX, NULL);
        if (at + length > size)
            break;
        if (length == 0)
            copy[at] = '?';
        at += length ?: 1;
    }
    copy[at] = '\0';
    return copy;
}

void text_set(char **field, const char *text) {
    if (text_replace(field, text) < 0)
        abort();
}

void xstrings_add(Strings *strings, const char *text) {
    if (strings_add(strings, text) < 0)
        abort();
}

void xstrings_addf(Strings *strings, const char *format, ...) {
    va_list arguments;

    va_start(arguments, format);
    _free_ char *text = xvasprintf(format, arguments);
    va_end(arguments);
    xstrings_add(strings, text);
}
