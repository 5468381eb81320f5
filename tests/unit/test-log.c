/* Each scenario runs in a child whose stderr is a pipe, since the log is one to a process. */

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#define SD_JOURNAL_SUPPRESS_LOCATION
#include <systemd/sd-journal.h>

#include "daemon/log.h"
#include "tests/unit/scratch.h"

#define FLOOD_LINES 20000

static const LogSubject subject = {.package = "org.a", .process = "org.a:x"};
static int gate[2];

/* Takes the place of libsystemd's, whose socket is the machine's. */
int sd_journal_sendv(const struct iovec *iov, int n) {
    for (int i = 0; i < n; i++)
        dprintf(STDERR_FILENO, "<%.*s>", (int)iov[i].iov_len, (const char *)iov[i].iov_base);
    return 0;
}

/* Nothing reads the scenario's stderr until it calls this, or ends. */
static void let_the_reader_start(void) {
    close(gate[1]);
}

static char *output_of(void (*scenario)(void)) {
    char *output = NULL, byte;
    size_t room = 0;
    int ends[2], status;

    assert_true(pipe(ends) == 0 && pipe(gate) == 0);
    pid_t child = fork();
    assert_true(child >= 0);
    if (child == 0) {
        dup2(ends[1], STDERR_FILENO);
        unsetenv("JOURNAL_STREAM");
        scenario();
        _exit(0);
    }
    close(ends[1]);
    close(gate[1]);
    assert_int_equal(read(gate[0], &byte, 1), 0);
    close(gate[0]);

    FILE *stream = fdopen(ends[0], "r");
    assert_true(getdelim(&output, &room, '\0', stream) > 0);
    fclose(stream);
    assert_int_equal(waitpid(child, &status, 0), child);
    assert_int_equal(status, 0);
    return output;
}

static void log_without_opening(void) {
    static const char line[] = "a\0b\tc\x1b[2J\xc2\x9b\xff é\r\n";

    log_debug("hidden");
    errno = ENOENT;
    log_info("one\nline: %m");
    log_host_line(LOG_INFO, &subject, 42, line, sizeof(line) - 1);
}

static void text_stays_text_on_one_line(void **state) {
    _free_ char *output = output_of(log_without_opening);

    assert_memory_equal(output, "activityd[", strlen("activityd["));
    assert_string_equal(strchr(output, ']'), "]: one\\nline: No such file or directory\n"
                                             "org.a:x[42]: a\\x00b\tc\\x1b[2J\\u009b? é\n");
}

static void log_quietly(void) {
    setenv("JOURNAL_STREAM", "1:2", 1);
    log_open(LOG_ERR);
    log_warning("hidden");
    log_host_line(LOG_INFO, &subject, 42, "said", 4);
    log_close();
}

static void the_level_spares_hosts_and_a_foreign_stream_is_not_the_journal(void **state) {
    _free_ char *output = output_of(log_quietly);

    assert_string_equal(output, "org.a:x[42]: said\n");
}

static void log_to_journal(void) {
    struct stat status;

    fstat(STDERR_FILENO, &status);
    _free_ char *stream = xasprintf("%ju:%ju", (uintmax_t)status.st_dev, (uintmax_t)status.st_ino);
    setenv("JOURNAL_STREAM", stream, 1);
    log_open(LOG_INFO);
    log_host_line(LOG_INFO, &subject, 42, "said", 4);
    log_about(LOG_WARNING, &(LogSubject){.component = "org.a/S"}, "died");
    log_close();
}

static void the_journal_gets_fields(void **state) {
    _free_ char *output = output_of(log_to_journal);

    assert_contains(output,
                    "<MESSAGE=said><PRIORITY=6><SYSLOG_FACILITY=3><SYSLOG_IDENTIFIER=org.a:x><SYSLOG_PID=42>"
                    "<ACTIVITYD_PACKAGE=org.a><ACTIVITYD_PROCESS=org.a:x><MESSAGE=died><PRIORITY=4>");
    assert_contains(output, "<SYSLOG_IDENTIFIER=activityd>");
    assert_contains(output, "<ACTIVITYD_COMPONENT=org.a/S>");
}

static void flood(void) {
    _free_ char *line = xasprintf("%200s", "flood");

    log_open(LOG_INFO);
    for (int i = 0; i < FLOOD_LINES; i++)
        log_host_line(LOG_INFO, &subject, 42, line, strlen(line));
    log_error("the daemon's own");
    let_the_reader_start();

    /* The wait is bounded, and on a busy machine one may not be enough. */
    for (int i = 0; i < 10; i++)
        log_close();
}

static void flood_without_blocking_mode(void) {
    fcntl(STDERR_FILENO, F_SETFL, O_NONBLOCK);
    flood();
}

static void expect_every_line_accounted_for(void (*scenario)(void)) {
    _free_ char *output = output_of(scenario);
    size_t written = 0, dropped = 0;

    assert_contains(output, "the daemon's own");
    for (char *rest = output, *line; (line = strsep(&rest, "\n"));) {
        const char *report = strstr(line, "Dropped ");
        written += strstr(line, "flood") != NULL;
        dropped += report ? strtoul(report + strlen("Dropped "), NULL, 10) : 0;
    }
    assert_true(written > 0 && dropped > 0);
    assert_int_equal(written + dropped, FLOOD_LINES);
}

static void a_stalled_reader_costs_hosts_lines_and_blocks_nobody(void **state) {
    expect_every_line_accounted_for(flood);
    expect_every_line_accounted_for(flood_without_blocking_mode);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(text_stays_text_on_one_line),
        cmocka_unit_test(the_level_spares_hosts_and_a_foreign_stream_is_not_the_journal),
        cmocka_unit_test(the_journal_gets_fields),
        cmocka_unit_test(a_stalled_reader_costs_hosts_lines_and_blocks_nobody),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
