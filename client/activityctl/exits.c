/* exits, and the lines about history that status shares. */

#include "client/activityctl/units.h"
#include "client/activityctl/verbs.h"

const char *history_headline(json_object *entry) {
    const char *reason = field_text(entry, "reason"), *cause = field_text(entry, "cause"), *what;

    if (member(entry, "start_id"))
        what = format("start %s by %s was given up", field_text(entry, "start_id"),
                      user_name(field_number(entry, "uid")));
    else
        what = joined(member(entry, "pid") ? format("pid %s", field_text(entry, "pid")) : "", ", ",
                      reason[0] && (streq(cause, "exit") || streq(cause, "job-failed")) ? "" : safe(cause));
    if (member(entry, "job_id"))
        what = joined(format("job %s", shown(entry, "job_id")), ", ", what);
    return joined(what, ": ", safe(format("%.*s", (int)strcspn(reason, "\n"), reason)));
}

void print_history_details(json_object *entry, const char *indent) {
    const char *more = strchr(field_text(entry, "reason"), '\n');

    print_lines(stdout, indent, more ? more + 1 : "");
    print_lines(stdout, format("%s%s ", indent, painted(stdout, DIM, "|")), field_text(entry, "stderr"));
    if (!member(entry, "start_id") && !member(entry, "stderr"))
        printf("%s%s\n", indent, painted(stdout, DIM, "(its stderr is for root and the package's user)"));
}

static void add_entries(json_object *entries, const char *method) {
    _json_ json_object *list = remote_list(method, "");

    EACH(entry, list)
        if (options.all || !streq(field_text(entry, "cause"), "unused"))
            json_object_array_add(entries, json_object_get(entry));
}

int verb_exits(void) {
    _json_ json_object *entries = json_object_new_array();
    const char *package = "", *component;

    add_entries(entries, "ListExits");
    add_entries(entries, "ListGivenUpStarts");
    sort_by(entries, "time_usec");

    /* The history of a package outlasts the package. */
    EACH(entry, entries)
        if (options.words.count > 0 && streq(field_text(entry, "package"), options.words.items[0]))
            package = options.words.items[0];
    if (options.words.count > 0 && !package[0])
        package = resolve_scope(options.words.items[0], &component);

    _json_ json_object *wanted = json_object_new_array();
    EACH(entry, entries)
        if (!package[0] || streq(field_text(entry, "package"), package))
            json_object_array_add(wanted, json_object_get(entry));

    if (options.json) {
        print_json(wanted);
        return EXIT_SUCCESS;
    }
    EACH(entry, wanted) {
        const char *name = shown(entry, member(entry, "start_id") ? "component" : "process");

        printf("%s %s\n    %s\n", format_time((uint64_t)field_number(entry, "time_usec")),
               painted(stdout, BOLD, name), history_headline(entry));
        print_history_details(entry, "    ");
    }
    if (length_of(wanted) == 0)
        print_notice("No host has died, and no start has been given up.");
    return EXIT_SUCCESS;
}
