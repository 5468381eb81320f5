/* The outbox. A signal is saved with the change that causes it, so a kill between the two cannot lose it. */

#include "daemon/core/internal.h"

static void signal_describe(void *record, Fields *fields) {
    SignalRecord *signal = record;

    FIELD_NUMBER(fields, signal->kind);
    field_text(fields, &signal->client);
    FIELD_NUMBER(fields, signal->sequence);
    field_text(fields, &signal->connection);
    field_text(fields, &signal->component);
    field_text(fields, &signal->bus_name);
    field_text(fields, &signal->path);
    FIELD_NUMBER(fields, signal->binding);
    field_text(fields, &signal->reason);
}

static bool signal_link(Core *core, void *record) {
    SignalRecord *signal = record;

    if (signal->kind >= SIGNAL_KINDS || !signal->client || !signal->connection || !signal->component ||
        (signal->kind == SIGNAL_CONNECTED && (!signal->bus_name || !signal->path)))
        return false;
    LIST_ADD(outbox, core->outbox, signal);
    core->unannounced = core->unannounced ?: signal;
    return true;
}

static void signal_unlink(Core *core, void *record) {
    SignalRecord *signal = record;

    if (core->unannounced == signal)
        core->unannounced = signal->outbox_next;
    LIST_DROP(outbox, core->outbox, signal);
}

const RecordType signal_type = {sizeof(SignalRecord), signal_describe, signal_link, signal_unlink};

void signal_queue(Core *core, const SlotRecord *slot, SignalKind kind, const char *reason) {
    SignalRecord *signal = record_new(core, RECORD_SIGNAL);

    record_touch(core, slot->client);
    signal->kind = kind;
    signal->client = xstrdup(slot->client->name);
    signal->sequence = ++slot->client->sequence;
    signal->connection = xstrdup(slot->name);
    signal->component = xstrdup(slot->component);
    signal->reason = xstrdup(reason);
    if (kind == SIGNAL_CONNECTED) {
        signal->bus_name = xstrdup(slot->bus_name);
        signal->path = xstrdup(slot->path);
        signal->binding = slot->binding;
    }
    record_link(core, signal);
}
