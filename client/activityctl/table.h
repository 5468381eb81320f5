#pragma once

/* Aligned columns. Cells are borrowed, must be safe, and are added row by row. */

#include "client/activityctl/leave.h"
#include "common/base/buffer.h"

typedef struct Table {
    const char *const *headings; /* ends with NULL; one that begins with '>' is aligned to the right */
    bool fits_terminal;          /* on a terminal, the last column is cut short rather than wrapped */
    Buffer cells;
} Table;

/* An empty cell shows as "-". */
void table_add(Table *table, Colour colour, const char *text);

/* Prints and releases it. With no rows, the text goes to stderr. */
void table_print(Table *table, const char *if_empty);
