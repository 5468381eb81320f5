/* What becomes of a damaged database. The file itself is kept, for an administrator who can recover more. */

#include <dirent.h>
#include <inttypes.h>
#include <unistd.h>

#include "common/base/alloc.h"
#include "daemon/jobs/database.h"
#include "daemon/log.h"

#define DAMAGED_PREFIX DATABASE_FILE ".damaged-"

static void copy_row(Database *to, const char *insert, sqlite3_stmt *row) {
    sqlite3_stmt *statement = database_query(to, insert, "");

    for (int i = 0; statement && i < sqlite.column_count(row); i++)
        sqlite.bind_value(statement, i + 1, sqlite.column_value(row, i));
    database_finish(to, statement);
}

static void forget_error(Database *database) {
    free(TAKE(database->error));
}

/* A walk ends at the first bad page, so there are three: through the index, and through the table both ways.
 */
static void copy_jobs(Database *from, Database *to) {
    static const char *const walks[] = {"SELECT id FROM jobs INDEXED BY by_turn ORDER BY component",
                                        "SELECT id FROM jobs NOT INDEXED ORDER BY id",
                                        "SELECT id FROM jobs NOT INDEXED ORDER BY id DESC"};

    for (size_t i = 0; i < ELEMENTS(walks); i++) {
        for (sqlite3_stmt *ids = database_query(from, walks[i], ""); database_next(from, ids);) {
            sqlite3_stmt *row = database_query(from, "SELECT * FROM jobs WHERE id = ?", "i",
                                               (int64_t)sqlite.column_int64(ids, 0));

            while (database_next(from, row))
                copy_row(to, "INSERT OR IGNORE INTO jobs VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)", row);
            forget_error(from);
        }
        forget_error(from);
    }
    for (sqlite3_stmt *row = database_query(from, "SELECT * FROM clocks", ""); database_next(from, row);)
        copy_row(to, "REPLACE INTO clocks VALUES (1, ?2, ?3, ?4, ?5, ?6)", row);
}

static char *unused_name(const Database *database) {
    for (unsigned number = 1;; number++) {
        _free_ char *path = xasprintf("%s/" DAMAGED_PREFIX "%u", database->directory, number);

        if (access(path, F_OK) < 0)
            return xasprintf(DAMAGED_PREFIX "%u", number);
    }
}

/* If the new file cannot be written, the old one keeps its name, and this is tried again later. */
void database_salvage(Database *database) {
    _free_ char *cause = database_recover(database), *name = unused_name(database);
    Database old = {.directory = database->directory};

    database_close(database);
    database_open_file(database, DATABASE_FILE ".new", true);
    database_run(database, "BEGIN", "");

    /* With a writable schema, SQLite reads a file that has been cut short. */
    database_open_file(&old, DATABASE_FILE, false);
    forget_error(&old);
    if (old.handle) {
        database_run(&old, "PRAGMA writable_schema = ON", "");
        copy_jobs(&old, database);
    }
    forget_error(&old);
    database_close(&old);

    database_run(database, "COMMIT", "");
    int64_t saved = database_run(database, "SELECT sum(jobs) FROM tally WHERE state = 0", "");
    database_close(database);
    database_rename(database, DATABASE_FILE, name);
    database_rename(database, DATABASE_FILE ".new", DATABASE_FILE);
    if (!database->error)
        log_error("%s/" DATABASE_FILE " is damaged (%s), and has been set aside as %s. %" PRId64
                  " unfinished jobs could be read from it, and go on. Any others are only in that file.",
                  database->directory, cause, name, saved);
    database_open(database);
}

char *database_find_damaged(const Database *database) {
    DIR *directory = opendir(database->directory);
    char *path = NULL;

    for (const struct dirent *entry; directory && !path && (entry = readdir(directory));)
        if (strncmp(entry->d_name, DAMAGED_PREFIX, strlen(DAMAGED_PREFIX)) == 0 &&
            !strstr(entry->d_name, "-wal"))
            path = xasprintf("%s/%s", database->directory, entry->d_name);
    if (directory)
        closedir(directory);
    return path;
}
