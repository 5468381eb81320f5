#include "common/manifest/keys.h"

#include <assert.h>

#include "common/base/clock.h"

const Key *key_find(const Key *keys, const char *name) {
    KEY_EACH(key, keys)
        if (key->name[0] == name[0] && streq(key->name, name))
            return key;
    return NULL;
}

bool keys_check(Node object, const Key *keys) {
    if (!node_object(object, NULL))
        return false;
    NODE_EACH(member, &object)
        if (!key_find(keys, member.key)) {
            _cleanup_(strings_clear) Strings names = {};

            KEY_EACH(key, keys)
                xstrings_add(&names, key->name);
            node_fail_unknown(member, "key", member.key, strings_view(&names));
        }
    return true;
}

static uint64_t read_number(Node node, const Key *key) {
    const char *alternative = key->infinity ? ", or \"infinity\"" : "";
    uint64_t bits = 0;

    if (!node.present)
        return key->kind == KEY_DURATION && key->fallback >= 0 ? key->fallback * USEC_PER_MSEC
                                                               : (uint64_t)key->fallback;
    if (key->infinity && node_is_infinity(node))
        return UINT64_MAX;
    if (key->kind == KEY_BYTES)
        return node_bytes(node, key->min, key->max, key->fallback);
    if (key->kind == KEY_CHOICE)
        return key->min + node_choice(node, key->format, key->choices, 0);
    if (key->kind == KEY_NUMBER)
        return node_whole(node, key->min, key->max, key->fallback, "a whole number", alternative);
    if (key->kind == KEY_DURATION)
        return USEC_PER_MSEC *
               node_whole(node, key->min, key->max, 0, "a number of milliseconds", alternative);
    if (node_array(node))
        NODE_EACH(item, &node)
            bits |= UINT64_C(1) << node_choice(item, key->format, key->choices, 0);
    return bits;
}

void key_read(const Node *object, const Key *key, void *target) {
    void *field = (char *)target + key->offset;

    if (key->kind == KEY_CUSTOM)
        return;

    Node node = node_member(object, key->name);
    if (key->required && !key->runtimes && object->present)
        node_required(node);

    if (key->kind == KEY_BOOL)
        *(bool *)field = node_bool(node, key->fallback);
    else if (key->kind == KEY_STRING)
        *(char **)field = node.present ? xstrdup(key->get(node)) : NULL;
    else if (key->kind == KEY_STRINGS)
        *(char ***)field = node.present ? node_strings(node, key->get) : NULL;
    else if (key->kind == KEY_OBJECT)
        keys_read(node, key->keys, target);
    else if (key->kind == KEY_OBJECTS) {
        size_t *count = (void *)((char *)target + key->count_offset);
        char *items = node_array(node) ? xcalloc(node_length(node), key->size) : NULL;

        memcpy(field, &items, sizeof(items));
        if (items)
            NODE_EACH(item, &node)
                keys_read(item, key->keys, items + (*count)++ * key->size);
    } else if (key->size == sizeof(uint32_t))
        *(uint32_t *)field = (uint32_t)read_number(node, key);
    else {
        assert(key->size == sizeof(uint64_t));
        *(uint64_t *)field = read_number(node, key);
    }
}

void keys_read(Node object, const Key *keys, void *target) {
    keys_check(object, keys);
    KEY_EACH(key, keys)
        key_read(&object, key, target);
}

void keys_free(const Key *keys, void *target) {
    KEY_EACH(key, keys) {
        void *field = (char *)target + key->offset;

        if (key->kind == KEY_STRING)
            free(TAKE(*(char **)field));
        else if (key->kind == KEY_STRINGS)
            strv_free(TAKE(*(char ***)field));
        else if (key->kind == KEY_OBJECT)
            keys_free(key->keys, target);
        else if (key->kind == KEY_OBJECTS) {
            _free_ char *items = NULL;

            memcpy(&items, field, sizeof(items));
            for (size_t *count = (void *)((char *)target + key->count_offset); *count > 0;)
                keys_free(key->keys, items + --*count * key->size);
        }
    }
}
