#pragma once

/* Text that a host wrote: cutting it into lines, keeping its end, and rationing it. No I/O and no clock. */

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* A longer line is passed on in pieces. */
#define LINE_BYTES 2048

#define TAIL_BYTES 2048
#define TAIL_LINES 20

#define RATION_LINES 2000
#define RATION_USEC UINT64_C(10000000)

typedef void (*LineHandler)(void *userdata, const char *line, size_t length);

/* Each of these starts as zeroes, and holds no memory until it must. */
typedef struct LineBuffer {
    char *partial;
    size_t length;
} LineBuffer;

typedef struct Tail {
    char *bytes;
    size_t length;
} Tail;

typedef struct Ration {
    uint64_t period_end;
    unsigned used;
} Ration;

/* Empty lines are left out. */
void line_buffer_feed(LineBuffer *buffer, const char *data, size_t size, LineHandler handler, void *userdata);

/* Passes on an unfinished line, and frees the buffer. */
void line_buffer_flush(LineBuffer *buffer, LineHandler handler, void *userdata);

void tail_feed(Tail *tail, const char *data, size_t size);

/* The last lines, without the final newline; allocated, or NULL for none. */
char *tail_text(const Tail *tail);
void tail_deinit(Tail *tail);

/* Whether one more line may be logged now. */
bool ration_take(Ration *ration, uint64_t now);
