#include "common/base/text.h"

#include <errno.h>
#include <stdlib.h>

bool streq(const char *a, const char *b) {
    return a && b ? strcmp(a, b) == 0 : a == b;
}

int text_replace(char **field, const char *text) {
    char *copy = text ? strdup(text) : NULL;
    if (text && !copy)
        return -ENOMEM;
    free(*field);
    *field = copy;
    return 0;
}

size_t utf8_decode(const char *text, size_t size, uint32_t *ret) {
    static const uint32_t smallest[] = {0, 0, 0x80, 0x800, 0x10000};
    const unsigned char *bytes = (const unsigned char *)text;
    size_t length = bytes[0] < 0x80 ? 1 : bytes[0] < 0xe0 ? 2 : bytes[0] < 0xf0 ? 3 : 4;
    uint32_t code = length == 1 ? bytes[0] : bytes[0] & (0x7fU >> length);

    if (length > size || (bytes[0] & 0xc0) == 0x80 || bytes[0] >= 0xf8)
        return 0;
    for (size_t i = 1; i < length; i++) {
        if ((bytes[i] & 0xc0) != 0x80)
            return 0;
        code = code << 6 | (bytes[i] & 0x3fU);
    }

    bool surrogate = code >= 0xd800 && code <= 0xdfff;
    bool noncharacter = (code >= 0xfdd0 && code <= 0xfdef) || (code & 0xfffe) == 0xfffe;
    if (code < smallest[length] || code > 0x10ffff || surrogate || noncharacter)
        return 0;
    if (ret)
        *ret = code;
    return length;
}

static size_t valid_length(const char *text) {
    size_t length = 0, step;
    while (text[length] && (step = utf8_decode(text + length, SIZE_MAX, NULL)))
        length += step;
    return length;
}

bool text_is_valid(const char *text) {
    return !text || !text[valid_length(text)];
}

void text_repair(char *text) {
    while (*(text += valid_length(text)))
        *text = '?';
}
