/* An intent's extras: variants by key, kept in the order in which the keys first came. */

#include "intent.h"

static Extra *find_extra(const ActivityIntent *intent, const char *key) {
    Extra *extra = NULL;
    if (intent && key)
        HASH_FIND_STR(intent->extras, key, extra);
    return extra;
}

int intent_put(ActivityIntent *intent, const char *key, Value *variant) {
    _cleanup_(value_freep) Value *owned = variant;

    if (!intent || !key || !text_is_valid(key))
        return -EINVAL;

    Extra *extra = find_extra(intent, key);
    if (!extra) {
        size_t size = strlen(key) + 1;
        extra = calloc(1, sizeof *extra + size);
        if (!extra)
            return -ENOMEM;
        memcpy(extra->key, key, size);
        HASH_ADD_STR(intent->extras, key, extra);
        if (!HASH_ADDED(extra)) {
            free(extra);
            return -ENOMEM;
        }
    }
    value_free(extra->variant);
    extra->variant = TAKE(owned);
    return 0;
}

/* A variant of a basic type or an array of one, whose only child is left to be filled. */
static Value *variant_new(const char *signature) {
    Value *variant = value_new('v', signature);
    Value *child = value_new(signature[0], signature[1] ? signature + 1 : NULL);

    if (!variant || !child) {
        value_free(child);
        return value_free(variant);
    }
    DL_APPEND(variant->children, child);
    return variant;
}

static int put_number(ActivityIntent *intent, const char *key, const char *signature, const void *number,
                      size_t size) {
    Value *variant = variant_new(signature);
    if (!variant)
        return -ENOMEM;
    memcpy(&variant->children->number, number, size);
    return intent_put(intent, key, variant);
}

static int put_data(ActivityIntent *intent, const char *key, const char *signature, const void *data,
                    size_t size) {
    _cleanup_(value_freep) Value *variant = variant_new(signature);
    if (!variant || size == SIZE_MAX || !(variant->children->data = calloc(1, size + 1)))
        return -ENOMEM;
    if (size > 0)
        memcpy(variant->children->data, data, size);
    variant->children->size = size;
    return intent_put(intent, key, TAKE(variant));
}

int activity_intent_put_string(ActivityIntent *intent, const char *key, const char *value) {
    return value && text_is_valid(value) ? put_data(intent, key, "s", value, strlen(value)) : -EINVAL;
}

int activity_intent_put_int(ActivityIntent *intent, const char *key, int64_t value) {
    return put_number(intent, key, "x", &value, sizeof value);
}

int activity_intent_put_uint(ActivityIntent *intent, const char *key, uint64_t value) {
    return put_number(intent, key, "t", &value, sizeof value);
}

int activity_intent_put_double(ActivityIntent *intent, const char *key, double value) {
    return put_number(intent, key, "d", &value, sizeof value);
}

int activity_intent_put_bool(ActivityIntent *intent, const char *key, bool value) {
    return put_number(intent, key, "b", &(int){value}, sizeof(int));
}

int activity_intent_put_bytes(ActivityIntent *intent, const char *key, const void *data, size_t size) {
    return data || size == 0 ? put_data(intent, key, "ay", data, size) : -EINVAL;
}

int activity_intent_put_strv(ActivityIntent *intent, const char *key, const char *const *values) {
    _cleanup_(value_freep) Value *variant = variant_new("as");
    if (!variant)
        return -ENOMEM;

    for (; values && *values; values++) {
        int r = text_is_valid(*values) ? strings_add(&variant->children->strings, *values) : -EINVAL;
        if (r < 0)
            return r;
    }
    return intent_put(intent, key, TAKE(variant));
}

static int get_value(const ActivityIntent *intent, const char *key, const char *signature,
                     const Value **ret) {
    const Extra *extra = find_extra(intent, key);
    if (!extra)
        return -ENOENT;
    if (signature && !streq(extra->variant->contents, signature))
        return -EMEDIUMTYPE;
    *ret = extra->variant->children;
    return 0;
}

/* Gives any integer in two's complement, and returns whether it is negative. */
static int get_integer(const ActivityIntent *intent, const char *key, uint64_t *ret) {
    const Value *value;
    int r = get_value(intent, key, NULL, &value);
    if (r < 0)
        return r;

    switch (value->type) {
    case 'y':
        *ret = value->number.y;
        return 0;
    case 'q':
        *ret = value->number.q;
        return 0;
    case 'u':
        *ret = value->number.u;
        return 0;
    case 't':
        *ret = value->number.t;
        return 0;
    case 'n':
        *ret = (uint64_t)value->number.n;
        return value->number.n < 0;
    case 'i':
        *ret = (uint64_t)value->number.i;
        return value->number.i < 0;
    case 'x':
        *ret = (uint64_t)value->number.x;
        return value->number.x < 0;
    default:
        return -EMEDIUMTYPE;
    }
}

int activity_intent_get_string(const ActivityIntent *intent, const char *key, const char **ret) {
    const Value *value;
    int r = ret ? get_value(intent, key, "s", &value) : -EINVAL;
    if (r >= 0)
        *ret = value->data;
    return r;
}

int activity_intent_get_int(const ActivityIntent *intent, const char *key, int64_t *ret) {
    uint64_t bits;
    int negative = ret ? get_integer(intent, key, &bits) : -EINVAL;
    if (negative < 0)
        return negative;
    if (!negative && bits > INT64_MAX)
        return -ERANGE;
    *ret = (int64_t)bits;
    return 0;
}

int activity_intent_get_uint(const ActivityIntent *intent, const char *key, uint64_t *ret) {
    uint64_t bits;
    int negative = ret ? get_integer(intent, key, &bits) : -EINVAL;
    if (negative != 0)
        return negative < 0 ? negative : -ERANGE;
    *ret = bits;
    return 0;
}

int activity_intent_get_double(const ActivityIntent *intent, const char *key, double *ret) {
    const Value *value;
    uint64_t bits;

    if (!ret)
        return -EINVAL;
    if (get_value(intent, key, "d", &value) >= 0) {
        *ret = value->number.d;
        return 0;
    }
    int negative = get_integer(intent, key, &bits);
    if (negative < 0)
        return negative;
    *ret = negative ? (double)(int64_t)bits : (double)bits;
    return 0;
}

int activity_intent_get_bool(const ActivityIntent *intent, const char *key, bool *ret) {
    const Value *value;
    int r = ret ? get_value(intent, key, "b", &value) : -EINVAL;
    if (r >= 0)
        *ret = value->number.b;
    return r;
}

int activity_intent_get_bytes(const ActivityIntent *intent, const char *key, const void **ret, size_t *size) {
    const Value *value;
    int r = ret && size ? get_value(intent, key, "ay", &value) : -EINVAL;
    if (r >= 0) {
        *ret = value->data;
        *size = value->size;
    }
    return r;
}

int activity_intent_get_strv(const ActivityIntent *intent, const char *key, const char *const **ret) {
    const Value *value;
    int r = ret ? get_value(intent, key, "as", &value) : -EINVAL;
    if (r >= 0)
        *ret = strings_view(&value->strings);
    return r;
}

const char *activity_intent_next_extra(const ActivityIntent *intent, const char *key) {
    const Extra *previous = find_extra(intent, key);
    const Extra *extra = previous ? previous->hh.next : intent && !key ? intent->extras : NULL;
    return extra ? extra->key : NULL;
}

const char *activity_intent_get_signature(const ActivityIntent *intent, const char *key) {
    const Extra *extra = find_extra(intent, key);
    return extra ? extra->variant->contents : NULL;
}
