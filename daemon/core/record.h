#pragma once

/*
 * What every record shares: an id, and a way to be saved and rebuilt.
 *
 * A record's type lists its lasting fields once, in describe(), which serves to save, load and free them.
 * Everything else, such as its place in lists and tables, is derived by link(), both when a record is made
 * and when it is rebuilt. Whoever changes a lasting field calls record_touch().
 *
 * A saved row is kind, id and a blob of the fields in order. A later row replaces an earlier one of the same
 * id. Fields missing at a row's end read as zero, so new ones go last and need no new format. A struct within
 * a record is saved with field_group(), which gives it an end of its own. The numbers of the kinds, and of
 * every enum that is a lasting field, are part of the format.
 */

#include <uthash.h>

#include "common/base/buffer.h"
#include "common/base/list.h"

typedef struct Core Core;
typedef struct Record Record;

/* A record refers only to kinds before its own. */
typedef enum RecordKind {
    RECORD_GONE,
    RECORD_EPOCH,
    RECORD_INTENT,
    RECORD_PROCESS,
    RECORD_CLIENT,
    RECORD_SERVICE,
    RECORD_START,
    RECORD_BINDING,
    RECORD_SLOT,
    RECORD_CONNECTION,
    RECORD_CALLBACK,
    RECORD_SIGNAL,
    RECORD_HISTORY,
    RECORD_AUTOSTART,
    RECORD_QUEUE,
    RECORD_JOB,
    RECORD_KINDS,
} RecordKind;

/* The first member of each record. Ids rise with time and are never reused. */
struct Record {
    uint64_t id;
    RecordKind kind;
    bool saved;
    LIST_LINKS(Record, touched);
    UT_hash_handle hh;
};

/* Saves if out is set, loads if in is, and otherwise frees. */
typedef struct Fields {
    Core *core;
    Buffer *out;
    Reader *in;
} Fields;

typedef struct RecordType {
    size_t size;
    void (*describe)(void *record, Fields *fields);
    /* Returns false, having done nothing, if loaded fields break an invariant. */
    bool (*link)(Core *core, void *record);
    void (*unlink)(Core *core, void *record);
} RecordType;

uint64_t field_number(Fields *fields, uint64_t value);
void *field_record(Fields *fields, const Record *record, RecordKind kind);
void field_text(Fields *fields, char **text);
void field_buffer(Fields *fields, Buffer *buffer);
void field_group(Fields *fields, void (*describe)(void *group, Fields *fields), void *group);

#define FIELD_NUMBER(fields, member) ((member) = (__typeof__(member))field_number(fields, (uint64_t)(member)))
#define FIELD_RECORD(fields, member, kind) ((member) = field_record(fields, (const Record *)(member), kind))

/* Fill in the lasting fields, then call record_link(). */
void *record_new(Core *core, RecordKind kind);
void record_link(Core *core, void *record);
void record_touch(Core *core, void *record);
void record_free(Core *core, void *pointer);

/* NULL unless there is one of that id and kind. */
void *record_find(const Core *core, uint64_t id, RecordKind kind);

/* A number from the same sequence as the ids. */
uint64_t record_next_id(Core *core);

void records_saved(Core *core);
bool records_load(Core *core, Reader rows);
void records_free_all(Core *core);
