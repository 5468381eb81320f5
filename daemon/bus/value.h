#pragma once

/*
 * D-Bus values as bytes that can be stored, since sd-bus gives no access to a message's own.
 *
 * Each value is its type's letter and then: a fixed type's bytes; a string as buffer_put_text() writes it; or
 * a container's signature, its values and a zero. An array of numbers is 'A', their letter and a blob.
 */

#include <systemd/sd-bus.h>

#include "common/base/buffer.h"

typedef struct Capture {
    Buffer *out; /* NULL only measures */
    uint64_t max_bytes;
    /* An array, a struct and a variant are each a level, but a dictionary with its variants is just one. */
    uint64_t max_depth;
    uint64_t bytes; /* so far, as on the wire */
} Capture;

/*
 * Takes the values up to the end of the present container. Fails with -E2BIG or -ELOOP at a limit, and with
 * -EBADF at a file descriptor.
 */
int value_capture(Capture *capture, sd_bus_message *message);

/* The same inside the variant of an a{sv} entry, which is captured with its key. */
int value_capture_entry(Capture *capture, sd_bus_message *message, const char *key, const char *signature);

/*
 * At least as many containers as captured values nest on the wire. An empty array counts as deep as its type,
 * as it does for GDBus.
 */
size_t value_depth(Reader values);

/* Takes the next captured entry. False at the end, and at a value that is no text: to skip it could take
 * long. */
bool value_take_text_entry(Reader *entries, const char **key, const char **text);

/* Appends captured values. Malformed bytes give -EBADMSG. */
int value_replay(sd_bus_message *message, Reader values);

/* Appends an a{sv} of captured entries; NULL is an empty one. */
int value_replay_dict(sd_bus_message *message, const Buffer *entries);
