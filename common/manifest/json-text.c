#include "common/manifest/json-text.h"

#include <iconv.h>
#include <json.h>

#define SPACE " \t\r\n"
#define UTF8_MARK "\xef\xbb\xbf"

static void set_fault(TextFault *fault, size_t offset, const char *message) {
    if (!fault->message)
        *fault = (TextFault){offset, xstrdup(message)};
}

/* Without a mark, the zero bytes tell: JSON begins with an ASCII character. */
static const char *wide_encoding(const char *bytes, size_t size) {
    if (size >= 4 && (memcmp(bytes, "\xff\xfe\0\0", 4) == 0 || (bytes[0] && !memcmp(bytes + 1, "\0\0\0", 3))))
        return "UTF-32LE";
    if (size >= 4 && (memcmp(bytes, "\0\0\xfe\xff", 4) == 0 || (bytes[3] && !memcmp(bytes, "\0\0\0", 3))))
        return "UTF-32BE";
    if (size >= 2 && (memcmp(bytes, "\xff\xfe", 2) == 0 || (bytes[0] && !bytes[1])))
        return "UTF-16LE";
    if (size >= 2 && (memcmp(bytes, "\xfe\xff", 2) == 0 || (!bytes[0] && bytes[1])))
        return "UTF-16BE";
    return NULL;
}

/* text has room for twice the size. Returns its length; *problem is set if that is not all of it. */
static size_t convert(const char *encoding, const char *bytes, size_t size, char *text, char **problem) {
    iconv_t converter = iconv_open("UTF-8", encoding);
    char *in = (char *)bytes, *out = text;
    size_t room = 2 * size;

    if ((intptr_t)converter == -1) {
        *problem = xasprintf("this system cannot convert %s; save the file as UTF-8", encoding);
        return 0;
    }
    if (iconv(converter, &in, &size, &out, &room) == (size_t)-1)
        *problem = xasprintf("this is not valid %s; save the file as UTF-8", encoding);
    iconv_close(converter);
    return (size_t)(out - text);
}

char *json_text_decode(const char *bytes, size_t size, TextFault *fault) {
    const char *encoding = wide_encoding(bytes, size);
    _free_ char *buffer = xcalloc((encoding ? 2 * size : size) + 1, 1);
    _free_ char *problem = NULL;
    const char *text = buffer;

    if (encoding)
        size = convert(encoding, bytes, size, buffer, &problem);
    else
        memcpy(buffer, bytes, size);
    while (strncmp(text, UTF8_MARK, strlen(UTF8_MARK)) == 0)
        text += strlen(UTF8_MARK);

    char *valid = text_clip(text, SIZE_MAX);
    size_t length = 0;
    while (text[length] && text[length] == valid[length])
        length++;
    valid[length] = '\0';

    if (text[length]) {
        _free_ char *message = xasprintf("the byte 0x%02x is not valid UTF-8; save the file as UTF-8",
                                         (unsigned char)text[length]);
        set_fault(fault, length, message);
    } else if (text + length < buffer + size)
        set_fault(fault, length, "a NUL byte, which no text file has");
    else if (problem)
        set_fault(fault, length, problem);
    return valid;
}

/* These two take the offset at which the thing opens, and return that of its last byte. */
static size_t check_string(const char *text, size_t open, TextFault *fault) {
    for (size_t at = open + 1; !fault->message; at++) {
        if (text[at] == '"')
            return at;
        if (text[at] == '\0' || text[at] == '\n' || text[at] == '\r')
            set_fault(fault, open, "this string has no closing quote on its line");
        else if ((unsigned char)text[at] < ' ' && text[at] != '\t')
            set_fault(fault, at, "a control character in a string must be written as \\u00XX");
        else if (text[at] != '\\')
            continue;
        else if (strncmp(text + at, "\\u0000", 6) == 0)
            set_fault(fault, at, "a string cannot hold a NUL character");
        else if (!text[at + 1] || !strchr("\"\\/bfnrtu", text[at + 1]))
            set_fault(fault, at, "unknown escape; write a backslash as \\\\");
        else
            at++;
    }
    return open;
}

static size_t blank_comment(char *text, size_t open, TextFault *fault) {
    size_t length;

    if (text[open + 1] == '/')
        length = strcspn(text + open, "\r\n");
    else {
        const char *close = strstr(text + open + 2, "*/");
        if (!close) {
            set_fault(fault, open, "this comment has no closing */");
            return open;
        }
        length = (size_t)(close + 2 - (text + open));
    }
    memset(text + open, ' ', length);
    return open + length - 1;
}

static void check_outside_string(const char *text, size_t at, TextFault *fault) {
    if (text[at] == '\'' || strncmp(text + at, "“", 3) == 0 || strncmp(text + at, "”", 3) == 0)
        set_fault(fault, at, "strings take plain double quotes (\")");
    else if (text[at] == '#')
        set_fault(fault, at, "a comment begins with // or /*, not #");
    else if (strncmp(text + at, "\xc2\xa0", 2) == 0)
        set_fault(fault, at, "a no-break space (U+00A0); replace it with a plain one");
    else if ((unsigned char)text[at] < ' ' || (unsigned char)text[at] > '~')
        set_fault(fault, at, "a character that may appear only in a string or a comment");
}

size_t json_text_clean(char *text, TextFault *fault) {
    char *comma = NULL; /* the last token, if that was a comma after a value */
    char last = '[';
    size_t keys = 0;

    for (size_t at = 0; text[at] && !fault->message; at++) {
        char c = text[at];

        if (c == ' ' || c == '\n' || c == '\t' || c == '\r')
            continue;
        if (c == '/' && (text[at + 1] == '/' || text[at + 1] == '*')) {
            at = blank_comment(text, at, fault);
            continue;
        }

        if (c == '"')
            at = check_string(text, at, fault);
        else if (c == ':')
            keys++;
        else if ((c == ']' || c == '}') && comma)
            *comma = ' ';
        else
            check_outside_string(text, at, fault);
        comma = c == ',' && !strchr("[{,:", last) ? text + at : NULL;
        last = c;
    }
    return keys;
}

/* Given the first byte inside a string, finds its closing quote or the end of the text. */
static const char *string_end(const char *text) {
    for (; *text && *text != '"'; text++)
        if (*text == '\\' && text[1])
            text++;
    return text;
}

/* Finds the inside of the next string that has more than printable ASCII, or else passes the final NUL. */
static const char *next_unusual_string(const char *text) {
    while (*text) {
        if (*text++ != '"')
            continue;

        const char *end = string_end(text);
        for (const char *at = text; at < end; at++)
            if ((unsigned char)*at < ' ' || (unsigned char)*at > '~')
                return text;
        text = *end ? end + 1 : end;
    }
    return text + 1;
}

/*
 * In its strict mode, json-c 0.18 refuses a tab in a string, and where char is signed also every byte beyond
 * ASCII. So the text is fed in pieces, and the inside of such a string is a lenient piece.
 */
json_object *json_text_parse(const char *text, int depth, int flags, enum json_tokener_error *ret_error,
                             size_t *ret_end) {
    const char *piece = text, *text_end = text + strlen(text);
    json_tokener *tokener = json_tokener_new_ex(depth);
    json_object *value = NULL;

    if (!tokener)
        abort();
    *ret_error = json_tokener_continue;
    *ret_end = 0;
    for (bool strict = true; *ret_error == json_tokener_continue && piece <= text_end; strict = !strict) {
        /* After a lenient piece comes its closing quote, which opens nothing. */
        const char *next = strict ? next_unusual_string(piece + (piece > text && *piece)) : string_end(piece);

        json_tokener_set_flags(tokener, flags | (strict ? JSON_TOKENER_STRICT : 0));
        value = json_tokener_parse_ex(tokener, piece, (int)(next - piece));
        *ret_error = json_tokener_get_error(tokener);
        *ret_end = (size_t)(piece - text) + json_tokener_get_parse_end(tokener);
        piece = next;
    }
    json_tokener_free(tokener);
    return value;
}

void json_text_position(const char *text, size_t offset, size_t *line, size_t *column) {
    *line = *column = 1;
    for (size_t at = 0; at < offset && text[at]; at++) {
        if (text[at] == '\n' || (text[at] == '\r' && text[at + 1] != '\n')) {
            ++*line;
            *column = 1;
        } else if (text[at] != '\r' && (text[at] & 0xc0) != 0x80)
            ++*column;
    }
}

const char *json_text_skip_space(const char *text) {
    return text + strspn(text, SPACE);
}

static const char *skip_string(const char *text) {
    return string_end(text + 1) + 1;
}

const char *json_text_first_entry(const char *container) {
    const char *entry = json_text_skip_space(container + 1);

    return *entry == ']' || *entry == '}' ? NULL : entry;
}

const char *json_text_next_entry(const char *entry) {
    for (size_t depth = 0; *entry;) {
        if (*entry == '"') {
            entry = skip_string(entry);
            continue;
        }

        char c = *entry++;
        if (c == ',' && depth == 0)
            return json_text_skip_space(entry);
        if (c == '[' || c == '{')
            depth++;
        else if ((c == ']' || c == '}') && depth-- == 0)
            break;
    }
    return NULL;
}

const char *json_text_entry_value(const char *entry) {
    if (*entry != '"')
        return entry;

    const char *after = json_text_skip_space(skip_string(entry));
    return *after == ':' ? json_text_skip_space(after + 1) : entry;
}

char *json_text_entry_key(const char *entry) {
    _free_ char *literal = text_clip(entry, (size_t)(skip_string(entry) - entry));
    json_object *string = json_tokener_parse(literal);
    char *key = xstrdup(json_object_get_string(string) ?: "");

    json_object_put(string);
    return key;
}
