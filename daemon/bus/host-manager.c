#include "daemon/bus/host-manager.h"

#include "common/protocol/names.h"
#include "daemon/bus/dict.h"
#include "daemon/bus/errors.h"
#include "daemon/bus/notification.h"

static int append_clients(sd_bus_message *reply, const ProcessRecord *process) {
    int r = dict_open_array(reply, "clients", "a(tsu)");

    LIST_EACH(process, service, process->services)
        TABLE_EACH(binding, service->bindings)
            LIST_EACH(binding, app, binding->apps)
                if (r >= 0 && binding->published)
                    r = sd_bus_message_append(reply, "(tsu)", binding->number, app->key.client->name,
                                              app->key.client->uid);
    return r < 0 ? r : dict_close_array(reply);
}

static int reply_to_attach(sd_bus_message *call, const ProcessRecord *process, bool list_clients) {
    _cleanup_(sd_bus_message_unrefp) sd_bus_message *reply = NULL;

    int r = sd_bus_message_new_method_return(call, &reply);
    if (r >= 0)
        r = sd_bus_message_open_container(reply, 'a', "{sv}");
    if (r >= 0)
        r = sd_bus_message_append(reply, "{sv}{sv}{sv}", "package", "s", process->package, "process", "s",
                                  process->name, "answered", "t", process->answered);
    if (r >= 0 && list_clients)
        r = append_clients(reply, process);
    if (r >= 0)
        r = sd_bus_message_close_container(reply);
    return r < 0 ? r : sd_bus_send(NULL, reply, NULL);
}

static int method_attach(sd_bus_message *call, void *userdata, sd_bus_error *error) {
    static const DictKey keys[] = {{"list_clients", "b"}, {}};
    Dict options = {.message = call, .what = "option", .keys = keys};
    int list_clients = false;
    HostLink *link = userdata;
    Manager *manager = link->manager;
    const char *token;

    int r = sd_bus_message_read(call, "s", &token);
    while (r >= 0 && (r = dict_next(&options, error)) > 0)
        r = sd_bus_message_read(call, "b", &list_clients);
    if (r < 0)
        return r;
    if (link->process)
        return error_denied(error, "This connection has attached already");

    /* One text for all three, so that a stranger does not learn that a token is good. */
    const ProcessRecord *process = core_find_token(manager->core, token);
    if (!process || process->identity.pid == 0 || process->identity.uid != link->uid ||
        !launcher_host_includes(manager->launcher, process->record.id, link->pid))
        return error_denied(error, "The token is not that of this process");
    if (process->state == PROCESS_DYING)
        return error_denied(error, "This host is being ended");
    if (!host_link_attach(link, process->record.id))
        return error_denied(error, "This host is attached through another connection");

    /* The reply has to precede the callbacks, and all that it says is recorded already. */
    host_link_sent(link, reply_to_attach(call, process, list_clients));
    link->clients_listed = list_clients;
    core_host_attached(manager_core(manager), link->process, link->pid);
    manager_flush(manager);
    link->clients_listed = false;
    return 1;
}

int host_check_attached(const HostLink *link, sd_bus_error *error) {
    return link->process ? 0 : error_denied(error, "Call AttachApplication first");
}

static int method_stop_self(sd_bus_message *call, void *userdata, sd_bus_error *error) {
    HostLink *link = userdata;
    uint64_t incarnation;
    uint32_t start_id;

    int r = host_check_attached(link, error);
    if (r >= 0)
        r = sd_bus_message_read(call, "tu", &incarnation, &start_id);
    if (r < 0)
        return r;

    bool stopped = core_stop_self(manager_core(link->manager), link->process, incarnation, start_id);
    return manager_reply(link->manager, call, "b", stopped);
}

static int method_start_foreground(sd_bus_message *call, void *userdata, sd_bus_error *error) {
    _cleanup_(buffer_deinit) Buffer notification = {};
    HostLink *link = userdata;
    uint64_t incarnation;
    uint32_t id;
    Refusal refusal;

    int r = host_check_attached(link, error);
    if (r >= 0)
        r = sd_bus_message_read(call, "tu", &incarnation, &id);
    if (r >= 0)
        r = notification_decode(call, &link->manager->config->core.limits, &notification, error);
    if (r < 0)
        return r;
    if (id == 0)
        return error_invalid(error, "A notification's id cannot be 0");

    if (!core_start_foreground(manager_core(link->manager), link->process, incarnation, id, &notification,
                               &refusal))
        return error_from_refusal(error, &refusal);
    return manager_reply(link->manager, call, "");
}

static int method_stop_foreground(sd_bus_message *call, void *userdata, sd_bus_error *error) {
    HostLink *link = userdata;
    uint64_t incarnation;
    int remove;
    Refusal refusal;

    int r = host_check_attached(link, error);
    if (r >= 0)
        r = sd_bus_message_read(call, "tb", &incarnation, &remove);
    if (r < 0)
        return r;

    if (!core_stop_foreground(manager_core(link->manager), link->process, incarnation, remove, &refusal))
        return error_from_refusal(error, &refusal);
    return manager_reply(link->manager, call, "");
}

static int method_set_main_pid(sd_bus_message *call, void *userdata, sd_bus_error *error) {
    HostLink *link = userdata;
    int32_t pid;

    int r = host_check_attached(link, error);
    if (r >= 0)
        r = sd_bus_message_read(call, "i", &pid);
    if (r < 0)
        return r;
    if (pid < 0)
        return error_invalid(error, "A pid cannot be negative");

    link->main_pid = pid;
    return sd_bus_reply_method_return(call, "") ?: 1;
}

static int method_extend_timeout(sd_bus_message *call, void *userdata, sd_bus_error *error) {
    HostLink *link = userdata;
    uint64_t span;

    int r = host_check_attached(link, error);
    if (r >= 0)
        r = sd_bus_message_read(call, "t", &span);
    if (r < 0)
        return r;

    core_extend_timeout(manager_core(link->manager), link->process, span);
    return manager_reply(link->manager, call, "");
}

/* Some libraries cannot speak to anything but a bus. */
static int on_driver_call(sd_bus_message *call, void *userdata, sd_bus_error *error) {
    if (!sd_bus_message_is_method_call(call, DRIVER_NAME, "Hello"))
        return 0;
    return sd_bus_reply_method_return(call, "s", ":1.1") ?: 1;
}

/* clang-format off */
static const sd_bus_vtable vtable[] = {
    SD_BUS_VTABLE_START(0),
    SD_BUS_METHOD_WITH_ARGS("AttachApplication",
        SD_BUS_ARGS("s", token, "a{sv}", options), SD_BUS_RESULT("a{sv}", info), method_attach, OPEN),
    SD_BUS_METHOD_WITH_ARGS("StopSelf",
        SD_BUS_ARGS("t", service, "u", start_id), SD_BUS_RESULT("b", stopped), method_stop_self, OPEN),
    SD_BUS_METHOD_WITH_ARGS("StartForeground",
        SD_BUS_ARGS("t", service, "u", id, "a{sv}", notification), SD_BUS_NO_RESULT,
        method_start_foreground, OPEN),
    SD_BUS_METHOD_WITH_ARGS("StopForeground",
        SD_BUS_ARGS("t", service, "b", remove_notification), SD_BUS_NO_RESULT, method_stop_foreground, OPEN),
    SD_BUS_METHOD_WITH_ARGS("FinishJob",
        SD_BUS_ARGS("t", run, "s", outcome, "a{sv}", details), SD_BUS_NO_RESULT, host_method_finish_job, OPEN),
    SD_BUS_METHOD_WITH_ARGS("SetJobProgress",
        SD_BUS_ARGS("t", run, "i", progress, "s", text), SD_BUS_NO_RESULT, host_method_set_job_progress, OPEN),
    SD_BUS_METHOD_WITH_ARGS("SetMainPid", SD_BUS_ARGS("i", pid), SD_BUS_NO_RESULT, method_set_main_pid, OPEN),
    SD_BUS_METHOD_WITH_ARGS("ExtendTimeout", SD_BUS_ARGS("t", usec), SD_BUS_NO_RESULT, method_extend_timeout, OPEN),
    SD_BUS_VTABLE_END,
};
/* clang-format on */

int host_manager_add(HostLink *link) {
    int r =
        sd_bus_add_object_vtable(link->bus, NULL, HOST_MANAGER_PATH, HOST_MANAGER_INTERFACE, vtable, link);

    return r < 0 ? r : sd_bus_add_object(link->bus, NULL, DRIVER_PATH, on_driver_call, link);
}
