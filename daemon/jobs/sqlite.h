#pragma once

/* SQLite, loaded on first use, so that a machine with no persistent jobs neither maps it nor needs it. */

#include "build-config.h"

#if HAVE_SQLITE
#include <sqlite3.h>
#else
#include "daemon/jobs/without-sqlite.h"
#endif

/* clang-format off */
#define SQLITE_FUNCTIONS(X) \
    X(bind_blob64) X(bind_int64) X(bind_text) X(bind_value) X(changes) X(close) X(column_blob) \
    X(column_bytes) X(column_count) X(column_int64) X(column_text) X(column_type) X(column_value) X(errmsg) \
    X(exec) X(finalize) X(open_v2) X(prepare_v2) X(reset) X(step) X(system_errno)
/* clang-format on */

#define SQLITE_MEMBER(name) __typeof__(sqlite3_##name) *name;

/* sqlite.step is sqlite3_step, and so on. */
extern struct Sqlite { SQLITE_FUNCTIONS(SQLITE_MEMBER) } sqlite;

/* Returns what went wrong, allocated, or NULL. It reads files, so keep it off the loop. */
char *sqlite_load(void);
