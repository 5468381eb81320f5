#pragma once

/* Bytes being written and read. Numbers are LEB128; a text or a blob follows its length. */

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

typedef struct Buffer {
    uint8_t *data;
    size_t size;
    size_t capacity;
} Buffer;

void buffer_deinit(Buffer *buffer);
void buffer_put(Buffer *buffer, const void *data, size_t size);
void buffer_put_number(Buffer *buffer, uint64_t number);
void buffer_put_blob(Buffer *buffer, const void *data, size_t size);
void buffer_put_text(Buffer *buffer, const char *text); /* may be NULL */

/* Malformed input sets failed, and from then on every read gives zero or NULL. */
typedef struct Reader {
    const uint8_t *at;
    size_t left;
    bool failed;
} Reader;

const void *reader_take(Reader *reader, size_t size);
uint64_t reader_number(Reader *reader);
Reader reader_blob(Reader *reader);
const char *reader_text(Reader *reader); /* points into the input */

static inline Reader buffer_reader(const Buffer *buffer) {
    return (Reader){.at = buffer->data, .left = buffer->size};
}
