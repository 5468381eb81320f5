#pragma once

/*
 * Reading an a{sv} whose keys are known. An unknown key, a repeated one and a wrong type are InvalidArgs.
 *
 *   Dict dict = {.message = message, .what = "option", .keys = keys};
 *   while ((r = dict_next(&dict, error)) > 0)
 *       read the value of keys[dict.index] from the message;
 */

#include "common/base/bus-dict.h"
#include "daemon/bus/value.h"

typedef struct DictKey {
    const char *name;      /* NULL ends the array */
    const char *signature; /* NULL for any */
} DictKey;

typedef struct Dict {
    sd_bus_message *message;
    const char *what; /* for errors: what a key is */
    const DictKey *keys;
    size_t index;
    const char *signature; /* of the present entry */
    uint32_t seen;         /* a bit for each index */
} Dict;

/* Goes into the next entry's variant. Returns 0, and has left the array, after the last. */
int dict_next(Dict *dict, sd_bus_error *error);

/* Captures the present entry, and leaves the message at its end. noun names the whole, as in "The intent". */
int dict_capture(Dict *dict, Capture *capture, const char *noun, sd_bus_error *error);
