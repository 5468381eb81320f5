#include "common/base/buffer.h"

#include "common/base/alloc.h"

#define NUMBER_BYTES_MAX 10

void buffer_deinit(Buffer *buffer) {
    free(buffer->data);
    *buffer = (Buffer){};
}

static inline void make_room(Buffer *buffer, size_t size) {
    if (size > buffer->capacity - buffer->size) {
        buffer->capacity = buffer->size + (size > buffer->size ? size : buffer->size);
        buffer->data = xreallocarray(buffer->data, buffer->capacity, 1);
    }
}

void buffer_put(Buffer *buffer, const void *data, size_t size) {
    if (size == 0)
        return;
    make_room(buffer, size);
    memcpy(buffer->data + buffer->size, data, size);
    buffer->size += size;
}

void buffer_put_number(Buffer *buffer, uint64_t number) {
    make_room(buffer, NUMBER_BYTES_MAX);

    uint8_t *at = buffer->data + buffer->size;
    for (; number >= 0x80; number >>= 7)
        *at++ = (uint8_t)(number | 0x80);
    *at++ = (uint8_t)number;
    buffer->size = (size_t)(at - buffer->data);
}

void buffer_put_blob(Buffer *buffer, const void *data, size_t size) {
    buffer_put_number(buffer, size);
    buffer_put(buffer, data, size);
}

void buffer_put_text(Buffer *buffer, const char *text) {
    buffer_put_blob(buffer, text, text ? strlen(text) + 1 : 0);
}

static void reader_fail(Reader *reader) {
    *reader = (Reader){.failed = true};
}

const void *reader_take(Reader *reader, size_t size) {
    const uint8_t *start = reader->at;

    if (size > reader->left) {
        reader_fail(reader);
        return NULL;
    }
    if (size > 0)
        reader->at += size;
    reader->left -= size;
    return start;
}

uint64_t reader_number(Reader *reader) {
    uint64_t number = 0;

    for (unsigned shift = 0; shift < 64; shift += 7) {
        const uint8_t *byte = reader_take(reader, 1);
        if (!byte)
            break;
        number |= (uint64_t)(*byte & 0x7f) << shift;
        if (*byte < 0x80)
            return number;
    }
    reader_fail(reader);
    return 0;
}

Reader reader_blob(Reader *reader) {
    uint64_t size = reader_number(reader);

    if (size > reader->left)
        reader_fail(reader);
    if (reader->failed)
        return *reader;
    return (Reader){.at = reader_take(reader, size), .left = size};
}

const char *reader_text(Reader *reader) {
    Reader blob = reader_blob(reader);

    if (!blob.at || blob.left == 0)
        return NULL;
    if (strnlen((const char *)blob.at, blob.left) != blob.left - 1) {
        reader_fail(reader);
        return NULL;
    }
    return (const char *)blob.at;
}
