#pragma once

/*
 * The output of a job that runs beside others. It reaches the host's own in whole lines, and within the job's
 * share of the lines that the daemon logs for a host. So no job can spoil or crowd out another's.
 */

#include <stdint.h>

#include "host/command/line-pipe.h"

#define OUTPUT_TAIL_BYTES 2048

typedef struct JobOutput {
    LinePipe out, err;
    unsigned share, used;
    uint64_t period_end;
    uint64_t dropped;
    char tail[OUTPUT_TAIL_BYTES + 1]; /* the last lines of stderr */
    size_t tail_length;
} JobOutput;

/* sharers is how many jobs may be writing at once. */
int job_output_new(sd_event *event, unsigned sharers, JobOutput **ret);
JobOutput *job_output_free(JobOutput *output);

/* Passes on all that has been written. */
void job_output_drain(JobOutput *output);

/* The last lines of stderr, without the final newline; allocated, and empty for none. */
char *job_output_tail(const JobOutput *output);
