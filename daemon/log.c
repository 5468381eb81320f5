/*
 * A write to stderr or to journald can stall for as long as the reader likes, and stderr cannot be made
 * non-blocking without doing the same to whoever shares it. So lines go into a bounded queue that one thread
 * drains. What does not fit is dropped and counted. Hosts may fill only part of the queue, so that a chatty
 * one cannot crowd out the daemon's own lines. Outside log_open() and log_close(), the caller writes.
 */

#include "daemon/log.h"

#include <errno.h>
#include <poll.h>
#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>
#include <utlist.h>

#define SD_JOURNAL_SUPPRESS_LOCATION
#include <systemd/sd-journal.h>

#include "common/base/clock.h"
#include "common/base/escape.h"

#define DAEMON_NAME "activityd"
#define TEXT_BYTES (48 << 10) /* journald's own LineMax */
#define QUEUE_BYTES (2 << 20)
#define QUEUE_BYTES_FOR_HOSTS (1 << 20)
#define WRITER_STACK_BYTES (128 << 10)
#define CLOSE_TIMEOUT (2 * USEC_PER_SEC)
#define ROUTINE_DELAY (5 * USEC_PER_MSEC)

typedef struct Line {
    struct Line *prev, *next;
    size_t cost;
    int level;
    pid_t pid;
    char *name, *text;
    char *package, *component, *process;
} Line;

static atomic_int max_level_shown = LOG_INFO;
static atomic_bool to_journal;

static struct {
    pthread_mutex_t lock;
    pthread_cond_t filled, drained; /* made with the writer */
    Line *lines;
    size_t bytes; /* includes the line being written */
    size_t dropped;
    bool urgent;
    bool has_writer;
    bool open;
} queue = {
    .lock = PTHREAD_MUTEX_INITIALIZER,
};

static char *printable(const char *text, size_t length) {
    _free_ char *escaped = text_escape(text, length < TEXT_BYTES ? length : TEXT_BYTES, ESCAPE_FOR_LOG);

    return length > TEXT_BYTES ? xasprintf("%s...", escaped) : TAKE(escaped);
}

static char *line_keep(Line *line, const char *text) {
    if (!text)
        return NULL;
    line->cost += strlen(text);
    return printable(text, strlen(text));
}

static Line *line_new(int level, const LogSubject *subject, const char *name, pid_t pid, const char *text,
                      size_t length) {
    Line *line = NEW(Line);

    line->level = level;
    line->pid = pid;
    line->text = printable(text, length);
    line->cost = sizeof(Line) + strlen(line->text);
    line->name = line_keep(line, name);
    if (subject) {
        line->package = line_keep(line, subject->package);
        line->component = line_keep(line, subject->component);
        line->process = line_keep(line, subject->process);
    }
    return line;
}

static void line_free(Line *line) {
    free(line->name);
    free(line->text);
    free(line->package);
    free(line->component);
    free(line->process);
    free(line);
}

static int write_to_journal(const Line *line) {
    _free_ char *level = xasprintf("%d", line->level);
    _free_ char *pid = xasprintf("%d", (int)line->pid);
    const char *fields[][2] = {
        {"MESSAGE", line->text},
        {"PRIORITY", level},
        {"SYSLOG_FACILITY", "3"},
        {"SYSLOG_IDENTIFIER", line->name},
        {"SYSLOG_PID", pid},
        {"ACTIVITYD_PACKAGE", line->package},
        {"ACTIVITYD_COMPONENT", line->component},
        {"ACTIVITYD_PROCESS", line->process},
    };
    struct iovec vector[ELEMENTS(fields)];
    int count = 0;

    for (size_t i = 0; i < ELEMENTS(fields); i++)
        if (fields[i][1]) {
            char *field = xasprintf("%s=%s", fields[i][0], fields[i][1]);
            vector[count++] = (struct iovec){field, strlen(field)};
        }

    int r = sd_journal_sendv(vector, count);
    while (count > 0)
        free(vector[--count].iov_base);
    return r;
}

static void write_to_stderr(const Line *line) {
    _free_ char *text = xasprintf("%s[%d]: %s\n", line->name, (int)line->pid, line->text);

    for (size_t done = 0, size = strlen(text); done < size;) {
        ssize_t n = write(STDERR_FILENO, text + done, size - done);
        if (n > 0)
            done += (size_t)n;
        else if (n < 0 && errno == EAGAIN)
            (void)poll(&(struct pollfd){.fd = STDERR_FILENO, .events = POLLOUT}, 1, -1);
        else if (n == 0 || errno != EINTR)
            return;
    }
}

static void write_and_free(Line *line) {
    if (!to_journal || write_to_journal(line) < 0)
        write_to_stderr(line);
    line_free(line);
}

static void queue_append(Line *line) {
    DL_APPEND(queue.lines, line);
    queue.bytes += line->cost;
    queue.urgent |= line->level < LOG_INFO;
}

static void queue_report_drops(void) {
    _free_ char *text = xasprintf("Dropped %zu log lines: the log is not read fast enough", queue.dropped);

    queue.dropped = 0;
    queue_append(line_new(LOG_WARNING, NULL, DAEMON_NAME, getpid(), text, strlen(text)));
}

static struct timespec timespec_after(uint64_t delay) {
    uint64_t when = clock_now() + delay;

    return (struct timespec){(time_t)(when / USEC_PER_SEC), (long)(when % USEC_PER_SEC * 1000)};
}

/*
 * A launch is logged as it begins, and the journal would take a core from it. So after a silence, routine
 * lines wait a moment, or until a graver one comes.
 */
static void await_lines(void) {
    while (!queue.lines)
        pthread_cond_wait(&queue.filled, &queue.lock);

    struct timespec deadline = timespec_after(ROUTINE_DELAY);
    for (int r = 0; r == 0 && !queue.urgent;)
        r = pthread_cond_timedwait(&queue.filled, &queue.lock, &deadline);
}

static void *writer_run(void *unused) {
    pthread_setname_np(pthread_self(), "activityd-log");
    pthread_mutex_lock(&queue.lock);
    for (;;) {
        if (!queue.lines) {
            queue.urgent = false;
            await_lines();
        }

        Line *line = queue.lines;
        size_t cost = line->cost;
        DL_DELETE(queue.lines, line);

        pthread_mutex_unlock(&queue.lock);
        write_and_free(line);
        pthread_mutex_lock(&queue.lock);

        queue.bytes -= cost;
        /* Not as soon as one line fits, or a flood would yield a report for every line. */
        if (queue.dropped > 0 && queue.bytes < QUEUE_BYTES_FOR_HOSTS / 2)
            queue_report_drops();
        if (queue.bytes == 0)
            pthread_cond_broadcast(&queue.drained);
    }
    return NULL;
}

static void condition_init(pthread_cond_t *condition) {
    pthread_condattr_t attributes;

    pthread_condattr_init(&attributes);
    pthread_condattr_setclock(&attributes, CLOCK_MONOTONIC);
    pthread_cond_init(condition, &attributes);
    pthread_condattr_destroy(&attributes);
}

/* The thread takes no signal: they are all for the event loop, and SIGPIPE becomes EPIPE. */
static int writer_start(void) {
    pthread_attr_t attributes;
    pthread_t thread;
    sigset_t all, before;

    condition_init(&queue.filled);
    condition_init(&queue.drained);
    pthread_attr_init(&attributes);
    pthread_attr_setstacksize(&attributes, WRITER_STACK_BYTES);
    pthread_attr_setdetachstate(&attributes, PTHREAD_CREATE_DETACHED);
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    int r = pthread_create(&thread, &attributes, writer_run, NULL);
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    pthread_attr_destroy(&attributes);
    return -r;
}

static void submit(Line *line, size_t room) {
    pthread_mutex_lock(&queue.lock);
    bool queueing = queue.open;
    bool fits = queue.bytes + line->cost <= room;
    if (queueing && fits)
        queue_append(line);
    else if (queueing)
        queue.dropped++;
    pthread_mutex_unlock(&queue.lock);

    if (!queueing)
        write_and_free(line);
    else if (fits)
        pthread_cond_signal(&queue.filled);
    else
        line_free(line);
}

static bool stderr_is_journal(void) {
    const char *stream = getenv("JOURNAL_STREAM");
    struct stat status;

    if (!stream || fstat(STDERR_FILENO, &status) < 0)
        return false;

    _free_ char *ours = xasprintf("%ju:%ju", (uintmax_t)status.st_dev, (uintmax_t)status.st_ino);
    return streq(stream, ours);
}

void log_open(int max_level) {
    max_level_shown = max_level;
    to_journal = stderr_is_journal();

    pthread_mutex_lock(&queue.lock);
    int r = queue.has_writer ? 0 : writer_start();
    queue.open = queue.has_writer = r >= 0;
    pthread_mutex_unlock(&queue.lock);

    if (r < 0)
        log_warning("Cannot start the log's thread, so a stalled log will stall the daemon: %s",
                    strerror(-r));
}

void log_close(void) {
    struct timespec deadline = timespec_after(CLOSE_TIMEOUT);
    int r = 0;

    pthread_mutex_lock(&queue.lock);
    while (queue.bytes > 0 && r == 0)
        r = pthread_cond_timedwait(&queue.drained, &queue.lock, &deadline);
    /* If the log is still stalled, later lines must not be written by their callers. */
    queue.open = queue.bytes > 0;
    pthread_mutex_unlock(&queue.lock);
}

void log_about(int level, const LogSubject *subject, const char *format, ...) {
    int saved_errno = errno;
    va_list arguments;

    if (level > max_level_shown)
        return;

    va_start(arguments, format);
    char *text = xvasprintf(format, arguments);
    va_end(arguments);

    submit(line_new(level, subject, DAEMON_NAME, getpid(), text, strlen(text)), QUEUE_BYTES);
    free(text);
    errno = saved_errno;
}

void log_host_line(int level, const LogSubject *subject, pid_t pid, const char *line, size_t length) {
    const char *name = subject ? subject->process ?: subject->package : NULL;

    while (length > 0 && (line[length - 1] == '\n' || line[length - 1] == '\r'))
        length--;
    submit(line_new(level, subject, name ?: "host", pid, line, length), QUEUE_BYTES_FOR_HOSTS);
}
