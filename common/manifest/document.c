#include "common/manifest/document.h"

#include <json.h>
#include <limits.h>

#include "common/base/nearest.h"
#include "common/manifest/json-text.h"

#define MAX_DEPTH 16
#define SHOWN_BYTES 100 /* of a key or a value in a message */
#define MESSAGE_BYTES 2048
#define FEW_MEMBERS 16

static void fail_at(Document *document, size_t offset, const char *message) {
    size_t line, column;

    if (document->error)
        return;
    json_text_position(document->text, offset, &line, &column);

    _free_ char *whole = xasprintf("%s:%zu:%zu: %s", document->file, line, column, message);
    document->error = text_clip(whole, PATH_MAX + MESSAGE_BYTES);
}

static char *node_path(const Node *node) {
    if (!node->parent)
        return xstrdup("");

    _free_ char *above = node_path(node->parent);
    if (!node->key)
        return xasprintf("%s[%zu]", above, node->index);

    _free_ char *key = text_clip(*node->key ? node->key : "\"\"", SHOWN_BYTES);
    return xasprintf("%s%s%s", above, *above ? "." : "", key);
}

static void fail_entry(const Node *node, const char *entry, const char *message) {
    _free_ char *path = node_path(node);
    _free_ char *whole = xasprintf("%s%s%s", path, *path ? ": " : "", message);

    fail_at(node->document, (size_t)(entry - node->document->clean), whole);
}

/* Where the node is written. For an absent one, where its nearest present parent is. */
static const char *locate(const Node *node) {
    if (!node->parent)
        return json_text_skip_space(node->document->clean);

    const char *above = locate(node->parent);
    if (!node->present)
        return above;

    const char *entry = json_text_first_entry(json_text_entry_value(above));
    for (size_t i = 0; entry; entry = json_text_next_entry(entry), i++) {
        _free_ char *key = node->key ? json_text_entry_key(entry) : NULL;
        if (key ? streq(key, node->key) : i == node->index)
            return entry;
    }
    return above;
}

static size_t count_keys(const Node *node) {
    size_t keys = 0;

    NODE_EACH(entry, node)
        keys += (entry.key != NULL) + count_keys(&entry);
    return keys;
}

/* Walks the text, because the tree has kept only the last of two equal keys. */
static void find_duplicate(const Node *node, const char *value) {
    if (*value != '{' && *value != '[')
        return;

    json_object *seen = json_object_new_object();
    const char *entry = json_text_first_entry(value);
    for (size_t i = 0; entry && !node_failed(*node); entry = json_text_next_entry(entry), i++) {
        _free_ char *key = *value == '{' ? json_text_entry_key(entry) : NULL;
        Node child = {.document = node->document, .parent = node, .key = key, .index = i};

        if (key && json_object_object_get_ex(seen, key, NULL))
            fail_entry(&child, entry, "duplicate key");
        else if (key)
            json_object_object_add(seen, key, NULL);
        find_duplicate(&child, json_text_entry_value(entry));
    }
    json_object_put(seen);
}

static const char *syntax_message(enum json_tokener_error error) {
    switch (error) {
    case json_tokener_continue:
    case json_tokener_error_parse_eof:
        return "the file ends too early; a closing bracket or brace is missing";
    case json_tokener_error_depth:
        return "this is nested too deeply";
    case json_tokener_error_parse_array:
        return "expected ',' or ']'";
    case json_tokener_error_parse_object_key_name:
        return "expected a key in double quotes";
    case json_tokener_error_parse_object_key_sep:
        return "expected ':' after the key";
    case json_tokener_error_parse_object_value_sep:
        return "expected ',' or '}'";
    case json_tokener_error_parse_number:
        return "this is not a decimal number that fits in 64 bits; one with a unit goes in double quotes";
    case json_tokener_error_parse_string:
        return "\\u must be followed by four hexadecimal digits";
    default:
        return "expected a value: a string in double quotes, a number, true, false, an array or an object";
    }
}

static void parse_clean_text(Document *document) {
    const char *text = document->clean;
    size_t size = strlen(text) + 1;

    if (!*json_text_skip_space(text)) {
        fail_at(document, 0, "the file is empty");
        return;
    }
    if (size > INT_MAX) {
        fail_at(document, 0, "the file is too large");
        return;
    }

    enum json_tokener_error error;
    size_t end;
    document->root = json_text_parse(text, MAX_DEPTH, JSON_TOKENER_ALLOW_TRAILING_CHARS, &error, &end);
    if (error != json_tokener_success)
        fail_at(document, end, syntax_message(error));
    else if (end < size && *json_text_skip_space(text + end))
        fail_at(document, end, "unexpected text after the end of the JSON");
}

Node document_parse(Document *document, const char *file, const char *bytes, size_t size) {
    Node root = {.document = document};
    TextFault fault = {0};

    *document = (Document){.file = file, .text = json_text_decode(bytes, size, &fault)};
    document->clean = xstrdup(document->text);

    size_t keys = json_text_clean(document->clean, &fault);
    if (fault.message)
        fail_at(document, fault.offset, fault.message);
    else
        parse_clean_text(document);
    free(fault.message);

    root.value = document->root;
    root.present = !document->error;
    if (root.present && count_keys(&root) != keys)
        find_duplicate(&root, json_text_skip_space(document->clean));
    root.present = !document->error;
    return root;
}

void document_deinit(Document *document) {
    json_object_put(document->root);
    free(document->text);
    free(document->clean);
    free(document->error);
    *document = (Document){0};
}

/* Most keys are asked for and absent, and to hash one costs more than to pass by a few others. */
static bool find_member(json_object *object, const char *key, json_object **ret) {
    const lh_table *members = json_object_get_object(object);

    if (!members || json_object_object_length(object) > FEW_MEMBERS)
        return json_object_object_get_ex(object, key, ret);
    for (const struct lh_entry *member = members->head; member; member = member->next) {
        const char *name = lh_entry_k(member);

        if (name[0] == key[0] && streq(name, key)) {
            *ret = lh_entry_v(member);
            return true;
        }
    }
    return false;
}

Node node_member(const Node *object, const char *key) {
    Node member = {.document = object->document, .parent = object, .key = key};

    member.present = object->present && find_member(object->value, key, &member.value);
    return member;
}

static Node entry_at(const Node *container, size_t index, struct lh_entry *cursor) {
    Node entry = {.document = container->document, .parent = container, .index = index, .cursor = cursor};

    if (cursor) {
        entry.present = true;
        entry.key = lh_entry_k(cursor);
        entry.value = lh_entry_v(cursor);
    } else if (json_object_is_type(container->value, json_type_array)) {
        entry.present = index < json_object_array_length(container->value);
        entry.value = json_object_array_get_idx(container->value, index);
    }
    return entry;
}

Node node_first(const Node *container) {
    struct lh_table *members = json_object_get_object(container->value);

    return entry_at(container, 0, members ? members->head : NULL);
}

Node node_next(Node entry) {
    return entry_at(entry.parent, entry.index + 1, entry.cursor ? entry.cursor->next : NULL);
}

void node_fail(Node node, const char *format, ...) {
    va_list arguments;

    if (node_failed(node))
        return;

    va_start(arguments, format);
    _free_ char *message = xvasprintf(format, arguments);
    va_end(arguments);
    fail_entry(&node, locate(&node), message);
}

Node node_required(Node node) {
    if (!node.present)
        node_fail(node, "this key is required");
    return node;
}

void node_fail_unknown(Node node, const char *what, const char *word, const char *const *choices) {
    const char *nearest = nearest_word(word, choices);
    /* A key is in the path already. */
    _free_ char *shown = word == node.key ? xstrdup("") : xasprintf(" \"%.*s\"", SHOWN_BYTES, word);
    _free_ char *all = NULL;

    if (nearest) {
        node_fail(node, "unknown %s%s; did you mean \"%s\"?", what, shown, nearest);
        return;
    }
    STRV_EACH(choice, choices) {
        _free_ char *before = all;
        all = before ? xasprintf("%s, %s", before, *choice) : xstrdup(*choice);
    }
    node_fail(node, "unknown %s%s; expected one of: %s", what, shown, all ?: "");
}

void node_fail_type(Node node, const char *expected) {
    if (node_failed(node))
        return;
    if (json_object_is_type(node.value, json_type_object))
        node_fail(node, "expected %s, found an object", expected);
    else if (json_object_is_type(node.value, json_type_array))
        node_fail(node, "expected %s, found an array", expected);
    else if (json_object_is_type(node.value, json_type_string)) {
        _free_ char *shown = text_clip(json_object_get_string(node.value), SHOWN_BYTES);
        node_fail(node, "expected %s, found the string \"%s\"", expected, shown);
    } else {
        /* From the text, since json-c has clamped a number that is too large. */
        const char *literal = json_text_entry_value(locate(&node));
        _free_ char *shown = text_clip(literal, SHOWN_BYTES);
        node_fail(node, "expected %s, found %.*s", expected, (int)strcspn(shown, ",]} \t\r\n"), shown);
    }
}
