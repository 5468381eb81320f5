#pragma once

/* What a job's command is given: its intent, as JSON in a file, and its environment. */

#include <activity.h>

/* A file in memory, not a pipe: the command may read all of it, some or none, whenever it likes. */
int job_input_open(void);
int job_input_write(int fd, const ActivityIntent *intent);

/* The host's environment with the job's variables. It is valid until the next call. */
char *const *job_environment(const ActivityJob *job);
