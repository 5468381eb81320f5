/* org.activityd.Process1, on each host. Those of its properties that signal changes are broadcast. */

#include <errno.h>

#include "daemon/bus/operator/internal.h"

static const ProcessRecord *process_at(const Operator *op, const char *path) {
    return core_find_process(op->bus->manager->core, path_number(PROCESS_PATH, path));
}

static int get_property(sd_bus *connection, const char *path, const char *interface, const char *name,
                        sd_bus_message *reply, void *userdata, sd_bus_error *error) {
    const ProcessRecord *process = process_at(userdata, path);

    if (!process)
        return -ENOENT;
    if (streq(name, "Name"))
        return sd_bus_message_append(reply, "s", process->name);
    if (streq(name, "Package"))
        return sd_bus_message_append(reply, "s", process->package);
    if (streq(name, "Isolated"))
        return sd_bus_message_append(reply, "b", process->isolated);
    if (streq(name, "State"))
        return sd_bus_message_append(reply, "s", process_state_name(process));
    if (streq(name, "Pid"))
        return sd_bus_message_append(reply, "i", process->identity.pid);
    if (streq(name, "Uid"))
        return sd_bus_message_append(reply, "u", process->identity.pid ? process->identity.uid : UINT32_MAX);
    if (streq(name, "Importance"))
        return sd_bus_message_append(reply, "i", process->importance);
    return sd_bus_message_append(reply, "b", process->frozen);
}

static int append_services(sd_bus_message *reply, const ProcessRecord *process) {
    Nodes nodes = {};

    LIST_EACH(process, record, process->services)
        if (!nodes_add(&nodes, subject_path(&(Subject){.record = record})))
            break;

    char **paths = nodes.paths.items;
    int r = sd_bus_message_open_container(reply, 'a', "o");
    STRV_EACH(path, paths)
        r = r < 0 ? r : sd_bus_message_append(reply, "o", *path);
    strv_free(paths);
    return r < 0 ? r : sd_bus_message_close_container(reply);
}

/* These are worked out when somebody asks, and at their cost. */
static int get_costly_property(sd_bus *connection, const char *path, const char *interface, const char *name,
                               sd_bus_message *reply, void *userdata, sd_bus_error *error) {
    Operator *op = userdata;
    Manager *manager = op->bus->manager;
    const ProcessRecord *process = process_at(op, path);

    int r = process ? meter_call(op, error) : -ENOENT;
    if (r < 0)
        return r;
    if (streq(name, "Memory"))
        return sd_bus_message_append(reply, "t", launcher_host_memory(manager->launcher, process->record.id));
    if (streq(name, "Services"))
        return append_services(reply, process);

    _free_ char *chain = core_explain_importance(manager->core, process);
    _free_ char *clipped = text_clip(chain, 1 << 20);
    return sd_bus_message_append(reply, "s", clipped);
}

static const sd_bus_vtable vtable[] = {
    SD_BUS_VTABLE_START(0),
    CONSTANT("Name", "s"),
    CONSTANT("Package", "s"),
    CONSTANT("Isolated", "b"),
    CHANGING("State", "s"),
    CHANGING("Pid", "i"),
    CHANGING("Uid", "u"),
    CHANGING("Importance", "i"),
    CHANGING("Frozen", "b"),
    SD_BUS_PROPERTY("ImportanceReason", "s", get_costly_property, 0, 0),
    SD_BUS_PROPERTY("Memory", "t", get_costly_property, 0, 0),
    SD_BUS_PROPERTY("Services", "ao", get_costly_property, 0, 0),
    SD_BUS_SIGNAL("Removed", "", 0),
    SD_BUS_VTABLE_END,
};

static int find(sd_bus *connection, const char *path, const char *interface, void *userdata, void **found,
                sd_bus_error *error) {
    *found = userdata;
    return process_at(userdata, path) != NULL;
}

static int enumerate(sd_bus *connection, const char *path, void *userdata, char ***ret, sd_bus_error *error) {
    Operator *op = userdata;
    Nodes nodes = {};

    if (!streq(path, PROCESS_PATH))
        return 0;

    int r = meter_call(op, error);
    if (r < 0)
        return r;
    LIST_EACH(all, process, op->bus->manager->core->processes)
        if (!nodes_add(&nodes, numbered_path(PROCESS_PATH, process->record.id)))
            break;
    *ret = nodes.paths.items;
    return 0;
}

int process_objects_add(Operator *op) {
    sd_bus *connection = op->bus->connection;
    int r = sd_bus_add_fallback_vtable(connection, NULL, PROCESS_PATH, PROCESS_INTERFACE, vtable, find, op);

    return r < 0 ? r : sd_bus_add_node_enumerator(connection, NULL, PROCESS_PATH, enumerate, op);
}
