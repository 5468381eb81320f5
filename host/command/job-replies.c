#include "host/command/job-replies.h"

#include <stdio.h>

#include "common/base/alloc.h"
#include "common/base/clock.h"

/* More than a result may have, so that the first piece of a longer line is refused as too large. */
#define LINE_BYTES (17 * 1024)
#define BAD_LINES_LOGGED 10
#define DIGITS "0123456789"

/* Ends text after its first word, and returns what follows the space. */
static char *cut_word(char *text) {
    char *rest = strchrnul(text, ' ');

    if (*rest)
        *rest++ = '\0';
    return rest;
}

/* Digits, with a fraction or without. The host has the C locale. */
static bool parse_number(const char *text, double *ret) {
    const char *end = text + strspn(text, DIGITS);

    if (end > text && *end == '.')
        end += 1 + strspn(end + 1, DIGITS);
    if (end == text || *end)
        return false;
    *ret = strtod(text, NULL);
    return true;
}

static bool take_progress(Replies *replies, char *argument) {
    const char *text = cut_word(argument);
    double percent = ACTIVITY_PROGRESS_INDETERMINATE;

    if (!streq(argument, "-1") && (!parse_number(argument, &percent) || percent > 100))
        return false;
    activity_job_set_progress(replies->job, (int32_t)percent, text);
    return true;
}

static bool take_later(Replies *replies, const char *argument) {
    double seconds;

    if (*argument && !parse_number(argument, &seconds))
        return false;
    if (*argument)
        activity_job_set_delay(replies->job,
                               seconds < UINT32_MAX ? (uint64_t)(seconds * USEC_PER_SEC) : USEC_NEVER);
    replies->verdict = ACTIVITY_WORK_LATER;
    return true;
}

static bool take_line(Replies *replies, char *line) {
    char *argument = cut_word(line);

    if (streq(line, "progress"))
        return take_progress(replies, argument);
    if (streq(line, "later"))
        return take_later(replies, argument);

    if (streq(line, "result")) {
        activity_job_set_result(replies->job, "s", argument);
    } else if (streq(line, "never")) {
        replies->verdict = ACTIVITY_WORK_NEVER;
        text_set(&replies->reason, *argument ? argument : NULL);
    } else {
        return false;
    }
    return true;
}

static void on_line(LinePipe *pipe, char *line, size_t length, bool ends) {
    Replies *replies = CONTAINER_OF(pipe, Replies, pipe);
    bool is_rest = replies->in_long_line;
    char shown[81];

    replies->in_long_line = !ends;
    if (!replies->job || is_rest || length == 0)
        return;

    snprintf(shown, sizeof(shown), "%s", line);
    if ((strlen(line) < length || !take_line(replies, line)) && replies->n_bad_lines++ < BAD_LINES_LOGGED)
        fprintf(stderr, "Ignoring a line on descriptor 3 that is not understood: %s\n", shown);
}

int replies_init(Replies *replies) {
    *replies = (Replies){.pipe = LINE_PIPE_CLOSED};
    return line_pipe_open(&replies->pipe, LINE_BYTES, on_line);
}

void replies_deinit(Replies *replies) {
    line_pipe_close(&replies->pipe);
    free(TAKE(replies->reason));
}
