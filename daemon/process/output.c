#include "daemon/process/output.h"

#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <sys/stat.h>

#include "common/base/fd.h"
#include "common/base/loop.h"
#include "daemon/log.h"
#include "daemon/process/lines.h"

/* A stream is read at 6.5 MB/s at most. A faster writer waits, and cannot keep the daemon busy. */
#define READ_BYTES (16 * 1024)
#define READS_PER_INTERVAL 40
#define READ_INTERVAL (100 * USEC_PER_MSEC)

/* What the largest pipe of an ordinary user holds. */
#define FINAL_READS (1024 * 1024 / READ_BYTES)

enum {
    OUT,
    ERR,
    STREAMS
};

typedef struct Stream {
    Output *output;
    sd_event_source *source;
    LineBuffer lines;
} Stream;

struct Output {
    sd_event *event;
    Stream streams[STREAMS];
    Tail tail;
    char *package;
    char *process;
    pid_t pid;

    Ration ration;
    uint64_t dropped;
    sd_event_source *dropped_timer;
};

typedef struct FifoName {
    char text[FAMILY_NAME_SIZE + 4];
} FifoName;

static const char *fifo_name(const Family *family, int stream, FifoName *name) {
    char base[FAMILY_NAME_SIZE];

    family_name(family, base);
    snprintf(name->text, sizeof(name->text), "%s.%s", base, stream == OUT ? "out" : "err");
    return name->text;
}

static LogSubject subject_of(const Output *output) {
    return (LogSubject){.package = output->package, .process = output->process ?: "activityd-spare"};
}

static void report_dropped(Output *output) {
    LogSubject subject = subject_of(output);

    if (output->dropped > 0)
        log_about(LOG_WARNING, &subject, "Dropped %" PRIu64 " lines of output from %s, which wrote too much",
                  output->dropped, subject.process);
    output->dropped = 0;
}

static int on_ration_renewed(sd_event_source *source, uint64_t now, void *userdata) {
    report_dropped(userdata);
    return 0;
}

static void on_line(void *userdata, const char *line, size_t length) {
    Stream *stream = userdata;
    Output *output = stream->output;
    LogSubject subject = subject_of(output);
    uint64_t now = 0;

    sd_event_now(output->event, CLOCK_MONOTONIC, &now);
    if (ration_take(&output->ration, now))
        log_host_line(stream == &output->streams[ERR] ? LOG_WARNING : LOG_INFO, &subject, output->pid, line,
                      length);
    else if (output->dropped++ == 0)
        timer_start(output->event, &output->dropped_timer, output->ration.period_end - now, on_ration_renewed,
                    output);
}

static bool read_stream(Stream *stream) {
    char data[READ_BYTES];

    ssize_t size = read(sd_event_source_get_io_fd(stream->source), data, sizeof(data));
    if (size <= 0)
        return false;
    if (stream == &stream->output->streams[ERR])
        tail_feed(&stream->output->tail, data, size);
    line_buffer_feed(&stream->lines, data, size, on_line, stream);
    return true;
}

static int on_readable(sd_event_source *source, int fd, uint32_t events, void *userdata) {
    read_stream(userdata);
    return 0;
}

int output_open(sd_event *event, int directory, const Family *family, Output **ret) {
    Output *output = NEW(Output);
    FifoName name;

    output->event = event;
    for (int i = 0; i < STREAMS; i++) {
        Stream *stream = &output->streams[i];
        stream->output = output;

        /* As a writer too, so that a child that closes its end causes no endless hang-up. */
        int fd = openat(directory, fifo_name(family, i, &name), O_RDWR | O_NONBLOCK | O_CLOEXEC | O_NOFOLLOW);
        int r = fd < 0 ? -errno : watch(event, &stream->source, fd, on_readable, stream);
        if (r == 0)
            r = sd_event_source_set_ratelimit(stream->source, READ_INTERVAL, READS_PER_INTERVAL);
        if (r < 0) {
            output_free(output);
            return r;
        }
    }
    *ret = output;
    return 0;
}

static int create_fifo(int directory, const Family *family, int stream) {
    FifoName name;

    if (mkfifoat(directory, fifo_name(family, stream, &name), 0600) < 0)
        return -errno;
    int fd = openat(directory, name.text, O_RDWR | O_CLOEXEC);
    return fd < 0 ? -errno : fd;
}

int output_create(sd_event *event, int directory, const Family *family, int child_fds[2], Output **ret) {
    _close_ int out = create_fifo(directory, family, OUT);
    _close_ int err = create_fifo(directory, family, ERR);

    int r = out < 0 ? out : err < 0 ? err : output_open(event, directory, family, ret);
    if (r < 0)
        return r;
    child_fds[OUT] = fd_take(&out);
    child_fds[ERR] = fd_take(&err);
    return 0;
}

bool output_is_held(int directory, const Family *family) {
    FifoName name;

    for (int i = 0; i < STREAMS; i++) {
        _close_ int fd = openat(directory, fifo_name(family, i, &name), O_WRONLY | O_NONBLOCK | O_CLOEXEC);
        if (fd >= 0)
            return true;
    }
    return false;
}

void output_unlink(int directory, const Family *family) {
    FifoName name;

    for (int i = 0; i < STREAMS; i++)
        unlinkat(directory, fifo_name(family, i, &name), 0);
}

Output *output_free(Output *output) {
    if (!output)
        return NULL;
    for (Stream *stream = output->streams; stream < output->streams + STREAMS; stream++) {
        line_buffer_flush(&stream->lines, on_line, stream);
        source_clear(&stream->source);
    }
    report_dropped(output);
    source_clear(&output->dropped_timer);
    tail_deinit(&output->tail);
    free(output->package);
    free(output->process);
    free(output);
    return NULL;
}

void output_set_name(Output *output, const char *package, const char *process, pid_t pid) {
    if (!output)
        return;
    text_set(&output->package, package);
    text_set(&output->process, process);
    output->pid = pid;
}

void output_set_owner(Output *output, uid_t uid) {
    for (int i = 0; output && uid != geteuid() && i < STREAMS; i++)
        if (fchown(sd_event_source_get_io_fd(output->streams[i].source), uid, -1) < 0)
            log_debug("Cannot give a host its output's FIFO: %m");
}

char *output_finish(Output *output) {
    if (!output)
        return NULL;
    for (Stream *stream = output->streams; stream < output->streams + STREAMS; stream++) {
        for (int i = 0; i < FINAL_READS && read_stream(stream); i++)
            continue;
        line_buffer_flush(&stream->lines, on_line, stream);
    }
    return tail_text(&output->tail);
}

char *output_end_job(Output *output) {
    char *tail = output_finish(output);

    if (output) {
        report_dropped(output);
        output->ration = (Ration){};
        tail_deinit(&output->tail);
    }
    return tail;
}
