#pragma once

/*
 * Writes dictionaries, and lists of them, into a message for one reader. The first error sticks, so only the
 * end is checked. Bytes are counted generously; whoever writes a list asks for room before each item.
 */

#include "common/base/alloc.h"
#include "common/base/clock.h"
#include "daemon/bus/peer.h"

#define TEXT_MAX 4096

typedef struct Report {
    Manager *manager;
    const Peer *reader;
    sd_bus_message *message;
    size_t bytes;
    size_t max_bytes;
    size_t depth; /* the open containers */
    int result;
} Report;

void report_deinit(Report *report);
bool report_has_room(const Report *report);

/* Whether the reader may see what belongs to uid. */
bool report_may_show(const Report *report, uid_t uid);

/* With a key these are an entry of the open dictionary. With NULL they stand alone, or in the open list. */
void report_open_dict(Report *report, const char *key);
void report_open_list(Report *report, const char *key);
void report_close(Report *report, const char *key);

/* Closes a list with a key, and writes how many items it would have had as KEY_total. */
void report_close_counted(Report *report, const char *key, uint64_t total);

/* NULL writes nothing. A long text is clipped. */
void report_text(Report *report, const char *key, const char *text);
void report_bool(Report *report, const char *key, bool value);
void report_int(Report *report, const char *key, int32_t value);
void report_uint(Report *report, const char *key, uint32_t value);
void report_count(Report *report, const char *key, uint64_t value);

/* A list of the texts that are left to read. */
void report_texts(Report *report, const char *key, Reader texts);

/* Takes over path. */
void report_path(Report *report, const char *key, char *path);

/* A time of the core's, as microseconds since the epoch. 0 and USEC_NEVER write nothing. */
void report_time(Report *report, const char *key, uint64_t time);

/* Entries that value.h has captured, and that are known to fit, for the open dictionary. */
void report_entries(Report *report, const Buffer *entries);

/* A dictionary of entries that value.h has captured. Returns false, and writes nothing, if too deep. */
bool report_captured(Report *report, const char *key, const Buffer *entries);
