#pragma once

/*
 * A key is declared once, in a table that ends with {0}. The table sets defaults, reads values and frees
 * them. tools/update-keys.py makes the JSON Schemas and the manuals' lists of keys from it.
 */

#include "common/manifest/values.h"

typedef enum KeyKind {
    KEY_CUSTOM, /* The table only allows it. Its owner reads it, requires it and frees it. */
    KEY_BOOL,
    KEY_NUMBER,
    KEY_BYTES,
    KEY_DURATION, /* Written and declared in milliseconds, and stored in microseconds. */
    KEY_CHOICE,   /* Stored as min plus its index. */
    KEY_CHOICES,  /* Stored as a bit for each index. */
    KEY_STRING,
    KEY_STRINGS,
    KEY_OBJECT,  /* Its keys have their fields in the same struct. */
    KEY_OBJECTS, /* Stored as an array of structs, with a count. */
} KeyKind;

typedef struct Key {
    const char *name, *meaning;
    KeyKind kind;
    size_t offset, size, count_offset;
    int64_t fallback, min, max;
    bool required;
    bool infinity;      /* "infinity" is allowed too, and sets every bit, as a fallback of -1 does */
    unsigned runtimes;  /* a bit for each Runtime that may have the key; 0 for all */
    const char *format; /* a shape in tools/key_schemas.py, or what an error calls one choice */
    const char *(*get)(Node node);
    const char *const *choices;
    const struct Key *keys;
    const char *absent;  /* the default in words, where it is not a value */
    const char *section; /* begins another list in the manuals */
} Key;

#define KEY_EACH(key, table) for (const Key *key = (table); (key)->name; (key)++)

#define KEY_FIELD(k, T, f) .kind = (k), .offset = offsetof(T, f), .size = sizeof(__typeof__(((T *)0)->f))
#define KEY_RANGE(value, low, high) .fallback = (value), .min = (low), .max = (high)
#define AS_BOOL(T, f, value) KEY_FIELD(KEY_BOOL, T, f), .fallback = (value)
#define AS_NUMBER(T, f, value, low, high) KEY_FIELD(KEY_NUMBER, T, f), KEY_RANGE(value, low, high)
#define AS_BYTES(T, f, value, low, high) KEY_FIELD(KEY_BYTES, T, f), KEY_RANGE(value, low, high)
#define AS_DURATION(T, f, value, low) KEY_FIELD(KEY_DURATION, T, f), KEY_RANGE(value, low, MAX_MILLISECONDS)
#define AS_CHOICE(T, f, noun, names) KEY_FIELD(KEY_CHOICE, T, f), .format = (noun), .choices = (names)
#define AS_CHOICES(T, f, noun, names) KEY_FIELD(KEY_CHOICES, T, f), .format = (noun), .choices = (names)
#define AS_STRING(T, f, shape) KEY_FIELD(KEY_STRING, T, f), .format = #shape, .get = node_##shape
#define AS_STRINGS(T, f, shape) KEY_FIELD(KEY_STRINGS, T, f), .format = #shape, .get = node_##shape
#define AS_OBJECT(table) .kind = KEY_OBJECT, .keys = (table)
#define AS_OBJECTS(T, f, table)                                                  \
    .kind = KEY_OBJECTS, .offset = offsetof(T, f), .size = sizeof(*((T *)0)->f), \
    .count_offset = offsetof(T, n_##f), .keys = (table)
#define AS_CUSTOM(shape) .kind = KEY_CUSTOM, .format = #shape

extern const Key config_keys[], package_keys[], service_keys[], permission_keys[], audience_keys[];

const Key *key_find(const Key *keys, const char *name);
void key_read(const Node *object, const Key *key, void *target);

/* Returns whether the node is an object, and fails any member that is not in the table. */
bool keys_check(Node object, const Key *keys);
/* Checks the object and reads each key. An absent object gives the defaults. */
void keys_read(Node object, const Key *keys, void *target);
void keys_free(const Key *keys, void *target);
