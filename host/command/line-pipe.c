#include "host/command/line-pipe.h"

#include <fcntl.h>

#include "common/base/fd.h"
#include "common/base/loop.h"

/* As in the daemon, a pipe is read at 6.5 MB/s at most, so that a flood cannot keep the host busy. */
#define READ_BYTES (16 * 1024)
#define READS_PER_INTERVAL 40
#define READ_INTERVAL (100 * USEC_PER_MSEC)

/* What the largest pipe of an ordinary user holds. */
#define FINAL_READS (1024 * 1024 / READ_BYTES)

int line_pipe_open(LinePipe *pipe, size_t max, LineHandler handler) {
    int ends[2];

    if (pipe2(ends, O_CLOEXEC) < 0)
        return -errno;
    fcntl(ends[0], F_SETFL, O_NONBLOCK);
    *pipe = (LinePipe){.reader = ends[0], .writer = ends[1], .handler = handler, .max = max};
    return 0;
}

static void pass_on(LinePipe *pipe, bool ends) {
    pipe->buffer[pipe->length] = '\0';
    pipe->handler(pipe, pipe->buffer, pipe->length, ends);
    pipe->length = 0;
}

static bool read_some(LinePipe *pipe) {
    char data[READ_BYTES];

    ssize_t size = read(pipe->reader, data, sizeof(data));
    if (size > 0 && !pipe->buffer)
        pipe->buffer = xcalloc(1, pipe->max + 1);

    for (ssize_t i = 0; i < size; i++) {
        if (data[i] == '\n' || pipe->length == pipe->max)
            pass_on(pipe, data[i] == '\n');
        if (data[i] != '\n')
            pipe->buffer[pipe->length++] = data[i];
    }
    return size > 0;
}

static int on_readable(sd_event_source *source, int fd, uint32_t events, void *userdata) {
    read_some(userdata);
    return 0;
}

int line_pipe_watch(LinePipe *pipe, sd_event *event) {
    int r = sd_event_add_io(event, &pipe->source, pipe->reader, EPOLLIN, on_readable, pipe);
    return r < 0 ? r : sd_event_source_set_ratelimit(pipe->source, READ_INTERVAL, READS_PER_INTERVAL);
}

void line_pipe_drain(LinePipe *pipe) {
    for (int i = 0; pipe->reader >= 0 && i < FINAL_READS && read_some(pipe); i++)
        continue;
    if (pipe->length > 0)
        pass_on(pipe, true);
}

void line_pipe_close(LinePipe *pipe) {
    source_clear(&pipe->source);
    fd_close(&pipe->reader);
    fd_close(&pipe->writer);
    free(pipe->buffer);
    *pipe = LINE_PIPE_CLOSED;
}
