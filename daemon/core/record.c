#include "daemon/core/internal.h"

/*
 * The epoch is saved once in this many ids, and a rebuilt core skips far more. So no number that a host has
 * seen comes again, even after saves have failed for a while.
 */
#define IDS_PER_SAVE 10000
#define IDS_SKIPPED 1000000

static const RecordType *const types[RECORD_KINDS] = {
    [RECORD_EPOCH] = &epoch_type,
    [RECORD_INTENT] = &intent_type,
    [RECORD_PROCESS] = &process_type,
    [RECORD_CLIENT] = &client_type,
    [RECORD_SERVICE] = &service_type,
    [RECORD_START] = &start_type,
    [RECORD_BINDING] = &binding_type,
    [RECORD_SLOT] = &slot_type,
    [RECORD_CONNECTION] = &connection_type,
    [RECORD_CALLBACK] = &callback_type,
    [RECORD_SIGNAL] = &signal_type,
    [RECORD_HISTORY] = &history_type,
    [RECORD_AUTOSTART] = &autostart_type,
    [RECORD_QUEUE] = &queue_type,
    [RECORD_JOB] = &job_type,
};

static bool has_field(const Fields *fields) {
    return fields->in && fields->in->left > 0;
}

uint64_t field_number(Fields *fields, uint64_t value) {
    if (fields->out)
        buffer_put_number(fields->out, value);
    return has_field(fields) ? reader_number(fields->in) : value;
}

void *field_record(Fields *fields, const Record *record, RecordKind kind) {
    if (fields->out)
        buffer_put_number(fields->out, record ? record->id : 0);
    if (!has_field(fields))
        return (void *)record;

    uint64_t id = reader_number(fields->in);
    void *found = record_find(fields->core, id, kind);
    if (id != 0 && !found)
        *fields->in = (Reader){.failed = true};
    return found;
}

void field_text(Fields *fields, char **text) {
    if (fields->out)
        buffer_put_text(fields->out, *text);
    else
        text_set(text, has_field(fields) ? reader_text(fields->in) : NULL);
}

void field_buffer(Fields *fields, Buffer *buffer) {
    if (fields->out) {
        buffer_put_blob(fields->out, buffer->data, buffer->size);
    } else if (has_field(fields)) {
        Reader blob = reader_blob(fields->in);
        buffer_put(buffer, blob.at, blob.left);
    } else {
        buffer_deinit(buffer);
    }
}

void field_group(Fields *fields, void (*describe)(void *group, Fields *fields), void *group) {
    _cleanup_(buffer_deinit) Buffer out = {};
    Reader in = has_field(fields) ? reader_blob(fields->in) : (Reader){};

    describe(group, &(Fields){fields->core, fields->out ? &out : NULL, fields->in ? &in : NULL});
    if (fields->out)
        buffer_put_blob(fields->out, out.data, out.size);
    else if (fields->in && in.failed)
        *fields->in = in;
}

static void epoch_describe(void *record, Fields *fields) {
    EpochRecord *epoch = record;

    FIELD_NUMBER(fields, epoch->last_id);
    field_text(fields, &epoch->bus_id);
    FIELD_NUMBER(fields, epoch->first_job_id);
}

static bool epoch_link(Core *core, void *record) {
    if (core->epoch)
        return false;
    core->epoch = record;
    return true;
}

static void epoch_unlink(Core *core, void *record) {
    core->epoch = NULL;
}

const RecordType epoch_type = {sizeof(EpochRecord), epoch_describe, epoch_link, epoch_unlink};

uint64_t record_next_id(Core *core) {
    if (++core->epoch->last_id % IDS_PER_SAVE == 0)
        record_touch(core, core->epoch);
    return core->epoch->last_id;
}

static Record *record_allocate(RecordKind kind, uint64_t id) {
    Record *record = xcalloc(1, types[kind]->size);

    record->kind = kind;
    record->id = id;
    return record;
}

static void record_release(Record *record) {
    types[record->kind]->describe(record, &(Fields){});
    free(record);
}

static bool record_enter(Core *core, Record *record) {
    if (!types[record->kind]->link(core, record))
        return false;
    HASH_ADD(hh, core->records, id, sizeof(record->id), record);
    return true;
}

void *record_new(Core *core, RecordKind kind) {
    return record_allocate(kind, kind == RECORD_EPOCH ? 0 : record_next_id(core));
}

void record_link(Core *core, void *record) {
    if (!record_enter(core, record))
        abort();
    record_touch(core, record);
}

void record_touch(Core *core, void *record) {
    LIST_ADD(touched, core->touched, (Record *)record);
}

static void put_row(Buffer *out, RecordKind kind, uint64_t id, const Buffer *fields) {
    buffer_put_number(out, kind);
    buffer_put_number(out, id);
    buffer_put_blob(out, fields->data, fields->size);
}

void record_free(Core *core, void *pointer) {
    Record *record = pointer;

    types[record->kind]->unlink(core, record);
    if (record->saved)
        put_row(&core->freed, RECORD_GONE, record->id, &(Buffer){});
    LIST_DROP(touched, core->touched, record);
    HASH_DELETE(hh, core->records, record);
    record_release(record);
}

void *record_find(const Core *core, uint64_t id, RecordKind kind) {
    Record *record;

    HASH_FIND(hh, core->records, &id, sizeof(id), record);
    return record && record->kind == kind ? record : NULL;
}

void records_free_all(Core *core) {
    for (RecordKind kind = RECORD_KINDS - 1; kind > RECORD_GONE; kind--) {
        /* Freeing one can free an intent too, so gather them before any goes. */
        _free_ Record **doomed = xcalloc(HASH_COUNT(core->records), sizeof(Record *));
        size_t count = 0;

        TABLE_EACH(record, core->records)
            if (record->kind == kind)
                doomed[count++] = record;
        for (size_t i = 0; i < count; i++)
            record_free(core, doomed[i]);
    }
}

static void record_save(Record *record, Buffer *out, Buffer *scratch) {
    scratch->size = 0;
    types[record->kind]->describe(record, &(Fields){.out = scratch});
    put_row(out, record->kind, record->id, scratch);
    record->saved = true;
}

void core_save(Core *core, Buffer *out, bool whole) {
    _cleanup_(buffer_deinit) Buffer scratch = {};

    if (whole) {
        TABLE_EACH(record, core->records)
            record_save(record, out, &scratch);
    } else {
        buffer_put(out, core->freed.data, core->freed.size);
        LIST_EACH(touched, record, core->touched)
            record_save(record, out, &scratch);
    }
}

void records_saved(Core *core) {
    buffer_deinit(&core->freed);
    while (core->touched)
        LIST_DROP(touched, core->touched, core->touched);
}

typedef struct Row {
    uint64_t id;
    uint64_t kind;
    size_t position;
    Reader fields;
} Row;

static int row_compare(const void *left, const void *right) {
    const Row *a = left, *b = right;

    if (a->id != b->id)
        return a->id < b->id ? -1 : 1;
    return a->position < b->position ? -1 : 1;
}

static bool record_load(Core *core, Row *row) {
    Record *record = record_allocate((RecordKind)row->kind, row->id);

    record->saved = true;
    types[record->kind]->describe(record, &(Fields){.core = core, .in = &row->fields});
    if (!row->fields.failed && record_enter(core, record))
        return true;
    record_release(record);
    return false;
}

/* Kind by kind and oldest first, so that references resolve and lists get their order back. */
bool records_load(Core *core, Reader input) {
    _cleanup_(buffer_deinit) Buffer table = {};
    size_t count = 0;

    for (; input.left > 0; count++) {
        Row row = {.position = count};
        row.kind = reader_number(&input);
        row.id = reader_number(&input);
        row.fields = reader_blob(&input);
        if (input.failed || row.kind >= RECORD_KINDS || row.id > INT64_MAX ||
            (row.id == 0) != (row.kind == RECORD_EPOCH))
            return false;
        buffer_put(&table, &row, sizeof(row));
    }
    if (count == 0)
        return false;

    Row *rows = (Row *)table.data;
    qsort(rows, count, sizeof(Row), row_compare);

    record_free(core, core->epoch);
    for (RecordKind kind = RECORD_EPOCH; kind < RECORD_KINDS; kind++)
        for (size_t i = 0; i < count; i++) {
            bool latest = i + 1 == count || rows[i + 1].id != rows[i].id;
            if (latest && rows[i].kind == kind && !record_load(core, &rows[i]))
                return false;
        }
    if (!core->epoch || core->epoch->last_id > INT64_MAX)
        return false;

    if (core->epoch->last_id < rows[count - 1].id)
        core->epoch->last_id = rows[count - 1].id;
    core->epoch->last_id += IDS_SKIPPED;
    record_touch(core, core->epoch);
    return true;
}
