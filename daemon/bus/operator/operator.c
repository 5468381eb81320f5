#include "build-config.h"
#include "daemon/bus/operator/internal.h"

#define NODES_BYTES (4 << 20)

bool nodes_add(Nodes *nodes, char *path) {
    nodes->bytes += strlen(path);
    xstrings_add(&nodes->paths, path);
    free(path);
    return nodes->bytes < NODES_BYTES;
}

uid_t operator_caller(const Operator *op) {
    return peer_of(op->bus, sd_bus_get_current_message(op->bus->connection))->uid;
}

static int get_property(sd_bus *connection, const char *path, const char *interface, const char *name,
                        sd_bus_message *reply, void *userdata, sd_bus_error *error) {
    return sd_bus_message_append(reply, "s", VERSION);
}

/* clang-format off */
static const sd_bus_vtable vtable[] = {
    SD_BUS_VTABLE_START(0),
    CONSTANT("Version", "s"),
    SD_BUS_METHOD_WITH_ARGS("ListServices", SD_BUS_ARGS("u", offset),
        SD_BUS_RESULT("aa{sv}", services, "u", total), method_list_services, OPEN),
    SD_BUS_METHOD_WITH_ARGS("ListProcesses", SD_BUS_ARGS("u", offset),
        SD_BUS_RESULT("aa{sv}", processes, "u", total), method_list_processes, OPEN),
    SD_BUS_METHOD_WITH_ARGS("ListExits", SD_BUS_ARGS("s", package, "u", offset),
        SD_BUS_RESULT("aa{sv}", exits, "u", total), method_list_exits, OPEN),
    SD_BUS_METHOD_WITH_ARGS("ListGivenUpStarts", SD_BUS_ARGS("s", package, "u", offset),
        SD_BUS_RESULT("aa{sv}", starts, "u", total), method_list_given_up, OPEN),
    SD_BUS_METHOD_WITH_ARGS("ListJobs", SD_BUS_ARGS("s", scope, "a{sv}", options, "s", after),
        SD_BUS_RESULT("aa{sv}", jobs, "s", next, "u", total), method_list_jobs, OPEN),
    SD_BUS_METHOD_WITH_ARGS("ListManifestProblems", SD_BUS_ARGS("u", offset),
        SD_BUS_RESULT("aa{sv}", problems, "u", total), method_list_problems, OPEN),
    SD_BUS_METHOD_WITH_ARGS("DescribeService", SD_BUS_ARGS("s", component),
        SD_BUS_RESULT("a{sv}", description), method_describe_service, OPEN),
    SD_BUS_METHOD_WITH_ARGS("GetService", SD_BUS_ARGS("s", component),
        SD_BUS_RESULT("o", path), method_get_service, OPEN),
    SD_BUS_METHOD_WITH_ARGS("Dump", SD_BUS_NO_ARGS, SD_BUS_RESULT("a{sv}", records), method_dump, OPEN),

    SD_BUS_METHOD_WITH_ARGS("EnableService",
        SD_BUS_ARGS("s", component), SD_BUS_NO_RESULT, method_enable, OPEN),
    SD_BUS_METHOD_WITH_ARGS("DisableService",
        SD_BUS_ARGS("s", component), SD_BUS_NO_RESULT, method_disable, OPEN),
    SD_BUS_METHOD_WITH_ARGS("DisableServiceWithInfo",
        SD_BUS_ARGS("s", component), SD_BUS_RESULT("a{sv}", info), method_disable, OPEN),
    SD_BUS_METHOD_WITH_ARGS("RevertService",
        SD_BUS_ARGS("s", component), SD_BUS_NO_RESULT, method_revert, OPEN),
    SD_BUS_METHOD_WITH_ARGS("KillService",
        SD_BUS_ARGS("s", component, "i", signal), SD_BUS_NO_RESULT, method_kill, OPEN),

    SD_BUS_METHOD_WITH_ARGS("Subscribe",
        SD_BUS_NO_ARGS, SD_BUS_RESULT("t", sequence, "u", window), method_subscribe, OPEN),
    SD_BUS_METHOD_WITH_ARGS("Unsubscribe", SD_BUS_NO_ARGS, SD_BUS_NO_RESULT, method_unsubscribe, OPEN),
    SD_BUS_SIGNAL_WITH_ARGS("Event", SD_BUS_ARGS("t", sequence, "s", kind, "a{sv}", details), 0),
    SD_BUS_VTABLE_END,
};
/* clang-format on */

int operator_add_objects(Operator *op) {
    int r = sd_bus_add_object_vtable(op->bus->connection, NULL, MANAGER_PATH, MANAGER_INTERFACE, vtable, op);

    if (r >= 0)
        r = service_objects_add(op);
    return r < 0 ? r : process_objects_add(op);
}

void operator_on_event(Operator *op, const Event *event) {
    changes_note(op, event);
    failures_note(op, event);
    events_publish(op, event);
}

void operator_on_registry(Operator *op, const Registry *next) {
    changes_note_registry(op, next);
    failures_prune(op, next);
}

Operator *operator_new(Bus *bus) {
    Operator *op = NEW(Operator);

    op->bus = bus;
    meters_init(op);
    return op;
}

Operator *operator_free(Operator *op) {
    if (!op)
        return NULL;

    operator_on_departure(op, NULL);
    changes_deinit(op);
    failures_prune(op, NULL);
    meters_deinit(op);
    free(op);
    return NULL;
}
