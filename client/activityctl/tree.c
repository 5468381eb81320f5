/*
 * tree: who holds what. A holder is a user who started services, a client, or a host. What a host holds is
 * shown below the first of its services to appear.
 */

#include <activity.h>

#include "client/activityctl/verbs.h"

typedef struct Graph {
    json_object *holders;  /* by key: name, and holds by service */
    json_object *seen;     /* the keys of the holders and services that have been printed */
    json_object *services; /* by key */
} Graph;

static json_object *ensure(json_object *object, const char *key) {
    if (!member(object, key))
        json_object_object_add(object, key, json_object_new_object());
    return member(object, key);
}

static const char *host_key(json_object *item) {
    return format("host:%s", field_text(item, "process_id"));
}

static void add_hold(Graph *graph, const char *key, const char *name, const char *service, const char *how,
                     int64_t count) {
    json_object *holder = ensure(graph->holders, key), *hold = ensure(ensure(holder, "holds"), service);

    set_text(holder, "name", name);
    if (!member(hold, "how"))
        set_text(hold, "how", how);
    json_object_object_add(hold, "count", json_object_new_int64(field_number(hold, "count") + count));
}

static void add_service(Graph *graph, json_object *service) {
    const char *key = service_key(service);

    if (member(graph->services, key)) /* it is the predecessor, on its way out */
        return;
    json_object_object_add(graph->services, key, json_object_get(service));
    if (field_is_set(service, "started"))
        add_hold(graph, format("user:%s", field_text(service, "started_by")),
                 format("started by %s", user_name(field_number(service, "started_by"))), key, "", 1);

    EACH(connection, member(service, "connections")) {
        uint32_t flags = (uint32_t)field_number(connection, "flags");
        const char *holder =
            member(connection, "process_id") ? host_key(connection) : field_text(connection, "client");
        const char *how = member(connection, "label") ? format("\"%s\"", shown(connection, "label")) : "";

        how = joined(how, ", ", flags & ACTIVITY_BIND_AUTO_CREATE ? "" : "not kept");
        how = joined(how, ", ", bind_flag_names(flags & ~(uint32_t)ACTIVITY_BIND_AUTO_CREATE));
        add_hold(graph, holder,
                 member(graph->holders, holder)
                     ? format("%s", field_text(member(graph->holders, holder), "name"))
                     : client_name(connection),
                 key, how, 1);
    }
    if (left_out(service, "connections"))
        add_hold(graph, "others", "clients that are not listed", key, "",
                 (int64_t)left_out(service, "connections"));
}

static bool first_sight(Graph *graph, const char *key) {
    bool first = !member(graph->seen, key);

    ensure(graph->seen, key);
    return first;
}

static const char *hold_text(json_object *hold) {
    return joined(field_number(hold, "count") > 1 ? format("%s binds", field_text(hold, "count")) : "", ", ",
                  field_text(hold, "how"));
}

static void print_holds(Graph *graph, json_object *holds, const char *indent) {
    int left = json_object_object_length(holds);

    json_object_object_foreach(holds, key, hold) {
        json_object *service = member(graph->services, key),
                    *host = member(graph->holders, host_key(service));
        const char *state =
            painted(stdout, state_colour(field_text(service, "state")), shown(service, "state"));
        bool last = --left == 0, expand = host && first_sight(graph, host_key(service));

        first_sight(graph, key);
        printf("%s%s %s %s%s\n", indent, last ? "└─" : "├─", safe(key), joined(state, ", ", hold_text(hold)),
               host && !expand ? " (see above)" : "");
        if (expand)
            print_holds(graph, member(host, "holds"), format("%s%s  ", indent, last ? " " : "│"));
    }
}

static void print_root(Graph *graph, const char *name, json_object *holds) {
    puts(painted(stdout, BOLD, name));
    print_holds(graph, holds, "");
}

static void print_tree(Graph *graph) {
    _json_ json_object *unheld = json_object_new_object();

    /* Hosts come last: only those of a cycle, or with no service, are then left. */
    for (int hosts = 0; hosts < 2; hosts++) {
        json_object_object_foreach(graph->holders, key, holder)
            if ((strncmp(key, "host:", strlen("host:")) == 0) == hosts && first_sight(graph, key))
                print_root(graph, field_text(holder, "name"), member(holder, "holds"));
    }

    json_object_object_foreach(graph->services, key, service)
        if (service && !member(graph->seen, key))
            ensure(unheld, key);
    if (json_object_object_length(unheld) > 0)
        print_root(graph, "held by nobody", unheld);
    if (json_object_object_length(graph->services) == 0)
        print_notice("No service is started or bound.");
}

static const char *dot_string(const char *text) {
    char *quoted = lend(xcalloc(strlen(text) + 2, 2)), *end = quoted;

    *end++ = '"';
    for (; *text; text++) {
        if (*text == '"' || *text == '\\')
            *end++ = '\\';
        *end++ = *text;
    }
    *end = '"';
    return quoted;
}

static void print_dot(const Graph *graph) {
    puts("digraph activityd {\n  rankdir=LR;");
    json_object_object_foreach(graph->services, component, service) {
        printf("  %s [shape=box, color=%s];\n", dot_string(component),
               streq(field_text(service, "state"), "running") ? "darkgreen" : "gray");
        if (member(graph->holders, host_key(service)))
            printf("  %s -> %s [style=dotted, label=\"runs in\"];\n", dot_string(component),
                   dot_string(host_key(service)));
    }
    json_object_object_foreach(graph->holders, key, holder) {
        printf("  %s [label=%s];\n", dot_string(key), dot_string(field_text(holder, "name")));
        json_object_object_foreach(member(holder, "holds"), held, hold)
            printf("  %s -> %s [label=%s];\n", dot_string(key), dot_string(held),
                   dot_string(hold_text(hold)));
    }
    puts("}");
}

int verb_tree(void) {
    if (options.json && options.dot)
        die(EXIT_USAGE, "--json and --dot exclude each other.");

    _json_ json_object *records = first_of(remote_call("Dump", ""));
    _json_ json_object *holders = json_object_new_object(), *seen = json_object_new_object();
    _json_ json_object *services = json_object_new_object();
    Graph graph = {holders, seen, services};

    EACH(service, member(records, "services"))
        add_service(&graph, service);
    if (options.json)
        print_json(member(records, "services"));
    else if (options.dot)
        print_dot(&graph);
    else
        print_tree(&graph);
    if (left_out(records, "services"))
        print_notice("%s did not fit in the daemon's answer.",
                     counted(left_out(records, "services"), "more service"));
    return EXIT_SUCCESS;
}
