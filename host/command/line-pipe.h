#pragma once

/*
 * A pipe from a command, read in lines. The host keeps the writing end too, so the end of the stream means
 * nothing: a command may close its end early, or pass it to a process that outlives it.
 */

#include <stdbool.h>
#include <stddef.h>
#include <systemd/sd-event.h>

typedef struct LinePipe LinePipe;

/* line has a NUL in place of its newline. A line that is too long comes in pieces, and only the last ends. */
typedef void (*LineHandler)(LinePipe *pipe, char *line, size_t length, bool ends);

struct LinePipe {
    int reader, writer;
    sd_event_source *source;
    LineHandler handler;
    char *buffer;
    size_t length, max;
};

#define LINE_PIPE_CLOSED ((LinePipe){.reader = -1, .writer = -1})

int line_pipe_open(LinePipe *pipe, size_t max, LineHandler handler);
/* Has the loop read it. The pipe must not move from then on. */
int line_pipe_watch(LinePipe *pipe, sd_event *event);
/* Passes on all that has been written, and ends an unfinished line. */
void line_pipe_drain(LinePipe *pipe);
void line_pipe_close(LinePipe *pipe);
