#pragma once

/*
 * D-Bus values as JSON, and back. Functions return a negative errno on failure.
 *
 * Reading drops the types: a variant is its contents, a dictionary is an object whose keys are written as
 * text, and other arrays and structures are arrays. NaN and the infinities, which JSON lacks, are null.
 *
 * Writing picks them: b, d, s, x for an integer (t if it is too large), and a{sv} for an object. An array of
 * one of b, d, s or x is an array of that, an empty one is as, and any other is av. So the JSON of an intent
 * is an intent again.
 */

#include <json.h>
#include <systemd/sd-bus.h>

#include "common/base/macro.h"

static inline void json_putp(json_object **value) {
    json_object_put(*value);
}

#define _json_ _cleanup_(json_putp)

/* Reads the next value and returns 1, or returns 0 at the end of the message or the entered container. */
int bus_json_read(sd_bus_message *message, json_object **ret);

/* Reads all values up to that end, as an array. */
int bus_json_read_all(sd_bus_message *message, json_object **ret);

/*
 * Append a v and an a{sv}. -EINVAL is for what D-Bus cannot carry: null, or text with a NUL or invalid UTF-8.
 * After a failure the message is of no more use.
 */
int bus_json_append_variant(sd_bus_message *message, json_object *value);
int bus_json_append_dict(sd_bus_message *message, json_object *object);
