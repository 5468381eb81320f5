/* KillService: a signal for the process that is the service, be that a program, a unit's or the host. */

#include <errno.h>
#include <signal.h>

#include "daemon/bus/authorize.h"
#include "daemon/bus/host-socket.h"
#include "daemon/bus/operator/internal.h"

static int on_unit_killed(sd_bus_message *reply, void *userdata, sd_bus_error *error) {
    const sd_bus_error *refusal = sd_bus_message_get_error(reply);

    if (refusal)
        sd_bus_reply_method_error(userdata, refusal);
    else
        sd_bus_reply_method_return(userdata, "");
    return 1;
}

static void drop_call(void *call) {
    sd_bus_message_unref(call);
}

static int kill_unit(Bus *bus, sd_bus_message *call, const char *unit, int32_t number) {
    _cleanup_(sd_bus_slot_unrefp) sd_bus_slot *slot = NULL;

    int r = sd_bus_call_method_async(bus->connection, &slot, SYSTEMD_MANAGER, "KillUnit", on_unit_killed,
                                     call, "ssi", unit, "main", number);
    if (r < 0)
        return r;
    sd_bus_message_ref(call);
    sd_bus_slot_set_destroy_callback(slot, drop_call);
    sd_bus_slot_set_floating(slot, true);
    return 1;
}

int method_kill(sd_bus_message *call, void *userdata, sd_bus_error *error) {
    Operator *op = userdata;
    Manager *manager = op->bus->manager;
    const ServiceRecord *record;
    const char *component;
    int32_t number;

    int r = sd_bus_message_read(call, "si", &component, &number);
    if (r >= 0)
        r = authorize_administration(peer_of(op->bus, call), call, error);
    if (r < 0)
        return peer_not_yet(r);
    if (number <= 0 || number > SIGRTMAX)
        return error_invalid(error, "There is no signal %d", number);

    /* One that is being destroyed is the one with a process, also when its successor waits. */
    HASH_FIND_STR(manager->core->destroying, component, record);
    record = record ?: core_find_service(manager->core, component, NULL, 0);
    const ServiceInfo *service = registry_service(manager->registry, component);
    if (!record && !service)
        return error_set(error, ERROR_NO_SUCH_SERVICE, "There is no service \"%.255s\"", component);

    const ProcessRecord *host = record ? record->process : NULL;
    if (host && service && service->package->unit)
        return kill_unit(op->bus, call, service->package->unit, number);

    r = host ? launcher_signal(manager->launcher, host->record.id,
                               host_socket_main_pid(manager->hosts, host->record.id) ?: host->identity.pid,
                               number)
             : -ESRCH;
    if (r == -ESRCH)
        return error_set(error, ERROR_NOT_RUNNING, "%s is not running", component);
    return r < 0 ? r : sd_bus_reply_method_return(call, "");
}
