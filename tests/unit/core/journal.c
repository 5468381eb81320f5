#include "tests/unit/core/journal.h"

#include <inttypes.h>
#include <stdio.h>

#include "common/base/alloc.h"

#define SAVES_MAX (64 << 10)

struct JournalRow {
    uint64_t id;
    int kind;
    Buffer fields;
    UT_hash_handle hh;
};

static void row_free(Journal *journal, JournalRow *row) {
    HASH_DEL(journal->rows, row);
    buffer_deinit(&row->fields);
    free(row);
}

void journal_deinit(Journal *journal) {
    while (journal->rows)
        row_free(journal, journal->rows);
    buffer_deinit(&journal->saves);
}

static JournalRow *row_find(const Journal *journal, uint64_t id) {
    JournalRow *row;

    HASH_FIND(hh, journal->rows, &id, sizeof(id), row);
    return row;
}

int journal_save(Journal *journal, Core *core) {
    _cleanup_(buffer_deinit) Buffer save = {};
    bool whole = journal->lost || journal->saves.size == 0 || journal->saves.size > SAVES_MAX;

    core_save(core, &save, whole);
    journal->lost = journal->error < 0;
    if (journal->lost)
        return journal->error;
    if (whole)
        journal_deinit(journal);
    buffer_put(&journal->saves, save.data, save.size);

    for (Reader reader = buffer_reader(&save); reader.left > 0;) {
        int kind = (int)reader_number(&reader);
        uint64_t id = reader_number(&reader);
        Reader fields = reader_blob(&reader);
        JournalRow *row = row_find(journal, id);

        if (row)
            row_free(journal, row);
        if (kind == RECORD_GONE)
            continue;
        row = NEW(JournalRow);
        row->id = id;
        row->kind = kind;
        buffer_put(&row->fields, fields.at, fields.left);
        HASH_ADD(hh, journal->rows, id, sizeof(id), row);
    }
    return 0;
}

int journal_find_unsaved(const Journal *journal, Core *core) {
    _cleanup_(buffer_deinit) Buffer save = {};

    if (core->touched)
        return (int)core->touched->kind;
    core_save(core, &save, true);

    for (Reader reader = buffer_reader(&save); reader.left > 0;) {
        int kind = (int)reader_number(&reader);
        const JournalRow *row = row_find(journal, reader_number(&reader));
        Reader fields = reader_blob(&reader);

        if (!row || row->kind != kind)
            return kind;
        /* The epoch's last id lags on purpose. */
        if (kind != RECORD_EPOCH &&
            (row->fields.size != fields.left || memcmp(row->fields.data, fields.at, fields.left) != 0))
            return kind;
    }
    return HASH_COUNT(journal->rows) == HASH_COUNT(core->records) ? -1 : RECORD_GONE;
}

#define NUMBER(value) fprintf(out, " %s=%" PRIu64, #value, (uint64_t)(value))
#define TEXT(value) fprintf(out, " %s=%s", #value, (value) ?: "(none)")
#define BYTES(value) \
    fprintf(out, " %s=%.*s", #value, (int)(value).size, (value).size ? (const char *)(value).data : "")
#define LINK(value) NUMBER((value) ? (value)->record.id : 0)
#define ORDER(name, head)       \
    LIST_EACH(name, item, head) \
    fprintf(out, " %s:%" PRIu64, #head, item->record.id)

/* A rebuild forgets a host whose pid it never learnt. */
static const ProcessRecord *spawned(const ProcessRecord *process) {
    return process && process->identity.pid != 0 ? process : NULL;
}

static void portray_intent(FILE *out, const Intent *intent) {
    NUMBER(intent->uid), BYTES(intent->identity), BYTES(intent->content), NUMBER(intent->refs);
}

static void portray_process(FILE *out, const ProcessRecord *process) {
    TEXT(process->name), TEXT(process->package), TEXT(process->token), NUMBER(process->package_uid);
    NUMBER(process->state), NUMBER(process->isolated), NUMBER(process->shared), NUMBER(process->stale);
    NUMBER(process->seen_on_bus), NUMBER(process->identity.pid), NUMBER(process->identity.uid);
    NUMBER(process->identity.start_time), NUMBER(process->identity.family_id), NUMBER(process->attached_pid);
    NUMBER(process->launched_at), NUMBER(process->cached_at), NUMBER(process->answered);
    NUMBER(process->cause), TEXT(process->cause_text), TEXT(process->service_key);
    ORDER(process, process->callbacks);
}

static void portray_client(FILE *out, const ClientRecord *client) {
    TEXT(client->name), NUMBER(client->uid), NUMBER(client->pid), LINK(client->process);
    NUMBER(client->importance), NUMBER(client->sequence), NUMBER(client->binds);
    NUMBER(HASH_COUNT(client->connections));
}

static void portray_spec(FILE *out, const ServiceSpec *spec) {
    TEXT(spec->component), TEXT(spec->package), TEXT(spec->process), NUMBER(spec->uid),
        NUMBER(spec->isolated);
    NUMBER(spec->may_foreground), NUMBER(spec->linger), NUMBER(spec->timeout), NUMBER(spec->start_timeout);
    NUMBER(spec->foreground_timeout), NUMBER(spec->restart_delay), NUMBER(spec->restart_max_delay);
    NUMBER(spec->restart_reset), NUMBER(spec->restart_limit);
    NUMBER(spec->work.enabled), NUMBER(spec->work.takes_turns), NUMBER(spec->work.attempts);
    NUMBER(spec->work.workers), NUMBER(spec->work.ordered), NUMBER(spec->work.persistent);
    NUMBER(spec->work.conditions), NUMBER(spec->work.stop_timeout);
}

static void portray_service(FILE *out, const ServiceRecord *service) {
    portray_spec(out, &service->spec);
    NUMBER(service->working);
    ORDER(service, service->jobs);
    TEXT(service->key), NUMBER(service->state), LINK(spawned(service->process)), NUMBER(service->incarnation);
    NUMBER(service->up_since), NUMBER(service->has_run), NUMBER(service->started),
        NUMBER(service->started_by);
    NUMBER(service->last_start_id), NUMBER(service->last_returned_id), NUMBER(service->mode),
        NUMBER(service->deaths);
    NUMBER(service->create_deaths), NUMBER(service->last_request), NUMBER(service->idle);
    NUMBER(service->restart_at), NUMBER(service->linger_until), NUMBER(service->foreground);
    NUMBER(service->foreground_deadline != USEC_NEVER), NUMBER(service->notification_id);
    BYTES(service->notification), NUMBER(service->connections), NUMBER(service->auto_connections);
    ORDER(service, service->starts);
    ORDER(service, service->kept);
}

static void portray_start(FILE *out, const StartRecord *start) {
    LINK(start->service), NUMBER(start->start_id), LINK(start->intent), NUMBER(start->foreground);
    NUMBER(start->attempts), NUMBER(start->redeliveries), NUMBER(start->undone);
}

static void portray_binding(FILE *out, const IntentBindRecord *binding) {
    LINK(binding->service), LINK(binding->intent), NUMBER(binding->phase), NUMBER(binding->number);
    TEXT(binding->bus_name), TEXT(binding->path), NUMBER(binding->published);
}

static void portray_slot(FILE *out, const SlotRecord *slot) {
    LINK(slot->client), TEXT(slot->name), TEXT(slot->component), NUMBER(slot->state), TEXT(slot->bus_name);
    TEXT(slot->path), NUMBER(slot->binding), TEXT(slot->reason);
    ORDER(slot, slot->connections);
}

static void portray_connection(FILE *out, const ConnectionRecord *connection) {
    LINK(connection->binding), NUMBER(connection->flags), TEXT(connection->label),
        NUMBER(connection->offered);
    NUMBER(connection->loan->count), NUMBER(connection->loan->importance);
}

static void portray_callback(FILE *out, const CallbackRecord *callback) {
    NUMBER(callback->kind), TEXT(callback->component), NUMBER(callback->incarnation),
        NUMBER(callback->binding);
    LINK(callback->intent), NUMBER(callback->start_id), NUMBER(callback->flags), NUMBER(callback->timeout);
    NUMBER(callback->job_id), NUMBER(callback->attempt), NUMBER(callback->workers);
}

static void portray_signal(FILE *out, const SignalRecord *signal) {
    NUMBER(signal->kind), TEXT(signal->client), NUMBER(signal->sequence), TEXT(signal->connection);
    TEXT(signal->component), TEXT(signal->bus_name), TEXT(signal->path), NUMBER(signal->binding);
    TEXT(signal->reason), LINK(signal->outbox_next);
}

static void portray_history(FILE *out, const HistoryRecord *entry) {
    TEXT(entry->package), TEXT(entry->name), NUMBER(entry->start_id), NUMBER(entry->uid), NUMBER(entry->time);
    TEXT(entry->reason), NUMBER(entry->cause), NUMBER(entry->pid), NUMBER(entry->code), NUMBER(entry->status);
    NUMBER(entry->importance), TEXT(entry->output), TEXT(entry->service_key), LINK(entry->package_next);
    NUMBER(entry->job_id);
}

static void portray_queue(FILE *out, const QueueRecord *queue) {
    portray_spec(out, &queue->spec);
    NUMBER(queue->last_start_id), NUMBER(queue->launch_failures), NUMBER(queue->held_until);
    TEXT(queue->launch_error), NUMBER(queue->on_disk), NUMBER(queue->horizon.time), NUMBER(queue->horizon.id);
    ORDER(list, queue->ending.first);
    for (JobState state = JOB_WAITING; state < JOB_STATES; state++) {
        NUMBER(queue->jobs[state].count), NUMBER(queue->jobs[state].bytes);
        ORDER(list, queue->jobs[state].first);
    }
}

/* The time that a job has to stop begins anew after a rebuild. */
static void portray_job(FILE *out, const JobRecord *job) {
    NUMBER(job->id), NUMBER(job->uid), NUMBER(job->start_id), NUMBER(job->state), NUMBER(job->persistent);
    NUMBER(job->foreground), TEXT(job->unique), NUMBER(job->turn), NUMBER(job->due), NUMBER(job->attempts);
    NUMBER(job->deferrals), NUMBER(job->repeated), NUMBER(job->alone), NUMBER(job->last_attempt);
    NUMBER(job->stop), NUMBER(job->submitted), NUMBER(job->started), NUMBER(job->finished), TEXT(job->error);
    BYTES(job->result), LINK(job->queue), LINK(job->intent), NUMBER(job->ended_at), NUMBER(job->reported);
    LINK(job->service), NUMBER(job->run), NUMBER(job->phase), NUMBER(job->stop ? 0 : job->deadline);
    NUMBER(job->progress), TEXT(job->progress_text), NUMBER(job->key.size);
}

static void portray(FILE *out, const void *record, RecordKind kind) {
    switch (kind) {
    case RECORD_EPOCH:
        TEXT(((const EpochRecord *)record)->bus_id);
        break;
    case RECORD_INTENT:
        portray_intent(out, record);
        break;
    case RECORD_PROCESS:
        portray_process(out, record);
        break;
    case RECORD_CLIENT:
        portray_client(out, record);
        break;
    case RECORD_SERVICE:
        portray_service(out, record);
        break;
    case RECORD_START:
        portray_start(out, record);
        break;
    case RECORD_BINDING:
        portray_binding(out, record);
        break;
    case RECORD_SLOT:
        portray_slot(out, record);
        break;
    case RECORD_CONNECTION:
        portray_connection(out, record);
        break;
    case RECORD_CALLBACK:
        portray_callback(out, record);
        break;
    case RECORD_SIGNAL:
        portray_signal(out, record);
        break;
    case RECORD_HISTORY:
        portray_history(out, record);
        break;
    case RECORD_AUTOSTART:
        TEXT(((const AutostartRecord *)record)->component);
        break;
    case RECORD_QUEUE:
        portray_queue(out, record);
        break;
    case RECORD_JOB:
        portray_job(out, record);
        break;
    case RECORD_GONE:
    case RECORD_KINDS:
        abort();
    }
}

static int compare_ids(const void *left, const void *right) {
    const Record *a = *(const Record *const *)left, *b = *(const Record *const *)right;

    return (a->id > b->id) - (a->id < b->id);
}

char *core_portrait(const Core *core) {
    _free_ const Record **records = xcalloc(HASH_COUNT(core->records), sizeof(Record *));
    size_t count = 0, size;
    uint64_t bytes = 0, binds = 0, instances = 0;
    char *text;
    FILE *out = open_memstream(&text, &size);

    TABLE_EACH(record, core->records)
        if (record->kind != RECORD_PROCESS || spawned((const ProcessRecord *)record))
            records[count++] = record;
    qsort(records, count, sizeof(Record *), compare_ids);
    for (size_t i = 0; i < count; i++) {
        fprintf(out, "%" PRIu64 ":", records[i]->id);
        portray(out, records[i], records[i]->kind);
        fputc('\n', out);
    }

    /* Sums, since the table has no order; weighted, so that they tell whose the charge is. */
    TABLE_EACH(usage, core->usages) {
        bytes += usage->bytes * (usage->uid + 1);
        binds += usage->binds * (usage->uid + 1);
        instances += usage->instances * (usage->uid + 1);
    }
    NUMBER(bytes), NUMBER(binds), NUMBER(instances), NUMBER(HASH_COUNT(core->apps));
    ORDER(cached, core->cached);
    fclose(out);
    return text;
}
