/* list, ps and dump. */

#include "client/activityctl/table.h"
#include "client/activityctl/units.h"
#include "client/activityctl/verbs.h"

Colour state_colour(const char *state) {
    if (streq(state, "running"))
        return GREEN;
    if (streq(state, "restarting") || streq(state, "dying"))
        return RED;
    return streq(state, "inactive") || streq(state, "cached") ? PLAIN : YELLOW;
}

const char *own_label(json_object *service) {
    return streq(basename(without_instance(field_text(service, "component"))), field_text(service, "label"))
               ? ""
               : shown(service, "label");
}

static bool is_wanted(json_object *service) {
    if (options.active && streq(field_text(service, "state"), "inactive") &&
        field_number(service, "jobs_waiting") == 0)
        return false;
    STRV_EACH(name, options.words.items)
        if (service_matches(*name, service))
            return true;
    return options.words.count == 0;
}

static const char *job_counts(json_object *service) {
    int64_t running = field_number(service, "jobs_running"), waiting = field_number(service, "jobs_waiting");

    return joined(running ? format("running:%s", shown(service, "jobs_running")) : "", ",",
                  waiting ? format("waiting:%s", shown(service, "jobs_waiting")) : "");
}

static const char *held_by(json_object *service) {
    int64_t connections = field_number(service, "connections_total");
    const char *text = job_counts(service);

    if (!text[0] && field_is_set(service, "started"))
        text = "started";
    text = joined(text, ",", field_is_set(service, "foreground") ? "foreground" : "");
    return joined(text, ",", connections ? format("bound:%s", field_text(service, "connections_total")) : "");
}

int verb_list(void) {
    _json_ json_object *all = remote_list("ListServices", NULL), *wanted = json_object_new_array();
    _json_ json_object *problems = remote_list("ListManifestProblems", NULL);
    Table table = {.headings =
                       (const char *[]){"SERVICE", "STATE", "ENABLED", "HELD", ">PID", "LABEL", NULL}};

    sort_by(all, "component");
    EACH(service, all)
        if (is_wanted(service))
            json_object_array_add(wanted, json_object_get(service));

    if (options.json) {
        print_json(wanted);
    } else {
        EACH(service, wanted) {
            bool enabled = field_is_set(service, "enabled");

            table_add(&table, PLAIN, safe(service_key(service)));
            table_add(&table, state_colour(field_text(service, "state")), shown(service, "state"));
            table_add(&table, enabled ? PLAIN : YELLOW,
                      enabled                            ? "yes"
                      : field_is_set(service, "removed") ? "removed"
                                                         : "no");
            table_add(&table, PLAIN, held_by(service));
            table_add(&table, PLAIN, shown(service, "pid"));
            table_add(&table, PLAIN, own_label(service));
        }
        table_print(&table,
                    length_of(all) ? "No service matches." : "No services. \"activityctl new\" writes one.");
    }
    remote_report_problems(problems, false);
    return options.words.count > 0 && length_of(wanted) == 0 ? EXIT_NOT_FOUND : EXIT_SUCCESS;
}

static const char *service_names(json_object *process) {
    const char *names = "";

    EACH(service, member(process, "services"))
        names = joined(names, ",", safe(basename(field_text(service, "component"))));
    return joined(names, ",", left_out(process, "services") ? "..." : "");
}

int verb_ps(void) {
    _json_ json_object *processes = remote_list("ListProcesses", NULL);
    Table table = {.headings = (const char *[]){">PID", "USER", "PROCESS", "STATE", ">IMPORTANCE", ">MEMORY",
                                                "SERVICES", NULL}};

    sort_by(processes, "importance");
    if (options.json) {
        print_json(processes);
        return EXIT_SUCCESS;
    }

    EACH(process, processes) {
        bool frozen = field_is_set(process, "frozen"),
             named = member(process, "uid") && !field_is_set(process, "isolated") && !options.host;

        table_add(&table, PLAIN, shown(process, "pid"));
        table_add(&table, PLAIN, named ? user_name(field_number(process, "uid")) : shown(process, "uid"));
        table_add(&table, PLAIN, shown(process, "name"));
        table_add(&table, frozen ? DIM : state_colour(field_text(process, "state")),
                  frozen ? "frozen" : shown(process, "state"));
        table_add(&table, PLAIN, shown(process, "importance"));
        table_add(&table, PLAIN, format_bytes((uint64_t)field_number(process, "memory")));
        table_add(&table, PLAIN, service_names(process));
    }
    table_print(&table, "No hosts are running.");
    return EXIT_SUCCESS;
}

int verb_dump(void) {
    _json_ json_object *records = first_of(remote_call("Dump", ""));

    print_json(records);
    return EXIT_SUCCESS;
}
