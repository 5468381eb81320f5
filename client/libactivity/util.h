#pragma once

/* What every file of libactivity includes. The library never aborts, so uthash must not either. */

#include <errno.h>
#include <inttypes.h>

#define HASH_NONFATAL_OOM 1
#include <uthash.h>
#include <utlist.h>

#include "activity.h"
#include "common/base/bus-dict.h"
#include "common/base/macro.h"
#include "common/base/strv.h"
#include "common/base/text.h"
#include "common/base/timer.h"
#include "common/protocol/names.h"

#define _message_ _cleanup_(sd_bus_message_unrefp)
#define _error_ _cleanup_(sd_bus_error_free)

/* Whether the HASH_ADD of this item found the memory that it needed. */
#define HASH_ADDED(item) ((item)->hh.tbl != NULL)

#define NO_UID ((uid_t)-1)

/* The length of as much of text as fits in max bytes without half a character. */
size_t text_fit(const char *text, size_t max);

/* Adds the "as" at the message's cursor. */
int strings_read(Strings *strings, sd_bus_message *message);
/* A copy in one allocation. */
int strings_pack(const Strings *strings, char ***ret);

/*
 * Copies a caller's struct that begins with its size. What an older caller lacks is zero; what a newer one
 * has beyond ours must be zero, or this is -E2BIG.
 */
int sized_copy(void *ours, size_t our_size, const void *theirs);

/* Reads the a{sv} at the cursor for one entry of a basic type. Returns whether it was there. */
int dict_find(sd_bus_message *message, const char *key, char type, void *ret);
/* Appends one entry to an open a{sv}, unless text is NULL. */
int dict_append_text(sd_bus_message *message, const char *key, const char *text);

/* Gives a new bus a duplicate of socket. Returns that. */
int bus_set_socket(sd_bus *bus, int socket);
/* A message belongs to one connection and is sent once. To repeat it, copy it. */
int message_copy_body(sd_bus_message *message, sd_bus_message *model);

/* Dispatches one event without waiting. When it returns 0, the loop's descriptor is fit to poll. */
int loop_dispatch(sd_event *event);

/* Gives error the text of a negative r, unless it has one already. Returns r. */
int error_from(sd_bus_error *error, int r);
const char *error_text(const sd_bus_error *error);

/* For what no caller can be told. */
void report(const char *format, ...) _printf_(1, 2);
