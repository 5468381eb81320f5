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

/* The length of the character at text, or 0 if sd-bus would refuse it. */
static size_t character_length(const unsigned char *text) {
    static const uint32_t smallest[] = {0, 0, 0x80, 0x800, 0x10000};

    if (text[0] < 0x80)
        return 1;
    if (text[0] < 0xc0 || text[0] >= 0xf8)
        return 0;

    size_t length = text[0] < 0xe0 ? 2 : text[0] < 0xf0 ? 3 : 4;
    uint32_t code = text[0] & (0x7fU >> length);
    for (size_t i = 1; i < length; i++) {
        if ((text[i] & 0xc0) != 0x80)
            return 0;
        code = code << 6 | (text[i] & 0x3fU);
    }

    bool surrogate = code >= 0xd800 && code <= 0xdfff;
    bool noncharacter = (code >= 0xfdd0 && code <= 0xfdef) || (code & 0xfffe) == 0xfffe;
    return code < smallest[length] || code > 0x10ffff || surrogate || noncharacter ? 0 : length;
}

char *text_clip(const char *text, size_t max) {
    size_t size = strnlen(text, max);
    char *copy = memcpy(xreallocarray(NULL, size + 1, 1), text, size);
    size_t at = 0;

    while (at < size) {
        size_t length = character_length((const unsigned char *)text + at);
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
    char *copy = xstrdup(text);

    free(*field);
    *field = copy;
}

void strv_free(char **strv) {
    STRV_EACH(item, strv)
        free(*item);
    free(strv);
}

bool strv_contains(char *const *strv, const char *text) {
    STRV_EACH(item, strv)
        if (streq(*item, text))
            return true;
    return false;
}

int strv_compare(const void *a, const void *b) {
    return strcmp(*(char *const *)a, *(char *const *)b);
}
