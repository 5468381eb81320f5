#pragma once

/* The core's calls about jobs. They follow the steps in core.h. */

#include "daemon/core/core.h"

#define ALL_USERS UINT32_MAX
#define NO_DELAY_GIVEN USEC_NEVER

typedef struct JobRequest {
    uint32_t uid;
    const ServiceSpec *spec;
    IntentData *intent;
    const char *unique; /* or NULL */
    uint64_t after;
    bool foreground;
} JobRequest;

typedef enum JobOutcome {
    OUTCOME_DONE,
    OUTCOME_RETRY,
    OUTCOME_LATER,
    OUTCOME_NEVER,
    OUTCOME_STOPPED,
    OUTCOMES,
} JobOutcome;

/* What a host says of an attempt. */
typedef struct JobReport {
    JobOutcome outcome;
    const char *error;    /* or NULL */
    uint64_t delay;       /* for OUTCOME_LATER */
    const Buffer *result; /* or NULL */
    int32_t pid;          /* of a command, which ended as exit says */
    HostExit exit;
} JobReport;

/* Why a job is not running. A set of these has a bit for each, and for each Condition. */
typedef enum JobWait {
    WAIT_DELAY = CONDITIONS,
    WAIT_TURN,
    WAIT_SERVICE,
    WAIT_DISK,
    WAITS,
} JobWait;

/* Clients' requests. A job that is submitted here lasts until the daemon stops, whatever the manifest says.
 */
const JobRecord *core_submit(Core *core, const JobRequest *request, Refusal *refusal);
bool core_cancel_job(Core *core, JobRecord *job, uint32_t by, Refusal *refusal);
bool core_retry_job(Core *core, JobRecord *job, Refusal *refusal);
/* What a stop does to that user's jobs. Returns how many it has cancelled. */
uint64_t core_stop_jobs(Core *core, const char *component, uint32_t uid, const char *reason);

/* A condition that is in neither set is not known yet: no job begins on it, and none is stopped for it. */
void core_set_conditions(Core *core, uint32_t met, uint32_t unmet);
/* Manifests or overrides have changed. */
void core_refresh_queues(Core *core);

/* Hosts. An attempt that is unknown, or has ended, is ignored. */
void core_finish_job(Core *core, uint64_t process_id, uint64_t run, const JobReport *report);
void core_set_job_progress(Core *core, uint64_t process_id, uint64_t run, int32_t progress, const char *text);

/* Queries; each gives NULL if there is none. */
QueueRecord *core_find_queue(const Core *core, const char *component);
JobRecord *core_find_job(const Core *core, uint64_t id);
JobRecord *core_find_unique(const Core *core, const char *component, uint32_t uid, const char *unique);
JobRecord *core_find_run(const Core *core, uint64_t process_id, uint64_t run);

/* Both accept NULL. */
uint64_t queue_count_waiting(const QueueRecord *queue);
uint64_t queue_count_running(const QueueRecord *queue);

/* The state that others are told: a persistent job has not ended until the disk says so. */
JobState job_reported_state(const JobRecord *job);
/* A set of JobWait and Condition bits. job need not be in the core, and queue may be NULL. */
uint32_t job_waits_for(const Core *core, const QueueRecord *queue, const JobRecord *job);

bool turn_is_before(Turn a, Turn b);
const char *job_state_name(JobState state);
const char *job_stop_name(JobStop stop);

/*
 * The exchange with the disk. One exchange is under way at a time: it takes the changed jobs, writes them,
 * and then reads. Its results go to core_job_stored(), core_adopt_job() and core_set_queue_tail(), in that
 * order.
 */

/* What a queue has on the disk beyond the jobs that were read. */
typedef struct QueueTail {
    uint64_t unfinished; /* of all its jobs on the disk */
    Turn next;           /* the first that was not read, or TURN_NEVER */
    uint32_t last_start_id;
} QueueTail;

/* Saves, loads or frees the part of a JobRecord that means something outside the core. */
void job_describe_facts(void *record, Fields *fields);
bool job_holds_key(const JobRecord *job);
void job_copy_facts(JobRecord *to, JobRecord *from);
/* Fills in the facts of a new job, but for its start id. */
void job_init(Core *core, JobRecord *job, const JobRequest *request);
uint32_t core_last_start_id(const Core *core, const char *component);

/* Tells monitors of a job that has gone straight to the disk. */
void core_job_accepted(Core *core, const char *component, const JobRecord *facts);

JobRecord *core_take_unstored(Core *core);
void core_job_stored(Core *core, uint64_t id, bool written);
/* Gives the job that the core has under that id, or else takes this one in. It takes over intent, which only
 * a finished job may lack. */
JobRecord *core_adopt_job(Core *core, const char *component, JobRecord *facts, Buffer *intent);
/* A job that was adopted as failed has yet to be written, and reported, as such. */
void core_job_was_damaged(Core *core, JobRecord *job);
void core_set_queue_tail(Core *core, const char *component, const QueueTail *tail);
