#pragma once

/* What a job's command says on descriptor 3. docs/programs-and-jobs.md lists the lines. */

#include <activity.h>

#include "host/command/line-pipe.h"

typedef struct Replies {
    LinePipe pipe;
    ActivityJob *job; /* NULL while lines count for nothing */
    int verdict;      /* ACTIVITY_WORK_LATER or ACTIVITY_WORK_NEVER, if the command has said so */
    char *reason;     /* of "never" */
    bool in_long_line;
    unsigned n_bad_lines;
} Replies;

int replies_init(Replies *replies);
void replies_deinit(Replies *replies);
