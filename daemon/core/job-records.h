#pragma once

/*
 * A job is a start that has a result. It belongs to its service's queue, which outlasts the service's record:
 * the service is up only while a job can run.
 *
 *                 ┌──── failed attempt, "later", interruption ────┐
 *                 ▼                                               │
 *   submit ──▶ WAITING ──────── a start callback ──────────▶ RUNNING ──▶ DONE
 *               ▲   └──────────────▶ FAILED, CANCELLED ◀──────────┘
 *               └────── retry ───────────────┘
 *
 * The home of a persistent job is the disk. The core holds the front of each queue and whatever has changed,
 * and tells nobody of such a job's end until the disk has it. job-disk.c has that exchange.
 */

#include "daemon/core/records.h"

#define JOB_RESULT_MAX (16 << 10)
#define JOB_STOPPED_TEXT "its service was stopped"

typedef enum JobState {
    JOB_WAITING,
    JOB_RUNNING,
    JOB_DONE,
    JOB_FAILED,
    JOB_CANCELLED,
    JOB_STATES,
} JobState;

/* Why a running job has been asked to stop. */
typedef enum JobStop {
    JOB_STOP_NONE,
    JOB_STOP_CANCEL,
    JOB_STOP_DEADLINE,
    JOB_STOP_SHUTDOWN,
    JOB_STOP_CONDITION,
    JOB_STOPS,
} JobStop;

/* How far a running job's start callback has come. */
typedef enum JobPhase {
    JOB_PHASE_SENT,    /* other callbacks are ahead of it */
    JOB_PHASE_BEGUN,   /* it runs, or has returned REDELIVER_INTENT */
    JOB_PHASE_CLAIMED, /* it has returned START_JOB */
    JOB_PHASES,
} JobPhase;

/* A job's position in a list. Ids break ties. */
typedef struct Turn {
    int64_t time; /* negative if it was before this boot */
    uint64_t id;
} Turn;

#define TURN_NEVER ((Turn){INT64_MAX, 0})

typedef struct JobList {
    JobRecord *first;
    uint64_t count;
    uint64_t persistent;                   /* of that count */
    uint64_t bytes;                        /* of intents and results */
    Starter *jobs_by_user, *bytes_by_user; /* of finished jobs */
} JobList;

typedef struct QueueRecord {
    Record record;
    ServiceSpec spec; /* as the manifest last had it */
    uint32_t last_start_id;
    uint32_t launch_failures; /* in a row */
    uint64_t held_until;      /* after the last of them */
    char *launch_error;
    uint64_t on_disk; /* the waiting jobs that only the disk has */
    Turn horizon;     /* every job before this turn is in memory */

    JobList jobs[JOB_STATES]; /* the waiting ones by turn, and the others oldest first */
    JobList ending;           /* final, but not yet on the disk */
    Starter *starters;
    Timer timer;
    LIST_LINKS(struct QueueRecord, unsettled);
    UT_hash_handle hh;
} QueueRecord;

struct JobRecord {
    Record record;

    /* These describe the job wherever it is kept. See job_describe_facts(). */
    uint64_t id;
    uint32_t uid;
    uint32_t start_id;
    JobState state;
    bool persistent;
    bool foreground;
    char *unique;
    int64_t turn;
    int64_t due;
    uint32_t attempts;  /* that count, the running one included */
    uint32_t deferrals; /* the times that it has said "later" with no delay of its own */
    bool repeated;      /* it has been run before */
    bool alone;         /* it may have crashed a host */
    bool last_attempt;  /* its service was stopped while it ran */
    JobStop stop;
    uint64_t submitted, started, finished; /* on the wall clock, for people */
    char *error;
    Buffer result; /* opaque */

    QueueRecord *queue;
    Intent *intent;    /* NULL once it is done */
    uint64_t ended_at; /* on the core's clock */
    bool reported;     /* its end has been made known */
    /* From here on, while it is running. */
    ServiceRecord *service;
    uint64_t run; /* the serial of its start callback */
    JobPhase phase;
    uint64_t deadline; /* to finish or, once it has been asked, to stop */
    int32_t progress;
    char *progress_text; /* NULL until it reports progress */

    JobList *list;
    Buffer key; /* empty unless it is in the table of unique jobs */
    bool being_stored;
    Timer timer;
    LIST_LINKS(JobRecord, list);
    LIST_LINKS(JobRecord, service);
    LIST_LINKS(JobRecord, changed);
    LIST_LINKS(JobRecord, unstored);
    LIST_LINKS(JobRecord, untold);
    UT_hash_handle hh, by_key;
};

static inline bool job_is_final(const JobRecord *job) {
    return job->state >= JOB_DONE;
}
