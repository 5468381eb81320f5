#include "daemon/jobs/exchange.h"

#include <inttypes.h>

#include "common/base/alloc.h"

/* How much of a queue is in memory beyond what its workers need. */
#define FRONT_JOBS 16
#define FRONT_BYTES (1 << 20)
#define PAGE_JOBS 512
#define PAGE_BYTES (128 << 10)

/* ?1 is a component, ?2 a state and ?3 a uid, or -1 for all. */
#define IN_GROUP "component = ?1 AND state = ?2 AND ?3 IN (uid, -1)"
#define ONLY_ON_DISK IN_GROUP " AND id NOT IN in_memory"

int compare_ids(const void *a, const void *b) {
    uint64_t left = *(const uint64_t *)a, right = *(const uint64_t *)b;

    return (left > right) - (left < right);
}

bool scope_includes(const char *scope, const char *component) {
    size_t length = strlen(scope);

    return length == 0 ||
           (strncmp(scope, component, length) == 0 && (!component[length] || component[length] == '/'));
}

static size_t count_in_memory(const Exchange *exchange) {
    return exchange->in_memory.size / sizeof(uint64_t);
}

static bool is_in_memory(const Exchange *exchange, uint64_t id) {
    return exchange->in_memory.size > 0 &&
           bsearch(&id, exchange->in_memory.data, count_in_memory(exchange), sizeof(id), compare_ids);
}

static void fill_in_memory(const Exchange *exchange, Database *database) {
    const int64_t *ids = (const int64_t *)exchange->in_memory.data;

    database_run(database, "DELETE FROM in_memory", "");
    for (size_t i = 0; i < count_in_memory(exchange); i++)
        database_run(database, "INSERT INTO in_memory VALUES (?)", "i", ids[i]);
}

static Strings components_in(Database *database, const char *scope) {
    sqlite3_stmt *row = database_query(database, "SELECT DISTINCT component FROM tally", "");
    Strings components = {};

    while (database_next(database, row)) {
        const char *component = (const char *)sqlite.column_text(row, 0);

        if (component && text_is_valid(component) && !strchr(component, ':') &&
            scope_includes(scope, component))
            xstrings_add(&components, component);
    }
    return components;
}

static int64_t owner_in(const JobOperation *operation, const char *component) {
    STRV_EACH(package, operation->packages)
        if (scope_includes(*package, component))
            return -1;
    return operation->owner == ALL_USERS ? -1 : (int64_t)operation->owner;
}

static int64_t count_group(Database *database, const char *component, int64_t state, int64_t owner) {
    return database_run(database, "SELECT sum(jobs) FROM tally WHERE " IN_GROUP, "sii", component, state,
                        owner);
}

static void add_row(Database *database, StoredJob **list, uint64_t id) {
    StoredJob *stored = row_read(database, id);

    if (stored)
        LIST_ADD(list, *list, stored);
}

/* A user's finished jobs give way to a new one, but only if that lets it in. */
static bool make_room(Database *database, int64_t uid, int64_t room) {
    static const char used[] = "SELECT sum(bytes) FROM tally WHERE uid = ? AND state <= ?";

    if (database_run(database, used, "ii", uid, (int64_t)0) > room)
        return false;
    while (database_run(database, used, "ii", uid, (int64_t)JOB_STATES) > room) {
        database_run(database,
                     "DELETE FROM jobs WHERE id = (SELECT id FROM tally CROSS JOIN jobs"
                     " USING (component, state, uid) WHERE uid = ? AND state > 0 ORDER BY turn LIMIT 1)",
                     "i", uid);
        if (sqlite.changes(database->handle) == 0)
            return false;
    }
    return true;
}

static void submit(const Exchange *exchange, Database *database, JobOperation *operation) {
    const StoredJob *stored = operation->job;
    uint64_t limit = exchange->settings->limits.user_disk_bytes;
    int64_t uid = stored->job.uid, twin = 0;

    if (stored->job.unique)
        twin =
            database_run(database, "SELECT id FROM jobs WHERE component = ? AND uid = ? AND key = ? LIMIT 1",
                         "sis", stored->component, uid, stored->job.unique);
    if (twin)
        add_row(database, &operation->jobs, (uint64_t)twin);
    else if (uid == 0 || make_room(database, uid, (int64_t)limit - stored_job_bytes(stored)))
        row_write(database, stored);
    else if (!database->error)
        operation->refused =
            !refuse(&operation->refusal, REFUSAL_LIMIT,
                    "User %" PRId64 " is at the limit of %" PRIu64 " bytes of persistent jobs", uid, limit);
}

/* The user who has the most gives way, oldest first. */
static void drop_excess(Database *database, const char *component, int64_t state, int64_t excess) {
    static const char ranked[] =
        "SELECT CASE WHEN ?3 THEN jobs ELSE uid END FROM tally WHERE component = ?1 AND state = ?2"
        " ORDER BY jobs DESC LIMIT 1 OFFSET ?4";

    for (int64_t dropped = 1; excess > 0 && dropped > 0 && !database->error; excess -= dropped) {
        int64_t uid = database_run(database, ranked, "siii", component, state, INT64_C(0), INT64_C(0));
        int64_t lead = database_run(database, ranked, "siii", component, state, INT64_C(1), INT64_C(0)) -
                       database_run(database, ranked, "siii", component, state, INT64_C(1), INT64_C(1));

        database_run(database,
                     "DELETE FROM jobs WHERE id IN (SELECT id FROM jobs WHERE " IN_GROUP
                     " ORDER BY turn, id LIMIT ?4)",
                     "siii", component, state, uid,
                     lead < 1        ? 1
                     : lead < excess ? lead
                                     : excess);
        dropped = sqlite.changes(database->handle);
    }
}

/* Drops the finished jobs that are too many or too old. Returns when the next one expires. */
static uint64_t prune(const Exchange *exchange, Database *database, const char *component) {
    int64_t oldest =
        (int64_t)(clock_now() - exchange->settings->finished_jobs_time) + database->uptime_offset;
    uint64_t next = USEC_NEVER;

    for (int64_t state = JOB_DONE; state < JOB_STATES; state++) {
        int64_t count = count_group(database, component, state, -1);
        int64_t excess = count - (int64_t)exchange->settings->finished_jobs;

        if (count == 0)
            continue;
        drop_excess(database, component, state, excess);
        database_run(database, "DELETE FROM jobs WHERE component = ? AND state = ? AND turn <= ?", "sii",
                     component, state, oldest);

        int64_t left =
            database_run(database, "SELECT min(turn) - ? FROM jobs WHERE component = ? AND state = ?", "isi",
                         oldest, component, state);
        if (left > 0 && clock_now() + (uint64_t)left < next)
            next = clock_now() + (uint64_t)left;
    }
    return next;
}

static void stop(Exchange *exchange, Database *database, JobOperation *operation) {
    _cleanup_(strings_clear) Strings components = components_in(database, operation->scope);

    fill_in_memory(exchange, database);
    STRV_EACH(component, components.items) {
        int64_t owner = owner_in(operation, *component);
        sqlite3_stmt *row = database_query(database, "SELECT id FROM jobs WHERE " ONLY_ON_DISK, "sii",
                                           *component, (int64_t)0, owner);

        for (; database_next(database, row); operation->count++)
            buffer_put(&operation->ids, &(int64_t){sqlite.column_int64(row, 0)}, sizeof(int64_t));
        database_run(database,
                     "UPDATE jobs SET state = ?4, turn = ?5, finished = ?6, key = NULL WHERE " ONLY_ON_DISK,
                     "siiiii", *component, (int64_t)0, owner, (int64_t)JOB_CANCELLED,
                     (int64_t)clock_now() + database->uptime_offset, (int64_t)clock_usec(CLOCK_REALTIME));
    }
}

static void forget_results(JobOperation *operation) {
    stored_jobs_free(&operation->jobs);
    buffer_deinit(&operation->ids);
    operation->count = 0;
    operation->more = false;
}

static bool writes(const JobOperation *operation) {
    return operation->kind == OPERATION_SUBMIT || operation->kind == OPERATION_STOP;
}

static void write_all(Exchange *exchange, Database *database) {
    exchange->wrote = exchange->changed != NULL;
    database_run(database, "BEGIN", "");
    LIST_EACH(list, stored, exchange->changed)
        row_write(database, stored);
    LIST_EACH(list, operation, exchange->operations) {
        if (!writes(operation) || operation->refused)
            continue;
        forget_results(operation);
        if (operation->kind == OPERATION_SUBMIT)
            submit(exchange, database, operation);
        else
            stop(exchange, database, operation);
        exchange->wrote |= operation->kind == OPERATION_SUBMIT ? !operation->refused && !operation->jobs
                                                               : operation->count > 0;
    }
    TABLE_EACH(refill, exchange->refills) {
        uint64_t expiry = prune(exchange, database, refill->component);
        exchange->next_expiry = expiry < exchange->next_expiry ? expiry : exchange->next_expiry;
    }
    if (exchange->wrote)
        database_save_clocks(database);
    database_run(database, "COMMIT", "");
}

static void refill_queue(const Exchange *exchange, Database *database, Refill *refill) {
    uint64_t needed = refill->workers + 1, count = 0;
    int64_t bytes = 0;

    /* The disk still counts the jobs whose ends it could not take. */
    if (exchange->write_error)
        LIST_EACH(list, stored, exchange->changed)
            needed++;

    stored_jobs_free(&refill->jobs);
    refill->tail.next = TURN_NEVER;
    refill->tail.unfinished = (uint64_t)count_group(database, refill->component, 0, -1);

    sqlite3_stmt *row = database_query(
        database, "SELECT id, turn, bytes FROM jobs WHERE component = ? AND state = 0 ORDER BY turn, id", "s",
        refill->component);
    for (; database_next(database, row); count++) {
        uint64_t id = (uint64_t)sqlite.column_int64(row, 0);

        bytes += sqlite.column_int64(row, 2);
        if (count >= needed && (count >= needed + FRONT_JOBS || bytes > FRONT_BYTES)) {
            refill->tail.next = (Turn){sqlite.column_int64(row, 1) - database->turn_offset, id};
            sqlite.reset(row);
            break;
        }
        if (!is_in_memory(exchange, id))
            add_row(database, &refill->jobs, id);
    }
}

/* Adds one id more than a page has room for, so that it shows whether more follow. */
static void list_group(Database *database, JobOperation *operation, const char *component, int64_t state) {
    int64_t owner = owner_in(operation, component);
    int64_t count =
        count_group(database, component, state, owner) -
        database_run(database, "SELECT count(*) FROM in_memory CROSS JOIN jobs USING (id) WHERE " IN_GROUP,
                     "sii", component, state, owner);
    sqlite3_stmt *row = database_query(
        database, "SELECT id FROM jobs INDEXED BY by_id WHERE " IN_GROUP " AND id > ?4 ORDER BY id LIMIT ?5",
        "siiii", component, state, owner, operation->id > INT64_MAX ? INT64_MAX : (int64_t)operation->id,
        (int64_t)PAGE_JOBS + 1);

    operation->count += count > 0 ? (uint64_t)count : 0;
    while (database_next(database, row))
        buffer_put(&operation->ids, &(int64_t){sqlite.column_int64(row, 0)}, sizeof(int64_t));
}

static void list(const Exchange *exchange, Database *database, JobOperation *operation) {
    _cleanup_(strings_clear) Strings components = components_in(database, operation->scope);

    fill_in_memory(exchange, database);
    STRV_EACH(component, components.items)
        for (int64_t state = JOB_WAITING; state < JOB_STATES; state++)
            if (operation->states >> state & 1)
                list_group(database, operation, *component, state);

    uint64_t *ids = (uint64_t *)operation->ids.data;
    size_t count = operation->ids.size / sizeof(*ids), taken = 0;
    if (count > 0)
        qsort(ids, count, sizeof(*ids), compare_ids);
    for (int64_t bytes = 0; taken < count && taken < PAGE_JOBS && bytes < PAGE_BYTES; taken++) {
        add_row(database, &operation->jobs, ids[taken]);
        bytes += operation->jobs ? stored_job_bytes(operation->jobs->list_prev) : 0;
    }
    operation->more = taken < count;
}

static void read_all(Exchange *exchange, Database *database) {
    TABLE_EACH(refill, exchange->refills)
        refill_queue(exchange, database, refill);
    LIST_EACH(list, operation, exchange->operations) {
        if (writes(operation))
            continue;
        forget_results(operation);
        if (operation->kind == OPERATION_FETCH)
            add_row(database, &operation->jobs, operation->id);
        else
            list(exchange, database, operation);
    }
    if (exchange->survey) {
        strings_clear(&exchange->components);
        exchange->components = components_in(database, "");
    }
}

/* Runs one half of the exchange, and runs it again in a new file if the old one turns out to be damaged. */
static char *attempt(Exchange *exchange, Database *database, void (*half)(Exchange *, Database *)) {
    database_open(database);
    half(exchange, database);
    if (database->damaged && !exchange->salvaged) {
        exchange->salvaged = exchange->survey = true;
        database_salvage(database);
        half(exchange, database);
    }

    _free_ char *cause = database_recover(database);
    return cause ? xasprintf("%s/" DATABASE_FILE ": %s", database->directory, cause) : NULL;
}

/* Returns whether there was an error, and any such operation. */
static bool refuse_all(Exchange *exchange, uint32_t kinds, const char *verb, const char *error) {
    bool any = false;

    LIST_EACH(list, operation, exchange->operations)
        if (error && kinds >> operation->kind & 1 && !operation->refused) {
            forget_results(operation);
            refuse(&operation->refusal, REFUSAL_NOT_RECORDED, "The daemon cannot %s %s", verb, error);
            any = operation->refused = true;
        }
    return any;
}

void exchange_run(Exchange *exchange, Database *database) {
    exchange->write_error = attempt(exchange, database, write_all);

    /* On a full disk, the ends of jobs may fit where new jobs do not. */
    if (refuse_all(exchange, 1U << OPERATION_SUBMIT, "write", exchange->write_error) && exchange->changed) {
        free(exchange->write_error);
        exchange->write_error = attempt(exchange, database, write_all);
    }
    refuse_all(exchange, 1U << OPERATION_STOP, "write", exchange->write_error);

    exchange->read_error = attempt(exchange, database, read_all);
    refuse_all(exchange, 1U << OPERATION_FETCH | 1U << OPERATION_LIST, "read", exchange->read_error);
    if (exchange->survey)
        exchange->damaged_file = database_find_damaged(database);
}
