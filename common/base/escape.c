#include "common/base/escape.h"

#include <stdio.h>

#include "common/base/alloc.h"

static bool needs_escape(uint32_t code, Escaping escaping) {
    if ((code == '\t' && escaping == ESCAPE_FOR_LOG) || (code == '\n' && escaping == ESCAPE_FOR_JSON))
        return false;
    return code < ' ' || (code >= 0x7f && code < 0xa0) || (code >= 0x2028 && code <= 0x202e) ||
           (code >= 0x2066 && code <= 0x2069);
}

char *text_escape(const char *text, size_t size, Escaping escaping) {
    char *escaped = xreallocarray(NULL, size + 1, strlen("\\u0000")), *end = escaped;

    for (size_t at = 0, length; at < size; at += length ?: 1) {
        uint32_t code;

        length = utf8_decode(text + at, size - at, &code);
        if (length == 0)
            *end++ = '?';
        else if (!needs_escape(code, escaping))
            end = mempcpy(end, text + at, length);
        else if (escaping == ESCAPE_FOR_JSON || code > 0x7f)
            end += sprintf(end, "\\u%04x", code);
        else if (code == '\n' || code == '\t')
            end = stpcpy(end, code == '\n' ? "\\n" : "\\t");
        else
            end += sprintf(end, "\\x%02x", code);
    }
    *end++ = '\0';
    return xreallocarray(escaped, (size_t)(end - escaped), 1);
}
