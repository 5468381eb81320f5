#pragma once

/*
 * One attempt at a job, on the service's side. The host holds a reference from the start callback until the
 * daemon has the end on record, and the service's destroy waits for as long.
 *
 * A job is its own kept request: FinishJob is built from it anew for each connection to the daemon. So
 * finishing allocates nothing that could be refused, and no end is lost.
 */

#include <pthread.h>
#include <stdatomic.h>

#include "activity-private.h"
#include "host.h"
#include "value.h"

typedef struct JobProgress {
    int32_t percent;
    char text[257];
} JobProgress;

struct ActivityJob {
    atomic_uint n_refs;

    /* These never change once the job has been taken. */
    ActivityStart start;
    uint64_t run;
    char *id; /* NULL for a start that is no job */
    uint32_t attempt, workers;

    pthread_mutex_t lock; /* guards this group */
    pthread_cond_t stop_came;
    int wake_fd; /* the host's, and -1 once the job has finished */
    int stop_fd;
    bool stopping, stop_observed;
    JobProgress progress;
    bool has_progress, progress_is_due;
    Value *result;    /* a variant */
    int result_error; /* why the result was dropped */
    uint64_t delay;
    bool has_delay;
    bool returned; /* the thread has */

    /* The thread's until it has been joined. */
    int (*work)(ActivityJob *job, void *userdata, sd_bus_error *error);
    int work_result;
    sd_bus_error work_error;

    /* The rest is the loop's. */
    ActivityService *service; /* NULL once the host has let go */
    pthread_t thread;
    bool has_thread;
    ActivityJobStop stop;
    void *userdata;
    ActivityCommandEnd command;
    const char *outcome; /* FinishJob's word; NULL until the job has finished */
    char *error;
    ActivityDone done;
    void *done_userdata;
    sd_bus_slot *call;
    bool refused;           /* the daemon has refused FinishJob */
    sd_event_source *timer; /* paces the progress, and then the repeats of a refused FinishJob */
    ActivityJob *prev, *next;
};

/* job.c */
/* Lets go of the host's reference. */
void job_release(ActivityJob *job);

/* job-shared.c */
ActivityJob *job_new(void);
/* Returns false if it had been asked before. */
bool job_ask_stop(ActivityJob *job);
/* Has the loop look at the job. The caller holds the lock. */
void job_wake(const ActivityJob *job);

/* job-report.c */
void job_send_progress(ActivityJob *job);
void job_send_end(ActivityJob *job);

/* job-thread.c */
void job_join(ActivityJob *job);
