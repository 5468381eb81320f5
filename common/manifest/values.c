#include "common/manifest/values.h"

#include <inttypes.h>
#include <json.h>

#define LINE_BYTES 4095

static bool expect(Node node, json_type type, const char *name) {
    if (!node.present)
        return false;
    if (json_object_is_type(node.value, type))
        return true;
    node_fail_type(node, name);
    return false;
}

bool node_is_array(Node node) {
    return json_object_is_type(node.value, json_type_array);
}

bool node_is_number(Node node) {
    return json_object_is_type(node.value, json_type_int) ||
           json_object_is_type(node.value, json_type_double);
}

bool node_is_string(Node node) {
    return json_object_is_type(node.value, json_type_string);
}

bool node_is_infinity(Node node) {
    return node_is_string(node) && streq(json_object_get_string(node.value), "infinity");
}

size_t node_length(Node node) {
    if (json_object_is_type(node.value, json_type_object))
        return (size_t)json_object_object_length(node.value);
    return node_is_array(node) ? json_object_array_length(node.value) : 0;
}

bool node_object(Node node, const char *const *keys) {
    if (!expect(node, json_type_object, "an object"))
        return false;
    NODE_EACH(member, &node)
        if (keys && !strv_contains((char *const *)keys, member.key))
            node_fail_unknown(member, "key", member.key, keys);
    return true;
}

bool node_array(Node node) {
    return expect(node, json_type_array, "an array");
}

bool node_bool(Node node, bool fallback) {
    return expect(node, json_type_boolean, "true or false") ? json_object_get_boolean(node.value) : fallback;
}

/* 5000.0 and 5e3 are whole numbers too. */
static bool get_whole(Node node, int64_t min, int64_t max, int64_t *ret) {
    if (!node_is_number(node))
        return false;

    double value = json_object_get_double(node.value);
    if (!(value >= (double)min && value <= (double)max) || value != (double)(int64_t)value)
        return false;
    *ret = (int64_t)value;
    return true;
}

int64_t node_whole(Node node, int64_t min, int64_t max, int64_t fallback, const char *what,
                   const char *alternative) {
    int64_t value = fallback;

    if (node.present && !get_whole(node, min, max, &value)) {
        _free_ char *expected =
            xasprintf("%s from %" PRId64 " to %" PRId64 "%s", what, min, max, alternative);
        node_fail_type(node, expected);
    }
    return value;
}

uint64_t node_number(Node node, uint64_t min, uint64_t max, uint64_t fallback) {
    return (uint64_t)node_whole(node, (int64_t)min, (int64_t)max, (int64_t)fallback, "a whole number", "");
}

static bool parse_size(const char *text, uint64_t max, uint64_t *ret) {
    static const char units[] = "KMGT";
    size_t digits = strspn(text, "0123456789");
    const char *unit = text[digits] ? strchr(units, text[digits]) : NULL;

    if (digits == 0 || !unit || text[digits + 1])
        return false;

    unsigned shift = 10 * (unsigned)(unit - units + 1);
    uint64_t count = strtoull(text, NULL, 10);
    if (count > max >> shift)
        return false;
    *ret = count << shift;
    return true;
}

uint64_t node_bytes(Node node, uint64_t min, uint64_t max, uint64_t fallback) {
    uint64_t value;

    if (node_is_string(node) && parse_size(json_object_get_string(node.value), max, &value) && value >= min)
        return value;
    return (uint64_t)node_whole(node, (int64_t)min, (int64_t)max, (int64_t)fallback, "a number of bytes",
                                ", or a size in K, M, G or T such as \"64M\"");
}

int node_choice(Node node, const char *what, const char *const *choices, int fallback) {
    const char *text = node_string(node);

    if (!text)
        return fallback;
    for (int i = 0; choices[i]; i++)
        if (streq(choices[i], text))
            return i;
    node_fail_unknown(node, what, text, choices);
    return fallback;
}

const char *node_string(Node node) {
    if (!expect(node, json_type_string, "a string"))
        return NULL;

    const char *text = json_object_get_string(node.value);
    _free_ char *valid = text_clip(text, SIZE_MAX);
    if (streq(text, valid))
        return text;
    node_fail(node, "holds a Unicode noncharacter, which D-Bus cannot carry");
    return NULL;
}

static bool has_control_character(const char *text) {
    for (const unsigned char *c = (const unsigned char *)text; *c; c++)
        if (*c < ' ' || *c == 0x7f || (*c == 0xc2 && c[1] < 0xa0))
            return true;
    return false;
}

const char *node_line(Node node) {
    const char *text = node_string(node);

    if (!text)
        return NULL;
    if (!*text)
        node_fail(node, "must not be empty");
    else if (strlen(text) > LINE_BYTES)
        node_fail(node, "is longer than %d bytes", LINE_BYTES);
    else if (has_control_character(text))
        node_fail(node, "must not hold a control character");
    else
        return text;
    return NULL;
}

char **node_strings(Node node, const char *(*get)(Node item)) {
    if (!expect(node, json_type_array, "an array of strings") || node_length(node) == 0)
        return NULL;

    char **strings = xcalloc(node_length(node) + 1, sizeof(char *));
    NODE_EACH(item, &node)
        strings[item.index] = xstrdup(get(item));
    return strings;
}
