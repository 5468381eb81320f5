#include "daemon/bus/manager-object.h"

#include <errno.h>

#include "common/protocol/names.h"
#include "daemon/bus/authorize.h"
#include "daemon/bus/errors.h"
#include "daemon/bus/jobs.h"
#include "daemon/bus/notification-methods.h"
#include "daemon/bus/requests.h"
#include "daemon/reload.h"

static int method_reload(sd_bus_message *call, void *userdata, sd_bus_error *error) {
    Bus *bus = userdata;

    int r = authorize_administration(peer_of(bus, call), call, error);
    if (r < 0)
        return peer_not_yet(r);
    reloader_request(bus->manager->reloader, call);
    return 1;
}

static int method_reexecute(sd_bus_message *call, void *userdata, sd_bus_error *error) {
    Bus *bus = userdata;

    int r = authorize_administration(peer_of(bus, call), call, error);
    if (r < 0)
        return peer_not_yet(r);

    _free_ char *reason = NULL;
    r = manager_reexecute(bus->manager, &reason);
    if (r == -ESHUTDOWN)
        return error_set(error, ERROR_SHUTTING_DOWN, "The daemon is shutting down");
    if (r < 0)
        return error_set(error, SD_BUS_ERROR_FAILED, "%s", reason);
    return sd_bus_reply_method_return(call, "");
}

static bool package_exists(const Manager *manager, const char *name) {
    LIST_EACH(all, process, manager->core->processes)
        if (streq(process->package, name))
            return true;
    TABLE_EACH(service, manager->core->services)
        if (streq(service->spec.package, name))
            return true;
    TABLE_EACH(queue, manager->core->queues)
        if (streq(queue->spec.package, name))
            return true;
    return registry_package(manager->registry, name) != NULL;
}

static int read_package(Bus *bus, sd_bus_message *call, const char **ret, sd_bus_error *error) {
    int r = sd_bus_message_read(call, "s", ret);

    if (r >= 0)
        r = authorize_administration(peer_of(bus, call), call, error);
    if (r >= 0 && (*ret)[0] != '\0' && !package_exists(bus->manager, *ret))
        return error_set(error, ERROR_NO_SUCH_SERVICE, "There is no package \"%.255s\"", *ret);
    return r;
}

static int method_force_stop(sd_bus_message *call, void *userdata, sd_bus_error *error) {
    Bus *bus = userdata;
    const char *package;

    int r = read_package(bus, call, &package, error);
    if (r < 0)
        return peer_not_yet(r);
    core_force_stop(manager_core(bus->manager), package);
    launcher_renew_spares(bus->manager->launcher);
    return manager_reply(bus->manager, call, "");
}

static int method_kill_background(sd_bus_message *call, void *userdata, sd_bus_error *error) {
    Bus *bus = userdata;
    const char *package;

    int r = read_package(bus, call, &package, error);
    if (r < 0)
        return peer_not_yet(r);
    core_kill_cached(manager_core(bus->manager), package);
    return manager_reply(bus->manager, call, "");
}

/* clang-format off */
/* These cost a small reply. Flow control charges any other method as if it gave a listing or a descriptor. */
static const sd_bus_vtable small_replies[] = {
    SD_BUS_VTABLE_START(0),
    SD_BUS_METHOD_WITH_ARGS("StartService",
        SD_BUS_ARGS("s", target, "a{sv}", intent, "a{sv}", options),
        SD_BUS_RESULT("s", component, "u", start_id), request_start, OPEN),
    SD_BUS_METHOD_WITH_ARGS("StopService",
        SD_BUS_ARGS("s", target, "a{sv}", intent), SD_BUS_RESULT("b", was_started), request_stop, OPEN),
    SD_BUS_METHOD_WITH_ARGS("StopServiceWithInfo",
        SD_BUS_ARGS("s", target, "a{sv}", intent), SD_BUS_RESULT("a{sv}", info), request_stop, OPEN),
    SD_BUS_METHOD_WITH_ARGS("SubmitJob",
        SD_BUS_ARGS("s", target, "a{sv}", intent, "a{sv}", options),
        SD_BUS_RESULT("s", id, "a{sv}", info), method_submit_job, OPEN),
    SD_BUS_METHOD_WITH_ARGS("UnwatchJob", SD_BUS_ARGS("s", id), SD_BUS_NO_RESULT, method_unwatch_job, OPEN),
    SD_BUS_METHOD_WITH_ARGS("BindService",
        SD_BUS_ARGS("s", target, "a{sv}", intent, "s", connection, "u", flags, "a{sv}", options),
        SD_BUS_RESULT("s", component), request_bind, OPEN),
    SD_BUS_METHOD_WITH_ARGS("UnbindService",
        SD_BUS_ARGS("s", connection), SD_BUS_NO_RESULT, request_unbind, OPEN),
    SD_BUS_METHOD_WITH_ARGS("PeekService",
        SD_BUS_ARGS("s", target, "a{sv}", intent),
        SD_BUS_RESULT("s", component, "s", bus_name, "o", path), query_peek, OPEN),
    SD_BUS_METHOD_WITH_ARGS("SetClientImportance",
        SD_BUS_ARGS("u", importance), SD_BUS_NO_RESULT, request_set_importance, OPEN),
    SD_BUS_VTABLE_END,
};

static const sd_bus_vtable large_replies[] = {
    SD_BUS_VTABLE_START(0),
    SD_BUS_METHOD_WITH_ARGS("OpenChannel",
        SD_BUS_ARGS("s", connection, "s", component), SD_BUS_RESULT("h", socket), request_open_channel, OPEN),
    SD_BUS_METHOD_WITH_ARGS("ListConnections",
        SD_BUS_NO_ARGS, SD_BUS_RESULT("t", sequence, "a(ssssoa{sv})", connections), query_connections, OPEN),
    SD_BUS_METHOD_WITH_ARGS("ResolveIntent",
        SD_BUS_ARGS("a{sv}", intent), SD_BUS_RESULT("a(si)", matches), query_resolve, OPEN),

    SD_BUS_METHOD_WITH_ARGS("GetJob", SD_BUS_ARGS("s", id), SD_BUS_RESULT("a{sv}", job), method_get_job, OPEN),
    SD_BUS_METHOD_WITH_ARGS("WatchJob",
        SD_BUS_ARGS("s", id), SD_BUS_RESULT("a{sv}", job), method_watch_job, OPEN),
    SD_BUS_METHOD_WITH_ARGS("CancelJob",
        SD_BUS_ARGS("s", id), SD_BUS_RESULT("a{sv}", job), method_cancel_job, OPEN),
    SD_BUS_METHOD_WITH_ARGS("RetryJob",
        SD_BUS_ARGS("s", id), SD_BUS_RESULT("a{sv}", job), method_retry_job, OPEN),
    SD_BUS_SIGNAL_WITH_ARGS("JobChanged", SD_BUS_ARGS("s", id, "a{sv}", job), 0),

    SD_BUS_METHOD_WITH_ARGS("ListNotifications",
        SD_BUS_NO_ARGS, SD_BUS_RESULT("a(ta{sv})", notifications), notifications_list, OPEN),
    SD_BUS_METHOD_WITH_ARGS("WatchNotifications",
        SD_BUS_NO_ARGS, SD_BUS_RESULT("a(ta{sv})", notifications), notifications_watch, OPEN),
    SD_BUS_METHOD_WITH_ARGS("TriggerNotification",
        SD_BUS_ARGS("t", handle, "s", key, "a{sv}", options),
        SD_BUS_RESULT("s", component, "u", start_id), notifications_trigger, OPEN),
    SD_BUS_SIGNAL("NotificationsChanged", "", 0),

    SD_BUS_METHOD_WITH_ARGS("Reload", SD_BUS_NO_ARGS, SD_BUS_NO_RESULT, method_reload, OPEN),
    SD_BUS_METHOD_WITH_ARGS("Reexecute", SD_BUS_NO_ARGS, SD_BUS_NO_RESULT, method_reexecute, OPEN),
    SD_BUS_METHOD_WITH_ARGS("ForceStopPackage",
        SD_BUS_ARGS("s", package), SD_BUS_NO_RESULT, method_force_stop, OPEN),
    SD_BUS_METHOD_WITH_ARGS("KillBackgroundProcesses",
        SD_BUS_ARGS("s", package), SD_BUS_NO_RESULT, method_kill_background, OPEN),

    SD_BUS_SIGNAL_WITH_ARGS("ServiceConnected",
        SD_BUS_ARGS("s", connection, "s", component, "s", bus_name, "o", path, "a{sv}", details), 0),
    SD_BUS_SIGNAL_WITH_ARGS("ServiceDisconnected",
        SD_BUS_ARGS("s", connection, "s", component, "s", reason, "a{sv}", details), 0),
    SD_BUS_SIGNAL_WITH_ARGS("BindingDied",
        SD_BUS_ARGS("s", connection, "s", component, "s", reason, "a{sv}", details), 0),
    SD_BUS_SIGNAL_WITH_ARGS("NullBinding",
        SD_BUS_ARGS("s", connection, "s", component, "a{sv}", details), 0),
    SD_BUS_VTABLE_END,
};
/* clang-format on */

int manager_object_add(Bus *bus) {
    int r =
        sd_bus_add_object_vtable(bus->connection, NULL, MANAGER_PATH, MANAGER_INTERFACE, small_replies, bus);

    return r < 0 ? r
                 : sd_bus_add_object_vtable(bus->connection, NULL, MANAGER_PATH, MANAGER_INTERFACE,
                                            large_replies, bus);
}

bool manager_object_reply_is_small(const char *member) {
    for (const sd_bus_vtable *entry = small_replies + 1; entry->type != _SD_BUS_VTABLE_END; entry++)
        if (streq(entry->x.method.member, member))
            return true;
    return streq(member, "Ping"); /* which sd-bus answers by itself */
}

int manager_object_new_signal(sd_bus *connection, const SignalRecord *signal, sd_bus_message **ret) {
    static const char *const members[SIGNAL_KINDS] = {
        [SIGNAL_CONNECTED] = "ServiceConnected",
        [SIGNAL_DISCONNECTED] = "ServiceDisconnected",
        [SIGNAL_DIED] = "BindingDied",
        [SIGNAL_NULL] = "NullBinding",
    };
    _cleanup_(sd_bus_message_unrefp) sd_bus_message *message = NULL;
    bool connected = signal->kind == SIGNAL_CONNECTED;

    int r = sd_bus_message_new_signal(connection, &message, MANAGER_PATH, MANAGER_INTERFACE,
                                      members[signal->kind]);
    if (r >= 0)
        r = sd_bus_message_set_destination(message, signal->client);
    if (r >= 0)
        r = sd_bus_message_append(message, "ss", signal->connection, signal->component);
    if (r >= 0 && connected)
        r = sd_bus_message_append(message, "so", signal->bus_name, signal->path);
    else if (r >= 0 && signal->kind != SIGNAL_NULL)
        r = sd_bus_message_append(message, "s", signal->reason);
    if (r >= 0)
        r = sd_bus_message_append(message, "a{sv}", connected ? 2 : 1, "sequence", "t", signal->sequence,
                                  "binding", "t", signal->binding);
    if (r >= 0)
        *ret = TAKE(message);
    return r;
}
