#include "daemon/bus/dict.h"

#include <errno.h>
#include <inttypes.h>

#include "daemon/bus/errors.h"

static int unknown_key(const Dict *dict, const char *name, sd_bus_error *error) {
    _free_ char *known = NULL;

    for (const DictKey *key = dict->keys; key->name; key++) {
        _free_ char *before = TAKE(known);
        known = before ? xasprintf("%s, %s", before, key->name) : xstrdup(key->name);
    }
    return error_invalid(error, "Unknown %s \"%.100s\"; known: %s", dict->what, name, known ?: "none");
}

static int leave_entry(sd_bus_message *message) {
    int r = sd_bus_message_exit_container(message);

    return r < 0 ? r : sd_bus_message_exit_container(message);
}

int dict_next(Dict *dict, sd_bus_error *error) {
    sd_bus_message *message = dict->message;
    const char *name, *signature;

    int r = dict->seen ? leave_entry(message) : sd_bus_message_enter_container(message, 'a', "{sv}");
    if (r >= 0)
        r = sd_bus_message_enter_container(message, 'e', "sv");
    if (r == 0) {
        r = sd_bus_message_exit_container(message);
        return r < 0 ? r : 0;
    }
    if (r >= 0)
        r = sd_bus_message_read_basic(message, 's', &name);
    if (r >= 0)
        r = sd_bus_message_peek_type(message, NULL, &signature);
    if (r < 0)
        return error_invalid(error, "Unreadable %s: %s", dict->what, strerror(-r));

    const DictKey *key = dict->keys;
    while (key->name && !streq(key->name, name))
        key++;
    if (!key->name)
        return unknown_key(dict, name, error);
    if (key->signature && !streq(key->signature, signature))
        return error_invalid(error, "The %s \"%s\" must have the type %s, not %s", dict->what, name,
                             key->signature, signature);

    dict->index = (size_t)(key - dict->keys);
    if (dict->seen & (1U << dict->index))
        return error_invalid(error, "The %s \"%s\" is given twice", dict->what, name);
    dict->seen |= 1U << dict->index;
    dict->signature = signature;
    return sd_bus_message_enter_container(message, 'v', signature);
}

int dict_capture(Dict *dict, Capture *capture, const char *noun, sd_bus_error *error) {
    const DictKey *key = &dict->keys[dict->index];

    /* The entry's own dictionary or array is not one of the sender's levels. */
    capture->max_depth++;
    int r = value_capture_entry(capture, dict->message, key->name, dict->signature);
    capture->max_depth--;

    switch (r) {
    case -E2BIG:
        return error_limit(error, "%s is over the limit of %" PRIu64 " bytes", noun, capture->max_bytes);
    case -ELOOP:
        return error_limit(error, "%s is over the limit of %" PRIu64 " levels of nesting", noun,
                           capture->max_depth);
    case -EBADF:
        return error_invalid(error, "%s holds a file descriptor; pass it over a channel instead", noun);
    default:
        return r < 0 ? error_invalid(error, "%s has an unreadable value in \"%s\"", noun, key->name) : 0;
    }
}
