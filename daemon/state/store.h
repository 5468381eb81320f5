#pragma once

/*
 * The file "state" in the runtime directory. Changes are appended, and the file is rewritten when it has
 * grown to twice what the records need. It has to outlast the daemon and not the machine, so nothing is
 * synced.
 */

#include "daemon/core/core.h"
#include "daemon/state/format.h"

#define STATE_FILE "state"
#define STATE_FILE_SET_ASIDE "state.unreadable"

typedef struct Store Store;

/* Borrows the descriptor. */
Store *store_new(int directory, const uint8_t boot_id[STATE_BOOT_ID_SIZE]);
Store *store_free(Store *store);

/* A StateVerdict and the rows for core_restore(), or a negative errno: -ENOENT if there is no file. */
int store_read(Store *store, Buffer *rows);
int store_set_aside(Store *store);

/* The core's save effect. The first save rewrites the file, if there is room for that. */
int store_save(Store *store, Core *core, bool reserve);
