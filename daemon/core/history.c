/* Each package's latest exits and given-up starts. */

#include "daemon/core/internal.h"

History *core_find_history(const Core *core, const char *package) {
    History *history;

    HASH_FIND_STR(core->histories, package, history);
    return history;
}

static HistoryRecord **list_of(History *history, const HistoryRecord *entry) {
    return entry->start_id ? &history->given_up : &history->exits;
}

static void history_describe(void *record, Fields *fields) {
    HistoryRecord *entry = record;

    field_text(fields, &entry->package);
    field_text(fields, &entry->name);
    FIELD_NUMBER(fields, entry->start_id);
    FIELD_NUMBER(fields, entry->uid);
    FIELD_NUMBER(fields, entry->time);
    field_text(fields, &entry->reason);
    FIELD_NUMBER(fields, entry->cause);
    FIELD_NUMBER(fields, entry->pid);
    FIELD_NUMBER(fields, entry->code);
    FIELD_NUMBER(fields, entry->status);
    FIELD_NUMBER(fields, entry->importance);
    field_text(fields, &entry->output);
    field_text(fields, &entry->service_key);
    FIELD_NUMBER(fields, entry->job_id);
}

static bool history_link(Core *core, void *record) {
    HistoryRecord *entry = record;

    if (!entry->package || !entry->name || !entry->reason || entry->cause >= EXIT_CAUSES)
        return false;

    History *history = core_find_history(core, entry->package);
    if (!history) {
        history = NEW(History);
        history->package = xstrdup(entry->package);
        HASH_ADD_KEYPTR(hh, core->histories, history->package, strlen(history->package), history);
    }
    HistoryRecord **list = list_of(history, entry);
    LIST_ADD(package, *list, entry);
    return true;
}

static void history_unlink(Core *core, void *record) {
    HistoryRecord *entry = record;
    History *history = core_find_history(core, entry->package);
    HistoryRecord **list = list_of(history, entry);

    LIST_DROP(package, *list, entry);
    if (!history->exits && !history->given_up) {
        HASH_DELETE(hh, core->histories, history);
        free(history->package);
        free(history);
    }
}

const RecordType history_type = {sizeof(HistoryRecord), history_describe, history_link, history_unlink};

/* Routine ends make room before crashes do, so that they cannot push out what an operator is looking for. */
static HistoryRecord *least_telling(HistoryRecord *list, const HistoryRecord *newest) {
    LIST_EACH(package, entry, list)
        if (entry != newest && entry->start_id == 0 && entry->cause == EXIT_UNUSED)
            return entry;
    return list;
}

static void history_add(Core *core, HistoryRecord *entry, const char *package, const char *name,
                        const char *reason) {
    uint64_t count = 0;

    entry->package = xstrdup(package);
    entry->name = xstrdup(name);
    entry->reason = xstrdup(reason);
    entry->time = core->now;
    record_link(core, entry);

    HistoryRecord **list = list_of(core_find_history(core, package), entry);
    LIST_EACH(package, older, *list)
        count++;
    for (; count > core->settings.exits_per_package; count--)
        record_free(core, least_telling(*list, entry));
}

static HistoryRecord *exit_new(Core *core, const ProcessRecord *process, const HostExit *exit,
                               ExitCause cause) {
    HistoryRecord *entry = record_new(core, RECORD_HISTORY);

    entry->uid = process->package_uid;
    entry->cause = cause;
    entry->pid = process->identity.pid;
    entry->code = exit->code;
    entry->status = exit->status;
    entry->importance = process->importance;
    text_set(&entry->service_key, process->service_key);
    if (exit->output) {
        size_t length = strlen(exit->output);
        entry->output = text_clip(exit->output + (length > REASON_MAX ? length - REASON_MAX : 0), REASON_MAX);
    }
    return entry;
}

void history_add_exit(Core *core, const ProcessRecord *process, const HostExit *exit, ExitCause cause,
                      const char *reason) {
    history_add(core, exit_new(core, process, exit, cause), process->package, process->name, reason);
}

void history_add_attempt(Core *core, const JobRecord *job, const JobReport *report, ExitCause cause,
                         const char *reason) {
    const ProcessRecord *process = job->service->process;
    HistoryRecord *entry = exit_new(core, process, &report->exit, cause);

    entry->pid = report->pid ?: entry->pid;
    entry->job_id = job->id;
    history_add(core, entry, process->package, process->name, reason);
}

void history_add_failed_job(Core *core, const JobRecord *job) {
    HistoryRecord *entry = record_new(core, RECORD_HISTORY);

    entry->start_id = job->start_id;
    entry->uid = job->uid;
    entry->job_id = job->id;
    history_add(core, entry, job->queue->spec.package, job->queue->spec.component, job->error);
}

void history_add_given_up(Core *core, const StartRecord *start, const char *reason) {
    HistoryRecord *entry = record_new(core, RECORD_HISTORY);

    entry->start_id = start->start_id;
    entry->uid = start->intent ? start->intent->uid : 0;
    history_add(core, entry, start->service->spec.package, start->service->component, reason);
}
