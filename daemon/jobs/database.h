#pragma once

/*
 * The file jobs.db: making it, opening it, and running statements in it. All of this blocks.
 *
 * The first error sticks until database_recover(), and makes every later statement do nothing. So a caller
 * writes its statements one after the other, and looks at error once.
 */

#include <stdbool.h>
#include <stdint.h>
#include <systemd/sd-id128.h>

#include "common/base/macro.h"
#include "daemon/jobs/sqlite.h"

#define DATABASE_FILE "jobs.db"
#define DATABASE_VERSION 1

typedef struct Statement Statement;

typedef struct Database {
    char *directory;
    sqlite3 *handle; /* NULL while it is closed */
    Statement *statements;
    char *error;
    bool damaged; /* that is what error is about */

    /*
     * Both of the file's clocks run on from boot to boot, and are the monotonic clock plus an offset. The
     * clock of turns also counts the time between boots, as far as the wall clock can be believed. The uptime
     * does not.
     */
    int64_t turn_offset;
    int64_t uptime_offset;
    char boot[SD_ID128_STRING_MAX];
} Database;

/* Does nothing if it is open. Makes the file if there is none. */
void database_open(Database *database);
void database_close(Database *database);

/* Opens a file in the directory without checking it. With create, that file is made anew. */
void database_open_file(Database *database, const char *name, bool create);
void database_save_clocks(Database *database);
/* Renames a file in the directory together with its log, for good. */
void database_rename(Database *database, const char *from, const char *to);

void database_fail(Database *database, const char *format, ...) _printf_(2, 3);
/* Rolls back what was begun, and gives the error, which the caller frees. */
char *database_recover(Database *database);

/*
 * sql is a literal. types has a letter for each parameter: i for an int64_t, s for a text and b for a Buffer
 * pointer; a NULL pointer is SQL's NULL. Texts and buffers must last until the statement has been read.
 */
sqlite3_stmt *database_query(Database *database, const char *sql, const char *types, ...);
/* Gives false after the last row. A statement that is left before that needs sqlite.reset(). */
bool database_next(Database *database, sqlite3_stmt *statement);

/* Runs a statement to its end, and gives the first column of its first row, or 0. */
#define database_run(database, ...) database_finish(database, database_query(database, __VA_ARGS__))
int64_t database_finish(Database *database, sqlite3_stmt *statement);

/* salvage.c. Sets a damaged file aside, and copies the jobs that it can still read into a new one. */
void database_salvage(Database *database);
/* The path of a file that has been set aside and is still there; allocated, or NULL. */
char *database_find_damaged(const Database *database);
