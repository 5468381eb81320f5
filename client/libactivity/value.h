#pragma once

/*
 * A copy of one D-Bus value. An sd_bus_message cannot serve: it needs a bus, has one cursor and belongs to
 * one thread, whereas an intent is built before any bus is open and read from any thread.
 */

#include "common/base/bus-basic.h"
#include "util.h"

typedef struct Value Value;

struct Value {
    char type;
    char *contents; /* a container's inner signature */
    BusBasic number;
    void *data; /* text, or the elements of an array of numbers */
    size_t size;
    Strings strings; /* the elements of an "as" */
    Value *children; /* the elements of any other container */
    Value *prev, *next;
};

/* contents is NULL for a basic type. */
Value *value_new(char type, const char *contents);
Value *value_free(Value *value);

static inline void value_freep(Value **value) {
    value_free(*value);
}

/* Returns 0 at the end of the open container. A descriptor is -EINVAL. */
int value_read(sd_bus_message *message, Value **ret);
int value_append(const Value *value, sd_bus_message *message);
