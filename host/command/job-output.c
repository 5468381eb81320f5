#include "host/command/job-output.h"

#include <inttypes.h>
#include <stdio.h>
#include <unistd.h>

#include "common/base/alloc.h"
#include "common/base/clock.h"

/* With its newline, a line is one that the daemon does not cut, and that a pipe takes in one piece. */
#define LINE_BYTES 2047

/* The daemon logs 2000 lines in this time. Some are left for the host's own remarks. */
#define RATION_LINES 1900
#define RATION_USEC (10 * USEC_PER_SEC)

/* All jobs share one period. It begins with a line, as the daemon's does. */
static uint64_t period_end;

static void report_dropped(JobOutput *output) {
    if (output->dropped > 0)
        fprintf(stderr, "Dropped %" PRIu64 " lines of output from a job that wrote too much\n",
                output->dropped);
    output->dropped = 0;
}

static void relay(JobOutput *output, int fd, char *line, size_t length) {
    uint64_t now = clock_now();

    if (now >= period_end)
        period_end = now + RATION_USEC;
    if (output->period_end != period_end) {
        report_dropped(output);
        output->period_end = period_end;
        output->used = 0;
    }

    line[length] = '\n';
    if (output->used < output->share && write(fd, line, length + 1) > 0)
        output->used++;
    else
        output->dropped++;
}

static void add_to_tail(JobOutput *output, const char *line, size_t length) {
    char *start = output->tail, *end = start + output->tail_length;

    while ((size_t)(end - start) + length + 1 > OUTPUT_TAIL_BYTES)
        start = (char *)memchr(start, '\n', end - start) + 1;
    memmove(output->tail, start, end - start);
    output->tail_length = end - start;

    for (size_t i = 0; i < length; i++)
        output->tail[output->tail_length++] = line[i] ?: '?';
    output->tail[output->tail_length++] = '\n';
}

static void on_out(LinePipe *pipe, char *line, size_t length, bool ends) {
    if (length > 0)
        relay(CONTAINER_OF(pipe, JobOutput, out), STDOUT_FILENO, line, length);
}

static void on_err(LinePipe *pipe, char *line, size_t length, bool ends) {
    JobOutput *output = CONTAINER_OF(pipe, JobOutput, err);

    if (length > 0) {
        add_to_tail(output, line, length);
        relay(output, STDERR_FILENO, line, length);
    }
}

int job_output_new(sd_event *event, unsigned sharers, JobOutput **ret) {
    JobOutput *output = NEW(JobOutput);

    output->out = output->err = LINE_PIPE_CLOSED;
    output->share = RATION_LINES / sharers ?: 1;

    int r = line_pipe_open(&output->out, LINE_BYTES, on_out);
    if (r >= 0)
        r = line_pipe_open(&output->err, LINE_BYTES, on_err);
    if (r >= 0)
        r = line_pipe_watch(&output->out, event);
    if (r >= 0)
        r = line_pipe_watch(&output->err, event);
    if (r < 0) {
        job_output_free(output);
        return r;
    }
    *ret = output;
    return 0;
}

void job_output_drain(JobOutput *output) {
    line_pipe_drain(&output->out);
    line_pipe_drain(&output->err);
    report_dropped(output);
}

char *job_output_tail(const JobOutput *output) {
    return xasprintf("%.*s", output->tail_length > 0 ? (int)output->tail_length - 1 : 0, output->tail);
}

JobOutput *job_output_free(JobOutput *output) {
    if (!output)
        return NULL;
    job_output_drain(output);
    line_pipe_close(&output->out);
    line_pipe_close(&output->err);
    free(output);
    return NULL;
}
