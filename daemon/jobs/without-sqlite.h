#pragma once

/*
 * Takes the place of sqlite3.h in a build without SQLite. There sqlite_load() fails, as it does on a machine
 * that lacks the library, so nothing that is declared here is ever called.
 */

#include <stdint.h>

typedef struct sqlite3 sqlite3;
typedef struct sqlite3_stmt sqlite3_stmt;
typedef struct sqlite3_value sqlite3_value;

enum {
    SQLITE_OK,
    SQLITE_CANTOPEN,
    SQLITE_CORRUPT,
    SQLITE_DONE,
    SQLITE_ERROR,
    SQLITE_IOERR,
    SQLITE_NOTADB,
    SQLITE_NULL,
    SQLITE_OPEN_NOMUTEX,
    SQLITE_OPEN_READWRITE,
    SQLITE_ROW,
};
#define SQLITE_STATIC NULL

int sqlite3_bind_blob64(sqlite3_stmt *, int, const void *, uint64_t, void (*)(void *));
int sqlite3_bind_int64(sqlite3_stmt *, int, long long);
int sqlite3_bind_text(sqlite3_stmt *, int, const char *, int, void (*)(void *));
int sqlite3_bind_value(sqlite3_stmt *, int, const sqlite3_value *);
int sqlite3_changes(sqlite3 *);
int sqlite3_close(sqlite3 *);
const void *sqlite3_column_blob(sqlite3_stmt *, int);
int sqlite3_column_bytes(sqlite3_stmt *, int);
int sqlite3_column_count(sqlite3_stmt *);
long long sqlite3_column_int64(sqlite3_stmt *, int);
const unsigned char *sqlite3_column_text(sqlite3_stmt *, int);
int sqlite3_column_type(sqlite3_stmt *, int);
sqlite3_value *sqlite3_column_value(sqlite3_stmt *, int);
const char *sqlite3_errmsg(sqlite3 *);
int sqlite3_exec(sqlite3 *, const char *, int (*)(void *, int, char **, char **), void *, char **);
int sqlite3_finalize(sqlite3_stmt *);
int sqlite3_open_v2(const char *, sqlite3 **, int, const char *);
int sqlite3_prepare_v2(sqlite3 *, const char *, int, sqlite3_stmt **, const char **);
int sqlite3_reset(sqlite3_stmt *);
int sqlite3_step(sqlite3_stmt *);
int sqlite3_system_errno(sqlite3 *);
