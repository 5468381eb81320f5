#include "daemon/process/lines.h"

#include <assert.h>

#include "common/base/alloc.h"

static void pass_on(const char *line, size_t length, LineHandler handler, void *userdata) {
    if (length > 0 && line[length - 1] == '\r')
        length--;
    if (length > 0)
        handler(userdata, line, length);
}

void line_buffer_flush(LineBuffer *buffer, LineHandler handler, void *userdata) {
    pass_on(buffer->partial, buffer->length, handler, userdata);
    free(buffer->partial);
    *buffer = (LineBuffer){0};
}

void line_buffer_feed(LineBuffer *buffer, const char *data, size_t size, LineHandler handler,
                      void *userdata) {
    assert(buffer->length < LINE_BYTES);
    while (size > 0) {
        size_t room = LINE_BYTES - buffer->length;
        size_t length = size < room ? size : room;
        const char *newline = memchr(data, '\n', length);
        bool complete = newline || length == room;

        if (newline)
            length = newline - data;
        if (complete && buffer->length == 0) {
            pass_on(data, length, handler, userdata);
        } else {
            if (!buffer->partial)
                buffer->partial = xcalloc(1, LINE_BYTES);
            memcpy(buffer->partial + buffer->length, data, length);
            buffer->length += length;
            if (complete)
                line_buffer_flush(buffer, handler, userdata);
        }

        length += newline != NULL;
        data += length;
        size -= length;
    }
}

/* One byte more than is shown, which tells whether the first line is whole. */
#define TAIL_ROOM (TAIL_BYTES + 1)

void tail_feed(Tail *tail, const char *data, size_t size) {
    if (size > TAIL_ROOM) {
        data += size - TAIL_ROOM;
        size = TAIL_ROOM;
    }
    if (!tail->bytes)
        tail->bytes = xcalloc(1, TAIL_ROOM);

    size_t kept = tail->length < TAIL_ROOM - size ? tail->length : TAIL_ROOM - size;
    memmove(tail->bytes, tail->bytes + tail->length - kept, kept);
    memcpy(tail->bytes + kept, data, size);
    tail->length = kept + size;
}

char *tail_text(const Tail *tail) {
    size_t end = tail->length;

    while (end > 0 && tail->bytes[end - 1] == '\n')
        end--;
    if (end == 0)
        return NULL;

    size_t start = end;
    for (unsigned lines = 0; lines < TAIL_LINES && start > 0; lines++) {
        const char *newline = memrchr(tail->bytes, '\n', start - 1);

        if (!newline && tail->length == TAIL_ROOM) {
            start = lines > 0 ? start : 1;
            break;
        }
        start = newline ? (size_t)(newline - tail->bytes) + 1 : 0;
    }

    char *text = xcalloc(1, end - start + 1);
    for (size_t i = start; i < end; i++)
        text[i - start] = tail->bytes[i] ?: '?';
    return text;
}

void tail_deinit(Tail *tail) {
    free(tail->bytes);
    *tail = (Tail){0};
}

bool ration_take(Ration *ration, uint64_t now) {
    if (now >= ration->period_end)
        *ration = (Ration){.period_end = now + RATION_USEC};
    if (ration->used == RATION_LINES)
        return false;
    ration->used++;
    return true;
}
