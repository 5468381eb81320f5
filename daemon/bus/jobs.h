#pragma once

/*
 * Jobs on the bus. A call about a job that only the disk has, or whose answer must wait for the disk, becomes
 * a JobCall, and is answered when its operation is done.
 */

#include "daemon/bus/peer.h"
#include "daemon/jobs/job-store.h"

typedef struct JobId {
    char text[17];
} JobId;

/* A job, in the core or on the disk. */
typedef struct JobView {
    const char *component;
    const JobRecord *job; /* NULL if there is none */
    const Buffer *intent; /* or NULL */
} JobView;

typedef struct JobCall {
    JobOperation operation;
    Bus *bus;
    sd_bus_message *call; /* or NULL */
    Peer who;             /* only its uid */
} JobCall;

/* job-call.c */
JobId job_id_format(uint64_t id);
bool job_id_parse(const char *text, uint64_t *ret);
int job_id_read(sd_bus_message *call, uint64_t *ret, sd_bus_error *error);
JobView job_view_of(const JobRecord *job);
JobView job_view_of_stored(const StoredJob *stored);

/* Whether that user sees all jobs of the service, and not only their own. */
bool jobs_are_open_to(const Manager *manager, const Peer *peer, const char *component);
bool job_is_visible(const Manager *manager, const Peer *peer, const JobView *view);

/* size is that of a struct which begins with a JobCall. */
void *job_call_new(Bus *bus, sd_bus_message *call, uid_t uid, size_t size, OperationKind kind,
                   void (*done)(JobOperation *operation));
void job_call_free(JobCall *call);
/* Hands it to the store, or else has done() called at once, with a refusal if there is one. */
void job_call_submit(JobCall *call);
/* What a fetch has found. The core's own record counts before the disk's. */
JobView job_call_found(const JobCall *call);

/* job-submit.c */
int method_submit_job(sd_bus_message *call, void *userdata, sd_bus_error *error);
/* With ids, the reply is SubmitJob's, and otherwise StartService's. */
int submit_and_reply(Bus *bus, sd_bus_message *call, const JobRequest *request, bool ids,
                     sd_bus_error *error);

/* job-stop.c */
typedef enum StopReply {
    STOP_REPLY_NOTHING,
    STOP_REPLY_WAS_STARTED,
    STOP_REPLY_INFO,
} StopReply;

/* Stops a service, cancels all its waiting jobs or only that user's, and replies once that is on record. */
void stop_service_and_reply(Bus *bus, sd_bus_message *call, uid_t uid, bool all_jobs, const char *component,
                            StopReply reply);

/* job-methods.c */
int method_get_job(sd_bus_message *call, void *userdata, sd_bus_error *error);
int method_watch_job(sd_bus_message *call, void *userdata, sd_bus_error *error);
int method_cancel_job(sd_bus_message *call, void *userdata, sd_bus_error *error);
int method_retry_job(sd_bus_message *call, void *userdata, sd_bus_error *error);

/* job-watch.c */
int method_unwatch_job(sd_bus_message *call, void *userdata, sd_bus_error *error);
bool job_watch_add(Peer *peer, uint64_t id, Refusal *refusal);
void job_watches_drop(Peer *peer);
void job_watches_tell(Bus *bus, const JobRecord *job);
/* The disk has cancelled a job that the core does not have. */
void job_watches_note_cancelled(Bus *bus, uint64_t id);
