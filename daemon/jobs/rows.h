#pragma once

/* A job outside the core, and its row in the database. */

#include "daemon/core/jobs.h"
#include "daemon/jobs/database.h"

typedef struct StoredJob {
    char *component;
    JobRecord job; /* only its facts, with times on the core's clock */
    bool has_intent;
    Buffer intent;
    LIST_LINKS(struct StoredJob, list);
} StoredJob;

/* A copy of a job in the core. */
StoredJob *stored_job_of(JobRecord *job);
StoredJob *stored_job_free(StoredJob *stored);
void stored_jobs_free(StoredJob **list);
JobRecord *stored_job_adopt(Core *core, StoredJob *stored);

/* What it counts for against its user's limit. */
int64_t stored_job_bytes(const StoredJob *stored);

void row_write(Database *database, const StoredJob *stored);
/* NULL if there is none. A row whose checksum is wrong gives a job that has failed. */
StoredJob *row_read(Database *database, uint64_t id);
