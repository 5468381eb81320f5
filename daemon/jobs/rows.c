#include "daemon/jobs/rows.h"

#include "common/base/alloc.h"
#include "daemon/state/format.h"

/* Stands for a row's other columns, and its entries in the indexes. */
#define ROW_OVERHEAD 256

StoredJob *stored_job_of(JobRecord *job) {
    StoredJob *stored = NEW(StoredJob);

    stored->component = xstrdup(job->queue->spec.component);
    job_copy_facts(&stored->job, job);
    stored->has_intent = job->intent != NULL;
    if (job->intent)
        buffer_put(&stored->intent, job->intent->content.data, job->intent->content.size);
    return stored;
}

StoredJob *stored_job_free(StoredJob *stored) {
    if (!stored)
        return NULL;
    free(stored->component);
    job_describe_facts(&stored->job, &(Fields){});
    buffer_deinit(&stored->intent);
    free(stored);
    return NULL;
}

void stored_jobs_free(StoredJob **list) {
    while (*list)
        stored_job_free(LIST_POP(list, *list));
}

JobRecord *stored_job_adopt(Core *core, StoredJob *stored) {
    return core_adopt_job(core, stored->component, &stored->job, stored->has_intent ? &stored->intent : NULL);
}

int64_t stored_job_bytes(const StoredJob *stored) {
    const JobRecord *job = &stored->job;

    return (int64_t)(ROW_OVERHEAD + stored->intent.size + job->result.size + strlen(job->error ?: "") +
                     3 * strlen(job->unique ?: ""));
}

/* SQLite checks the shape of its pages, and not what they hold. */
static int64_t row_checksum(Reader facts, Reader intent) {
    return (int64_t)(state_checksum(facts.at, facts.left) * 3 + state_checksum(intent.at, intent.left));
}

void row_write(Database *database, const StoredJob *stored) {
    _cleanup_(buffer_deinit) Buffer facts = {};
    JobRecord job = stored->job;
    bool final = job_is_final(&job);

    job.turn += database->turn_offset;
    job.due += database->turn_offset;
    job_describe_facts(&job, &(Fields){.out = &facts});
    database_run(database,
                 "INSERT INTO jobs VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8, ?9, ?10, ?11) ON CONFLICT (id)"
                 " DO UPDATE SET state = ?4, turn = ?5, finished = ?6, key = ?7, bytes = ?8, checksum = ?9,"
                 " facts = ?10, intent = ?11",
                 "isiiiisiibb", (int64_t)job.id, stored->component, (int64_t)job.uid,
                 (int64_t)(final ? job.state : 0),
                 final ? (int64_t)clock_now() + database->uptime_offset : job.turn, (int64_t)job.finished,
                 job_holds_key(&job) ? job.unique : NULL, stored_job_bytes(stored),
                 row_checksum(buffer_reader(&facts), buffer_reader(&stored->intent)), &facts,
                 stored->has_intent ? &stored->intent : NULL);
}

static Reader column_reader(sqlite3_stmt *row, int column) {
    const uint8_t *data = sqlite.column_blob(row, column);

    return (Reader){.at = data, .left = (size_t)sqlite.column_bytes(row, column)};
}

static bool is_sound(const StoredJob *stored, uint64_t id) {
    const JobRecord *job = &stored->job;

    if (job->id != id || job->start_id == 0 || job->state >= JOB_STATES || job->stop >= JOB_STOPS)
        return false;
    if (job_is_final(job))
        return job->state == JOB_DONE || job->error;
    return stored->has_intent && (job->state == JOB_RUNNING || !job->stop);
}

static void fail_damaged(StoredJob *stored, uint64_t id, uint32_t uid) {
    job_describe_facts(&stored->job, &(Fields){});
    stored->job = (JobRecord){.id = id,
                              .uid = uid,
                              .start_id = 1,
                              .state = JOB_FAILED,
                              .persistent = true,
                              .error = xstrdup("its record on the disk is damaged")};
    stored->has_intent = false;
    buffer_deinit(&stored->intent);
}

StoredJob *row_read(Database *database, uint64_t id) {
    enum {
        COMPONENT,
        UID,
        STATE,
        FINISHED,
        CHECKSUM,
        FACTS,
        INTENT
    };
    sqlite3_stmt *row = database_query(
        database, "SELECT component, uid, state, finished, checksum, facts, intent FROM jobs WHERE id = ?",
        "i", (int64_t)id);

    if (id == 0 || !database_next(database, row))
        return NULL;

    StoredJob *stored = NEW(StoredJob);
    JobRecord *job = &stored->job;
    stored->has_intent = sqlite.column_type(row, INTENT) != SQLITE_NULL;

    const char *component = (const char *)sqlite.column_text(row, COMPONENT) ?: "";
    Reader facts = column_reader(row, FACTS), intent = column_reader(row, INTENT);
    bool intact = row_checksum(facts, intent) == sqlite.column_int64(row, CHECKSUM);
    stored->component = text_clip(component, strcspn(component, ":"));
    buffer_put(&stored->intent, intent.at, intent.left);
    if (intact)
        job_describe_facts(job, &(Fields){.in = &facts});

    if (!intact || facts.failed || !is_sound(stored, id)) {
        fail_damaged(stored, id, (uint32_t)sqlite.column_int64(row, UID));
    } else if (sqlite.column_int64(row, STATE) == JOB_CANCELLED && !job_is_final(job)) {
        job->state = JOB_CANCELLED;
        job->finished = (uint64_t)sqlite.column_int64(row, FINISHED);
        text_set(&job->error, JOB_STOPPED_TEXT);
    }
    job->turn -= database->turn_offset;
    job->due -= database->turn_offset;
    job->reported = job_is_final(job);
    sqlite.reset(row);
    return stored;
}
