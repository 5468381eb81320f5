#pragma once

/*
 * A child's stdout and stderr, on their way to the log.
 *
 * Each is a FIFO in the hosts directory, which the child holds open for reading as well as writing. So it
 * gets no SIGPIPE while there is no daemon, and the next one finds what it wrote meanwhile.
 */

#include <systemd/sd-event.h>

#include "daemon/process/family.h"

typedef struct Output Output;

/* Makes the FIFOs, and opens them for the child too: the caller closes child_fds. */
int output_create(sd_event *event, int directory, const Family *family, int child_fds[2], Output **ret);

/* Opens those of an earlier daemon. */
int output_open(sd_event *event, int directory, const Family *family, Output **ret);

/* Whether any process has them open. Ask before output_open(). */
bool output_is_held(int directory, const Family *family);
void output_unlink(int directory, const Family *family);

/* The rest accept NULL. */
Output *output_free(Output *output);
void output_set_name(Output *output, const char *package, const char *process, pid_t pid);

/* Lets the child's user open /dev/stdout and /dev/stderr. */
void output_set_owner(Output *output, uid_t uid);

/* Once the writers are gone: logs what is left. Returns the end of stderr, allocated, or NULL. */
char *output_finish(Output *output);
/* The same at the end of a job, so that the next one has lines, an allowance and a tail of its own. */
char *output_end_job(Output *output);
