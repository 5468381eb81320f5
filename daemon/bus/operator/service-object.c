/* org.activityd.Service1, on each service and each live instance. Its properties are broadcast. */

#include <errno.h>

#include "daemon/bus/authorize.h"
#include "daemon/bus/operator/internal.h"
#include "daemon/bus/requests.h"

static int get_property(sd_bus *connection, const char *path, const char *interface, const char *name,
                        sd_bus_message *reply, void *userdata, sd_bus_error *error) {
    const Manager *manager = ((Operator *)userdata)->bus->manager;
    Subject subject;

    if (!subject_at(manager, path, &subject))
        return -ENOENT;

    const ServiceRecord *record = subject.record ?: &(const ServiceRecord){};
    const ProcessRecord *host = subject_host(&subject);
    if (streq(name, "Component"))
        return sd_bus_message_append(reply, "s", subject_component(&subject));
    if (streq(name, "Package"))
        return sd_bus_message_append(reply, "s", subject_spec(&subject)->package);
    if (streq(name, "Label")) {
        _free_ char *label = text_clip(subject.info ? subject.info->label : "", TEXT_MAX);
        return sd_bus_message_append(reply, "s", label);
    }
    if (streq(name, "Exported"))
        return sd_bus_message_append(reply, "b", subject.info && subject.info->exported);
    if (streq(name, "Enabled"))
        return sd_bus_message_append(reply, "b", subject_enabled(manager, &subject));
    if (streq(name, "State"))
        return sd_bus_message_append(reply, "s", subject_state(&subject));
    if (streq(name, "Started"))
        return sd_bus_message_append(reply, "b", subject_started(manager, &subject));
    if (streq(name, "Foreground"))
        return sd_bus_message_append(reply, "b", record->foreground);
    if (streq(name, "Connections"))
        return sd_bus_message_append(reply, "t", (uint64_t)record->connections);
    if (streq(name, "Deaths"))
        return sd_bus_message_append(reply, "u", record->deaths);
    if (streq(name, "Pid"))
        return sd_bus_message_append(reply, "i", host ? host->identity.pid : 0);

    _free_ char *process = host ? numbered_path(PROCESS_PATH, host->record.id) : NULL;
    return sd_bus_message_append(reply, "o", process ?: "/");
}

static int called_component(const Operator *op, sd_bus_message *call, const char **ret, sd_bus_error *error) {
    Subject subject;

    if (!subject_at(op->bus->manager, sd_bus_message_get_path(call), &subject))
        return -ENOENT;
    if (subject.record && subject.record->per_user)
        return error_invalid(error, "%s is an instance, which only its binds keep",
                             subject.record->component);
    *ret = subject_component(&subject);
    return 0;
}

static int method_start(sd_bus_message *call, void *userdata, sd_bus_error *error) {
    const Operator *op = userdata;
    Peer *peer = peer_of(op->bus, call);
    const ServiceInfo *service;
    const char *component = NULL;

    int r = called_component(op, call, &component, error);
    if (r >= 0)
        r = authorize_target(peer, call, component, &(IntentQuery){}, false, &service, error);
    if (r < 0)
        return peer_not_yet(r);
    return start_and_reply(op->bus->manager, call, peer->uid, service, &(IntentData){}, false, error);
}

static int method_stop(sd_bus_message *call, void *userdata, sd_bus_error *error) {
    const Operator *op = userdata;
    const char *component = NULL;

    int r = called_component(op, call, &component, error);
    return r < 0 ? r : stop_and_reply(peer_of(op->bus, call), call, component, &(IntentQuery){}, error);
}

static const sd_bus_vtable vtable[] = {
    SD_BUS_VTABLE_START(0),
    CONSTANT("Component", "s"),
    CONSTANT("Package", "s"),
    CHANGING("Label", "s"),
    CHANGING("Exported", "b"),
    CHANGING("Enabled", "b"),
    CHANGING("State", "s"),
    CHANGING("Started", "b"),
    CHANGING("Foreground", "b"),
    CHANGING("Connections", "t"),
    CHANGING("Deaths", "u"),
    CHANGING("Pid", "i"),
    CHANGING("Process", "o"),
    SD_BUS_METHOD_WITH_ARGS("Start", SD_BUS_NO_ARGS, SD_BUS_RESULT("s", component, "u", start_id),
                            method_start, OPEN),
    SD_BUS_METHOD_WITH_ARGS("Stop", SD_BUS_NO_ARGS, SD_BUS_RESULT("b", was_started), method_stop, OPEN),
    SD_BUS_SIGNAL("Removed", "", 0),
    SD_BUS_VTABLE_END,
};

static int find(sd_bus *connection, const char *path, const char *interface, void *userdata, void **found,
                sd_bus_error *error) {
    const Operator *op = *found = userdata;
    Subject subject;

    return subject_at(op->bus->manager, path, &subject);
}

typedef struct Enumeration {
    Nodes nodes;
    bool instances;
} Enumeration;

static bool add_node(const Subject *subject, void *userdata) {
    Enumeration *enumeration = userdata;
    bool instance = subject->record && subject->record->per_user;

    return instance != enumeration->instances || nodes_add(&enumeration->nodes, subject_path(subject));
}

static int enumerate(sd_bus *connection, const char *path, void *userdata, char ***ret, sd_bus_error *error) {
    Enumeration enumeration = {.instances = streq(path, INSTANCE_PATH)};
    Operator *op = userdata;

    /* sd-bus also asks about the children of each child. */
    if (!enumeration.instances && !streq(path, SERVICE_PATH))
        return 0;

    int r = meter_call(op, error);
    if (r < 0)
        return r;
    subjects_visit(op->bus->manager, add_node, &enumeration);
    *ret = enumeration.nodes.paths.items;
    return 0;
}

int service_objects_add(Operator *op) {
    static const char *const prefixes[] = {SERVICE_PATH, INSTANCE_PATH};
    sd_bus *connection = op->bus->connection;
    int r = 0;

    for (size_t i = 0; r >= 0 && i < ELEMENTS(prefixes); i++) {
        r = sd_bus_add_fallback_vtable(connection, NULL, prefixes[i], SERVICE_INTERFACE, vtable, find, op);
        if (r >= 0)
            r = sd_bus_add_node_enumerator(connection, NULL, prefixes[i], enumerate, op);
    }
    return r;
}
