/* Services as dictionaries. docs/operating.md lists the keys. */

#include "common/manifest/manifest.h"
#include "daemon/bus/host-socket.h"
#include "daemon/bus/notification-methods.h"
#include "daemon/bus/notification.h"
#include "daemon/bus/operator/describe-job.h"
#include "daemon/bus/operator/internal.h"
#include "daemon/bus/value.h"
#include "daemon/listen/listen.h"

#define ITEMS_MAX 100
#define HISTORY_MAX 5
/* An intent is shown whole up to this size. */
#define WHOLE_INTENT_MAX 4096

static const char *const intent_texts[] = {"action", "data", "type", "identifier"};

/* A bind's intent without its extras. */
static void describe_identity(Report *report, const Intent *intent) {
    Reader identity = buffer_reader(&intent->identity);

    for (size_t i = 0; i < ELEMENTS(intent_texts); i++)
        report_text(report, intent_texts[i], reader_text(&identity));
    if (identity.left > 0 && identity.left <= WHOLE_INTENT_MAX)
        report_texts(report, "categories", identity);
}

/* A later client of a binding shares its identity, but the extras are the first client's. */
void describe_intent(Report *report, const Intent *intent) {
    bool own = report_may_show(report, intent->uid);
    Reader content = buffer_reader(&intent->content);
    const char *key, *text;

    if (own && intent->content.size <= WHOLE_INTENT_MAX &&
        report_captured(report, "intent", &intent->content))
        return;
    report_open_dict(report, "intent");
    if (intent->identity.size > 0)
        describe_identity(report, intent);
    else
        while (value_take_text_entry(&content, &key, &text))
            report_text(report, key, text);
    report_close(report, "intent");
    if (own)
        report_count(report, "intent_abridged_from", intent->content.size);
}

static void describe_start(Report *report, const StartRecord *start) {
    report_open_dict(report, NULL);
    report_uint(report, "start_id", start->start_id);
    report_bool(report, "delivered", start->kept);
    report_uint(report, "attempts", start->attempts);
    report_uint(report, "redeliveries", start->redeliveries);
    if (start->intent) {
        report_uint(report, "uid", start->intent->uid);
        if (report_may_show(report, start->intent->uid))
            describe_intent(report, start->intent);
    }
    report_close(report, NULL);
}

static void describe_starts(Report *report, const Subject *subject, size_t max_items) {
    const ServiceRecord *record = subject->record;
    const QueueRecord *queue = core_find_queue(report->manager->core, subject_component(subject));
    const StartRecord *const lists[] = {record ? record->kept : NULL, record ? record->starts : NULL};
    size_t count = 0;

    report_open_list(report, "starts");
    for (size_t i = 0; i < ELEMENTS(lists); i++)
        LIST_EACH(service, start, lists[i])
            if (count++ < max_items && report_has_room(report))
                describe_start(report, start);

    size_t shown = count;
    for (int state = JOB_RUNNING; queue && state >= JOB_WAITING; state--)
        for (const JobRecord *job = queue->jobs[state].first;
             job && shown++ < max_items && report_has_room(report); job = job->list_next) {
            report_open_dict(report, NULL);
            describe_job_as_start(report, job);
            report_close(report, NULL);
        }
    report_close_counted(report, "starts", count + queue_count_waiting(queue) + queue_count_running(queue));
}

static void describe_connection(Report *report, const ConnectionRecord *connection) {
    const ClientRecord *client = connection->slot->client;

    report_open_dict(report, NULL);
    report_text(report, "client", client->name);
    report_uint(report, "uid", client->uid);
    report_int(report, "pid", client->pid);
    if (client->process) {
        report_text(report, "process", client->process->name);
        report_count(report, "process_id", client->process->record.id);
    }
    listeners_describe_client(report, client->name);
    report_uint(report, "flags", connection->flags);
    report_text(report, "state", slot_state_name(connection->slot->state));
    if (report_may_show(report, client->uid)) {
        report_text(report, "connection", connection->slot->name);
        report_text(report, "label", connection->label);
        describe_intent(report, connection->binding->intent);
    }
    report_close(report, NULL);
}

/* A client's first bind comes before anyone's second, so that one busy client cannot hide the others. */
static void describe_connections(Report *report, const ServiceRecord *record, size_t max_items) {
    size_t count = 0;

    report_open_list(report, "connections");
    for (int round = 0; round < 2; round++)
        for (const IntentBindRecord *binding = record->bindings; binding && count < max_items;
             binding = binding->hh.next)
            for (const AppBindRecord *app = binding->apps; app && count < max_items; app = app->binding_next)
                for (const ConnectionRecord *connection = round ? app->connections->app_next
                                                                : app->connections;
                     connection && count < max_items; connection = round ? connection->app_next : NULL) {
                    describe_connection(report, connection);
                    count = report_has_room(report) ? count + 1 : max_items;
                }
    report_close_counted(report, "connections", record->connections);
}

static void describe_basics(Report *report, const Subject *subject) {
    const ServiceRecord *record = subject->record;
    const ProcessRecord *host = subject_host(subject);

    report_text(report, "component", subject_component(subject));
    report_path(report, "path", subject_path(subject));
    report_text(report, "state", subject_state(subject));
    report_bool(report, "enabled", subject_enabled(report->manager, subject));
    report_bool(report, "started", subject_started(report->manager, subject));
    describe_job_counts(report, subject_component(subject));
    report_text(report, "label", subject->info ? subject->info->label : NULL);
    report_text(report, "permission", subject->info ? subject->info->permission : NULL);
    if (!subject->info)
        report_bool(report, "removed", true);
    if (record && record->per_user)
        report_uint(report, "owner", record->owner);
    if (record && record->foreground)
        report_bool(report, "foreground", true);
    if (host) {
        pid_t main_pid = host_socket_main_pid(report->manager->hosts, host->record.id);

        if (main_pid > 0)
            report_int(report, "main_pid", main_pid);
        report_int(report, "pid", host->identity.pid);
        report_count(report, "process_id", host->record.id);
    }
}

void describe_service_briefly(Report *report, const Subject *subject) {
    describe_basics(report, subject);
    report_count(report, "connections_total", subject->record ? subject->record->connections : 0);
}

static void describe_notification(Report *report, const ServiceRecord *record) {
    _cleanup_(notification_deinit) Notification notification = {};

    if (!notification_is_visible(report->reader, record) ||
        notification_of_service(report->manager->bus, record, &notification) < 0)
        return;

    /* To open it is work, however little of it is shown. */
    report->bytes += record->notification.size;
    report_open_dict(report, "notification");
    report_uint(report, "id", record->notification_id);
    report_text(report, "title", notification.title);
    report_text(report, "text", notification.text);
    if (notification.has_progress)
        report_int(report, "progress", notification.progress);
    report_close(report, "notification");
}

void describe_service_record(Report *report, const Subject *subject, size_t max_items) {
    static const char *const modes[] = {
        [START_STICKY_COMPATIBILITY] = "sticky-compatibility",
        [START_STICKY] = "sticky",
        [START_NOT_STICKY] = "not-sticky",
        [START_REDELIVER_INTENT] = "redeliver-intent",
    };
    const ServiceRecord *record = subject->record;

    describe_basics(report, subject);
    if (record || subject_started(report->manager, subject))
        describe_starts(report, subject, max_items);
    if (!record)
        return;

    if (record->started) {
        report_uint(report, "started_by", record->started_by);
        report_text(report, "start_mode",
                    (size_t)record->mode < ELEMENTS(modes) ? modes[record->mode] : NULL);
    }
    report_uint(report, "last_start_id",
                record->per_user ? 0 : core_last_start_id(report->manager->core, record->component));
    report_uint(report, "deaths", record->deaths);
    report_time(report, "up_usec", record->up_since);
    report_time(report, "last_request_usec", record->last_request);
    report_time(report, "restart_usec", record->restart_at);
    report_time(report, "linger_usec", record->linger_until);
    report_time(report, "foreground_deadline_usec", record->foreground_deadline);
    describe_notification(report, record);
    describe_connections(report, record, max_items);
}

static void describe_manifest(Report *report, const ServiceInfo *info) {
    report_text(report, "manifest", info->package->file);
    report_text(report, "runtime", runtime_name(info->package->runtime));
    report_text(report, "unit", info->package->unit);
    report_bool(report, "exported", info->exported);
    report_bool(report, "autostart", info->autostart);
    report_bool(report, "overridden",
                overrides_get(report->manager->overrides, info->spec.component) != OVERRIDE_NONE);
    listeners_describe_service(report, info);
}

static void describe_instances(Report *report, const ServiceSpec *spec) {
    size_t count = 0;

    report_open_list(report, "instances");
    TABLE_EACH(record, report->manager->core->services)
        if (record->per_user && streq(record->spec.component, spec->component) && count++ < ITEMS_MAX) {
            Subject instance = subject_of_record(report->manager, record);

            report_open_dict(report, NULL);
            describe_service_briefly(report, &instance);
            report_close(report, NULL);
        }
    report_close_counted(report, "instances", count);
}

/* An isolated service has the exits of all its instances. Any other has those of its process's name. */
static bool is_about(const HistoryRecord *entry, const Subject *subject) {
    const ServiceSpec *spec = subject_spec(subject);
    const char *key = subject->record ? subject->record->key : spec->component;
    size_t length = strlen(key);

    if (entry->start_id)
        return streq(entry->name, key);
    /* The end of a host that was only cached is not why any service died. */
    if (entry->cause == EXIT_UNUSED)
        return false;
    if (!entry->service_key)
        return !spec->isolated && streq(entry->name, spec->process);
    return strncmp(entry->service_key, key, length) == 0 &&
           (entry->service_key[length] == '\0' || entry->service_key[length] == ':');
}

/* Newest first. */
static void describe_latest(Report *report, const char *key, const HistoryRecord *list,
                            const Subject *subject) {
    size_t count = 0;

    report_open_list(report, key);
    for (const HistoryRecord *entry = list ? list->package_prev : NULL; entry;
         entry = entry == list ? NULL : entry->package_prev) {
        if (is_about(entry, subject) && count++ < HISTORY_MAX) {
            report_open_dict(report, NULL);
            describe_history(report, entry);
            report_close(report, NULL);
        }
    }
    report_close_counted(report, key, count);
}

void describe_service(Report *report, const Subject *subject) {
    const ServiceSpec *spec = subject_spec(subject);
    const ServiceRecord *record = subject->record;
    const char *instance = strchr(subject_component(subject), ':');
    const History *history = core_find_history(report->manager->core, spec->package);
    _free_ char *process = xasprintf("%s%s", spec->process, instance ?: "");

    describe_service_record(report, subject, ITEMS_MAX);
    report_text(report, "package", spec->package);
    report_text(report, "process_name", process);
    report_uint(report, "uid", spec->uid);
    report_bool(report, "isolated", spec->isolated);
    if (subject->info)
        describe_manifest(report, subject->info);
    if (record && record->process) {
        report_open_dict(report, "process");
        describe_process(report, record->process, true);
        report_close(report, "process");
    }
    if (spec->isolated && !instance)
        describe_instances(report, spec);
    describe_work(report, subject->info ? &subject->info->spec : spec);
    describe_failure(report, spec);
    describe_latest(report, "exits", history ? history->exits : NULL, subject);
    describe_latest(report, "given_up", history ? history->given_up : NULL, subject);
}
