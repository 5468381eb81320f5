#pragma once

/*
 * One exchange with the disk: everything that is to be written goes into one transaction, and so costs one
 * sync, and then everything is read. The loop fills in an Exchange, a thread runs it, and the loop takes the
 * results.
 */

#include "common/base/strv.h"
#include "daemon/jobs/rows.h"

typedef enum OperationKind {
    OPERATION_SUBMIT, /* job; jobs gives the one that its key found instead */
    OPERATION_STOP,   /* cancels the waiting jobs in scope that only the disk has; gives count and ids */
    OPERATION_FETCH,  /* id; gives jobs */
    OPERATION_LIST, /* the jobs in scope after id; gives a page of jobs, and counts all that only the disk has
                     */
} OperationKind;

typedef struct JobOperation JobOperation;

struct JobOperation {
    OperationKind kind;
    StoredJob *job;
    uint64_t id;
    char *scope;     /* a component, a package, or "" */
    uint32_t owner;  /* only this user's jobs are in scope, unless it is ALL_USERS… */
    char **packages; /* …or they are of one of these packages */
    uint32_t states; /* a bit for each JobState */

    StoredJob *jobs;
    uint64_t count;
    Buffer ids;
    bool more; /* jobs follow the page */
    bool refused;
    Refusal refusal;

    /* For the JobStore. Both callbacks run on the loop, and neither commits. */
    void (*prepare)(JobOperation *operation); /* optional; just before its exchange begins */
    void (*done)(JobOperation *operation);
    uint32_t payer;
    uint64_t charge;
    LIST_LINKS(JobOperation, list);
};

/* Reads the front of one queue. */
typedef struct Refill {
    char *component;
    uint64_t workers;
    StoredJob *jobs; /* those of the front that are not in memory */
    QueueTail tail;
    UT_hash_handle hh;
} Refill;

typedef struct Exchange {
    const CoreSettings *settings;
    StoredJob *changed;
    JobOperation *operations;
    Refill *refills;
    Buffer in_memory; /* the ids of the persistent jobs that the core has, sorted */
    bool survey;      /* name every queue on the disk, and look for a file that was set aside */

    char *write_error, *read_error;
    bool wrote; /* or tried to */
    bool salvaged;
    Strings components; /* that the survey found */
    char *damaged_file;
    uint64_t next_expiry; /* of a finished job, on the monotonic clock */
} Exchange;

void exchange_run(Exchange *exchange, Database *database);

int compare_ids(const void *a, const void *b);
bool scope_includes(const char *scope, const char *component);
