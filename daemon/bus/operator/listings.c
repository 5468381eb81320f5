/* The manager's methods that describe the records. A list comes a page at a time, with its total. */

#include "daemon/bus/operator/internal.h"

#define PAGE_BYTES (256 << 10)
#define DESCRIPTION_BYTES (1 << 20)
#define DUMP_BYTES (1 << 20)
#define ADMINISTRATOR_DUMP_BYTES (8 << 20)
#define DUMP_ITEMS_MAX 1000
/* Each costs some reading in /proc or in its cgroup. */
#define PROCESSES_PER_PAGE 16

typedef struct Query {
    Report report;
    uint32_t offset; /* of the first item that is wanted */
    uint32_t total;
} Query;

static void query_deinit(Query *query) {
    report_deinit(&query->report);
}

static int query_begin(Query *query, Operator *op, sd_bus_message *call, size_t max_bytes,
                       sd_bus_error *error) {
    query->report =
        (Report){.manager = op->bus->manager, .reader = peer_of(op->bus, call), .max_bytes = max_bytes};

    int r = meter_call(op, error);
    return r < 0 ? r : sd_bus_message_new_method_return(call, &query->report.message);
}

static int query_send(Query *query) {
    int r = query->report.result;

    if (r >= 0)
        r = sd_bus_send(NULL, query->report.message, NULL);
    return r < 0 ? r : 1;
}

static int page_begin(Query *query, Operator *op, sd_bus_message *call, sd_bus_error *error) {
    int r = sd_bus_message_read(call, "u", &query->offset);

    if (r >= 0)
        r = query_begin(query, op, call, PAGE_BYTES, error);
    if (r >= 0)
        report_open_list(&query->report, NULL);
    return r;
}

/* Counts an item. If it is on the page, opens its dictionary and returns true. */
static bool item_begin(Query *query) {
    if (query->total++ < query->offset || !report_has_room(&query->report))
        return false;
    report_open_dict(&query->report, NULL);
    return true;
}

static int page_send(Query *query) {
    report_close(&query->report, NULL);
    report_uint(&query->report, NULL, query->total);
    return query_send(query);
}

static bool list_service(const Subject *subject, void *userdata) {
    Query *query = userdata;

    if (item_begin(query)) {
        describe_service_briefly(&query->report, subject);
        report_close(&query->report, NULL);
    }
    return true;
}

int method_list_services(sd_bus_message *call, void *userdata, sd_bus_error *error) {
    _cleanup_(query_deinit) Query query = {};

    int r = page_begin(&query, userdata, call, error);
    if (r < 0)
        return r;
    subjects_visit(query.report.manager, list_service, &query);
    return page_send(&query);
}

static void list_processes(Query *query, bool with_memory) {
    LIST_EACH(all, process, query->report.manager->core->processes)
        if (with_memory && query->total >= (uint64_t)query->offset + PROCESSES_PER_PAGE) {
            query->total++;
        } else if (item_begin(query)) {
            describe_process(&query->report, process, with_memory);
            report_close(&query->report, NULL);
        }
}

int method_list_processes(sd_bus_message *call, void *userdata, sd_bus_error *error) {
    _cleanup_(query_deinit) Query query = {};

    int r = page_begin(&query, userdata, call, error);
    if (r < 0)
        return r;
    list_processes(&query, true);
    return page_send(&query);
}

static void list_history(Query *query, const char *package, bool exits) {
    TABLE_EACH(history, query->report.manager->core->histories)
        if (package[0] == '\0' || streq(history->package, package))
            LIST_EACH(package, entry, exits ? history->exits : history->given_up)
                if (item_begin(query)) {
                    describe_history(&query->report, entry);
                    report_close(&query->report, NULL);
                }
}

static int answer_history(Operator *op, sd_bus_message *call, bool exits, sd_bus_error *error) {
    _cleanup_(query_deinit) Query query = {};
    const Manager *manager = op->bus->manager;
    const char *package;

    int r = sd_bus_message_read(call, "s", &package);
    if (r >= 0)
        r = page_begin(&query, op, call, error);
    if (r < 0)
        return r;
    if (package[0] != '\0' && !core_find_history(manager->core, package) &&
        !registry_package(manager->registry, package))
        return error_set(error, ERROR_NO_SUCH_SERVICE, "There is no package \"%.255s\"", package);
    list_history(&query, package, exits);
    return page_send(&query);
}

int method_list_exits(sd_bus_message *call, void *userdata, sd_bus_error *error) {
    return answer_history(userdata, call, true, error);
}

int method_list_given_up(sd_bus_message *call, void *userdata, sd_bus_error *error) {
    return answer_history(userdata, call, false, error);
}

/* A message may quote a file that the reader cannot open. */
static void list_problems(Query *query) {
    Report *report = &query->report;

    for (int fatal = 1; fatal >= 0; fatal--) {
        size_t count;
        const Problem *problems =
            (fatal ? registry_problems : registry_warnings)(report->manager->registry, &count);

        for (size_t i = 0; i < count; i++)
            if (item_begin(query)) {
                report_text(report, "file", problems[i].file);
                report_bool(report, "loaded", !fatal);
                if (peer_is_administrator(report->reader))
                    report_text(report, "message", problems[i].message);
                report_close(report, NULL);
            }
    }
}

int method_list_problems(sd_bus_message *call, void *userdata, sd_bus_error *error) {
    _cleanup_(query_deinit) Query query = {};

    int r = page_begin(&query, userdata, call, error);
    if (r < 0)
        return r;
    list_problems(&query);
    return page_send(&query);
}

static int read_subject(const Operator *op, sd_bus_message *call, Subject *subject, sd_bus_error *error) {
    const char *name;

    int r = sd_bus_message_read(call, "s", &name);
    if (r >= 0 && !subject_find(op->bus->manager, name, operator_caller(op), subject))
        return error_set(error, ERROR_NO_SUCH_SERVICE, "There is no service \"%.255s\"", name);
    return r;
}

int method_get_service(sd_bus_message *call, void *userdata, sd_bus_error *error) {
    Subject subject;

    int r = read_subject(userdata, call, &subject, error);
    if (r < 0)
        return r;

    _free_ char *path = subject_path(&subject);
    return sd_bus_reply_method_return(call, "o", path);
}

int method_describe_service(sd_bus_message *call, void *userdata, sd_bus_error *error) {
    _cleanup_(query_deinit) Query query = {};
    Subject subject;

    int r = read_subject(userdata, call, &subject, error);
    if (r >= 0)
        r = query_begin(&query, userdata, call, DESCRIPTION_BYTES, error);
    if (r < 0)
        return r;
    report_open_dict(&query.report, NULL);
    describe_service(&query.report, &subject);
    report_close(&query.report, NULL);
    return query_send(&query);
}

static void dump_processes(Query *query) {
    list_processes(query, false);
}

static void dump_services(Query *query) {
    const Manager *manager = query->report.manager;
    const ServiceRecord *const tables[] = {manager->core->services, manager->core->destroying};

    for (size_t i = 0; i < ELEMENTS(tables); i++)
        TABLE_EACH(record, tables[i])
            if (item_begin(query)) {
                Subject subject = subject_of_record(manager, record);

                describe_service_record(&query->report, &subject, DUMP_ITEMS_MAX);
                report_close(&query->report, NULL);
            }
}

static void dump_clients(Query *query) {
    Report *report = &query->report;

    TABLE_EACH(client, report->manager->core->clients)
        if (item_begin(query)) {
            report_text(report, "client", client->name);
            report_uint(report, "uid", client->uid);
            report_int(report, "pid", client->pid);
            report_count(report, "binds", client->binds);
            if (client->process)
                report_count(report, "process_id", client->process->record.id);
            else
                report_uint(report, "importance", client->importance);
            report_close(report, NULL);
        }
}

static void dump_users(Query *query) {
    Report *report = &query->report;

    TABLE_EACH(usage, report->manager->core->usages)
        if (report_may_show(report, usage->uid) && item_begin(query)) {
            report_uint(report, "uid", usage->uid);
            report_count(report, "bytes", usage->bytes);
            report_count(report, "binds", usage->binds);
            report_count(report, "instances", usage->instances);
            report_close(report, NULL);
        }
}

static void dump_exits(Query *query) {
    list_history(query, "", true);
}

static void dump_given_up(Query *query) {
    list_history(query, "", false);
}

int method_dump(sd_bus_message *call, void *userdata, sd_bus_error *error) {
    /* Each part may fill the reply up to so many eighths, so that none crowds out the next. */
    static const struct {
        const char *key;
        void (*write)(Query *query);
        size_t eighths;
    } parts[] = {
        {"processes", dump_processes, 2}, {"users", dump_users, 3},       {"clients", dump_clients, 3},
        {"problems", list_problems, 4},   {"given_up", dump_given_up, 4}, {"exits", dump_exits, 5},
        {"services", dump_services, 8},
    };
    _cleanup_(query_deinit) Query query = {};
    Report *report = &query.report;

    int r = query_begin(&query, userdata, call, 0, error);
    if (r < 0)
        return r;

    size_t budget = peer_is_administrator(report->reader) ? ADMINISTRATOR_DUMP_BYTES : DUMP_BYTES;
    report_open_dict(report, NULL);
    report_bool(report, "stopping", report->manager->core->stopping);
    report_bool(report, "restarts_held", report->manager->core->restarts_held);
    for (size_t i = 0; i < ELEMENTS(parts); i++) {
        report->max_bytes = budget / 8 * parts[i].eighths;
        query.total = 0;
        report_open_list(report, parts[i].key);
        parts[i].write(&query);
        report_close_counted(report, parts[i].key, query.total);
    }
    report_close(report, NULL);
    return query_send(&query);
}
