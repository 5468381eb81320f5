#pragma once

/* Stands in for the state file, and tells whether what was saved is what the core holds. */

#include "daemon/core/core.h"

typedef struct JournalRow JournalRow;

typedef struct Journal {
    Buffer saves;     /* one whole save and all later ones */
    JournalRow *rows; /* the same, by id */
    int error;        /* while it is negative, saves fail with it */
    bool lost;        /* a save failed, so the next must be whole */
} Journal;

void journal_deinit(Journal *journal);
int journal_save(Journal *journal, Core *core);

/* After a commit: the kind of a record whose last change was not saved, or -1. */
int journal_find_unsaved(const Journal *journal, Core *core);

/* All that a rebuild must bring back, read from the records and not through their descriptions. Allocated. */
char *core_portrait(const Core *core);
