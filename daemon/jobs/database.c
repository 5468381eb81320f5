#include "daemon/jobs/database.h"

#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <uthash.h>

#include "common/base/alloc.h"
#include "common/base/buffer.h"
#include "common/base/clock.h"
#include "common/base/fd.h"
#include "common/base/list.h"
#include "daemon/state/directory.h"

#define APPLICATION_ID 0x61637464 /* "actd", which marks the file as ours */
/* A wall clock that is before 2020 has not been set. */
#define WALL_CLOCK_SET (INT64_C(1577836800) * (int64_t)USEC_PER_SEC)

#define TEXT_OF(number) #number
#define TEXT(macro) TEXT_OF(macro)

/* clang-format off */
#define COUNT_NEW \
    " INSERT INTO tally VALUES (new.component, new.state, new.uid, 1, new.bytes)" \
    " ON CONFLICT (component, state, uid) DO UPDATE SET jobs = jobs + 1, bytes = bytes + new.bytes;"
#define WHERE_OLD " WHERE component = old.component AND state = old.state AND uid = old.uid"
#define UNCOUNT_OLD \
    " UPDATE tally SET jobs = jobs - 1, bytes = bytes - old.bytes" WHERE_OLD ";" \
    " DELETE FROM tally" WHERE_OLD " AND jobs = 0;"

/*
 * Format version 1. In the table jobs, state is 0 for a job that has not finished, and otherwise its JobState.
 * turn is on the clock of turns for an unfinished job, and is the uptime of its end for a finished one. facts
 * is what job_describe_facts() saves; a stop changes only the columns, which then overrule it. key is set only
 * while the job can be found by it. tally counts the jobs, so that nothing has to walk a long backlog.
 */
static const char schema[] =
    "BEGIN;"
    "PRAGMA application_id = " TEXT(APPLICATION_ID) ";"
    "PRAGMA user_version = " TEXT(DATABASE_VERSION) ";"
    "CREATE TABLE clocks (id INTEGER PRIMARY KEY, boot TEXT, monotonic INT, turn INT, uptime INT, wall INT);"
    "CREATE TABLE jobs (id INTEGER PRIMARY KEY, component TEXT NOT NULL, uid INT NOT NULL, state INT NOT NULL,"
    " turn INT NOT NULL, finished INT, key TEXT, bytes INT NOT NULL, checksum INT, facts BLOB, intent BLOB);"
    "CREATE INDEX by_turn ON jobs (component, state, turn, id, uid);"
    "CREATE INDEX by_id ON jobs (component, state, id, uid);"
    "CREATE INDEX by_key ON jobs (component, uid, key) WHERE key NOT NULL;"
    "CREATE TABLE tally (component TEXT, state INT, uid INT, jobs INT, bytes INT,"
    " PRIMARY KEY (component, state, uid)) WITHOUT ROWID;"
    "CREATE TRIGGER inserted AFTER INSERT ON jobs BEGIN" COUNT_NEW " END;"
    "CREATE TRIGGER updated AFTER UPDATE ON jobs BEGIN" COUNT_NEW UNCOUNT_OLD " END;"
    "CREATE TRIGGER deleted AFTER DELETE ON jobs BEGIN" UNCOUNT_OLD " END;"
    "COMMIT;";
/* clang-format on */

/* Exclusive locking spares the log its shared memory. The cache is small, since the kernel has one too. */
static const char settings[] = "PRAGMA locking_mode = EXCLUSIVE; PRAGMA synchronous = FULL;"
                               "PRAGMA cache_size = -512; PRAGMA temp_store = MEMORY;"
                               "PRAGMA journal_size_limit = 4194304; PRAGMA secure_delete = OFF;";

struct Statement {
    const char *sql;
    sqlite3_stmt *prepared;
    UT_hash_handle hh;
};

void database_fail(Database *database, const char *format, ...) {
    va_list arguments;

    va_start(arguments, format);
    database->error = database->error ?: xvasprintf(format, arguments);
    va_end(arguments);
}

/* Every statement suits the schema, so a plain SQL error means that the schema is damaged. */
static bool check(Database *database, int code) {
    if (code == SQLITE_OK || code == SQLITE_ROW || code == SQLITE_DONE || database->error)
        return !database->error;

    int cause = code == SQLITE_IOERR || code == SQLITE_CANTOPEN ? sqlite.system_errno(database->handle) : 0;
    database->damaged = code == SQLITE_CORRUPT || code == SQLITE_NOTADB || code == SQLITE_ERROR;
    database_fail(database, "%s", cause ? strerror(cause) : sqlite.errmsg(database->handle));
    return false;
}

static void execute(Database *database, const char *sql) {
    if (!database->error)
        check(database, sqlite.exec(database->handle, sql, NULL, NULL, NULL));
}

static sqlite3_stmt *prepare(Database *database, const char *sql) {
    Statement *statement;
    sqlite3_stmt *prepared;

    HASH_FIND_PTR(database->statements, &sql, statement);
    if (statement) {
        sqlite.reset(statement->prepared);
        return statement->prepared;
    }
    if (!check(database, sqlite.prepare_v2(database->handle, sql, -1, &prepared, NULL)))
        return NULL;

    statement = NEW(Statement);
    statement->sql = sql;
    statement->prepared = prepared;
    HASH_ADD_PTR(database->statements, sql, statement);
    return prepared;
}

static int bind_buffer(sqlite3_stmt *statement, int index, const Buffer *buffer) {
    const void *data = !buffer ? NULL : buffer->size > 0 ? (const void *)buffer->data : "";

    return sqlite.bind_blob64(statement, index, data, buffer ? buffer->size : 0, SQLITE_STATIC);
}

sqlite3_stmt *database_query(Database *database, const char *sql, const char *types, ...) {
    sqlite3_stmt *statement = database->error ? NULL : prepare(database, sql);
    va_list arguments;

    va_start(arguments, types);
    for (int i = 0; statement && types[i]; i++)
        if (types[i] == 'i')
            check(database, sqlite.bind_int64(statement, i + 1, va_arg(arguments, int64_t)));
        else if (types[i] == 's')
            check(database,
                  sqlite.bind_text(statement, i + 1, va_arg(arguments, const char *), -1, SQLITE_STATIC));
        else
            check(database, bind_buffer(statement, i + 1, va_arg(arguments, const Buffer *)));
    va_end(arguments);
    return statement;
}

bool database_next(Database *database, sqlite3_stmt *statement) {
    int code = database->error ? SQLITE_DONE : sqlite.step(statement);

    if (check(database, code) && code == SQLITE_ROW)
        return true;
    if (statement)
        sqlite.reset(statement);
    return false;
}

int64_t database_finish(Database *database, sqlite3_stmt *statement) {
    if (!database_next(database, statement))
        return 0;

    int64_t value = sqlite.column_int64(statement, 0);
    while (database_next(database, statement))
        continue;
    return value;
}

char *database_recover(Database *database) {
    if (database->error && database->handle) {
        TABLE_EACH(statement, database->statements)
            sqlite.reset(statement->prepared);
        sqlite.exec(database->handle, "ROLLBACK", NULL, NULL, NULL);
    }
    database->damaged = false;
    return TAKE(database->error);
}

void database_close(Database *database) {
    TABLE_EACH(statement, database->statements) {
        HASH_DEL(database->statements, statement);
        sqlite.finalize(statement->prepared);
        free(statement);
    }
    if (database->handle)
        sqlite.close(TAKE(database->handle));
}

void database_save_clocks(Database *database) {
    int64_t now = (int64_t)clock_now();

    database_run(database, "REPLACE INTO clocks VALUES (1, ?, ?, ?, ?, ?)", "siiii", database->boot, now,
                 now + database->turn_offset, now + database->uptime_offset,
                 (int64_t)clock_usec(CLOCK_REALTIME));
}

static void load_clocks(Database *database) {
    int64_t now = (int64_t)clock_now(), wall = (int64_t)clock_usec(CLOCK_REALTIME);

    sqlite3_stmt *row = database_query(
        database, "SELECT boot = ?1 AND monotonic <= ?2, monotonic, turn, uptime, wall FROM clocks", "si",
        database->boot, now);
    while (database_next(database, row)) {
        bool same_boot = sqlite.column_int64(row, 0);
        int64_t then = same_boot ? sqlite.column_int64(row, 1) : now, last_wall = sqlite.column_int64(row, 4);
        int64_t away = !same_boot && last_wall >= WALL_CLOCK_SET && wall > last_wall ? wall - last_wall : 0;

        database->turn_offset = sqlite.column_int64(row, 2) + away - then;
        database->uptime_offset = sqlite.column_int64(row, 3) - then;
    }
}

static char *path_of(const Database *database, const char *name, const char *suffix) {
    return xasprintf("%s/%s%s", database->directory, name, suffix);
}

/* SQLite would let others read the file. */
static void create_empty(Database *database, const char *name) {
    _free_ char *path = path_of(database, name, ""), *journal = path_of(database, name, "-journal");

    unlink(journal);
    _close_ int file = open(path, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC | O_NOFOLLOW, 0600);
    if (file < 0)
        database_fail(database, "%s", strerror(errno));
}

void database_open_file(Database *database, const char *name, bool create) {
    _free_ char *path = path_of(database, name, "");
    sd_id128_t boot = SD_ID128_NULL;

    sd_id128_get_boot(&boot);
    sd_id128_to_string(boot, database->boot);
    if (create)
        create_empty(database, name);
    else if (access(path, W_OK) < 0)
        database_fail(database, "%s", strerror(errno));
    if (!database->error)
        check(database,
              sqlite.open_v2(path, &database->handle, SQLITE_OPEN_READWRITE | SQLITE_OPEN_NOMUTEX, NULL));
    execute(database, settings);
    if (create)
        execute(database, schema);
}

static int sync_directory(const char *path) {
    _close_ int directory = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);

    return directory < 0 || fsync(directory) < 0 ? -errno : 0;
}

void database_rename(Database *database, const char *from, const char *to) {
    static const char *const suffixes[] = {"", "-wal"};

    for (size_t i = 0; !database->error && i < ELEMENTS(suffixes); i++) {
        _free_ char *old = path_of(database, from, suffixes[i]), *new = path_of(database, to, suffixes[i]);

        if (rename(old, new) < 0 && (errno != ENOENT || i == 0))
            database_fail(database, "%s", strerror(errno));
    }

    /* The directory itself may be new. */
    _free_ char *parent = path_of(database, "..", "");
    int r = sync_directory(database->directory);
    if (r < 0)
        database_fail(database, "%s", strerror(-r));
    sync_directory(parent);
}

/* A new file gets its name only when it is whole. So one that lacks our mark, even if empty, is damaged. */
static void ensure_file(Database *database) {
    _free_ char *path = path_of(database, DATABASE_FILE, ""), *log = path_of(database, DATABASE_FILE, "-wal");
    _close_ int directory = directory_claim(database->directory, &database->error);

    if (directory < 0 || access(path, F_OK) == 0 || errno != ENOENT)
        return;
    unlink(log);
    database_open_file(database, DATABASE_FILE ".new", true);
    database_close(database);
    database_rename(database, DATABASE_FILE ".new", DATABASE_FILE);
}

void database_open(Database *database) {
    if (database->handle || database->error)
        return;
    database->error = sqlite_load();
    if (database->error)
        return;

    ensure_file(database);
    database_open_file(database, DATABASE_FILE, false);

    int64_t mark = database_run(database, "PRAGMA application_id", "");
    int64_t version = database_run(database, "PRAGMA user_version", "");
    if (!database->error && (mark != APPLICATION_ID || version < 1)) {
        database_fail(database, "it is no database of jobs");
        database->damaged = true;
    } else if (version > DATABASE_VERSION) {
        database_fail(database, "it has format version %" PRId64 ", and this daemon knows only version %d",
                      version, DATABASE_VERSION);
    }

    execute(database, "PRAGMA journal_mode = WAL; CREATE TEMP TABLE in_memory (id INTEGER PRIMARY KEY);");
    load_clocks(database);
    if (database->error)
        database_close(database);
}
