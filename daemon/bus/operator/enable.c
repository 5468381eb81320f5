/*
 * EnableService, DisableService and RevertService. Each is answered once its choice is on the disk.
 *
 * A service that becomes disabled is stopped, but stays for the clients that are bound to it. One that
 * becomes enabled has its autostart again.
 */

#include "daemon/bus/authorize.h"
#include "daemon/bus/jobs.h"
#include "daemon/bus/operator/internal.h"
#include "daemon/log.h"

typedef struct Choice {
    Operator *op;
    sd_bus_message *call;
    const char *component; /* in the call */
    uid_t uid;
} Choice;

static void take_effect(const Choice *choice) {
    Bus *bus = choice->op->bus;
    const ServiceInfo *service = registry_service(bus->manager->registry, choice->component);
    bool enabled = service && manager_service_enabled(bus->manager, service);
    bool with_info = sd_bus_message_is_method_call(choice->call, NULL, "DisableServiceWithInfo");

    if (service) {
        log_about(LOG_INFO, &(LogSubject){service->spec.package, choice->component, NULL},
                  "%s is %s by user %u", choice->component, enabled ? "enabled" : "disabled", choice->uid);
        changes_note_service(choice->op, choice->component);
        manager_apply_enabled(bus->manager, service);
    }
    if (with_info || (service && !enabled))
        stop_service_and_reply(bus, choice->call, choice->uid, true, choice->component,
                               with_info ? STOP_REPLY_INFO : STOP_REPLY_NOTHING);
    else
        manager_reply(bus->manager, choice->call, "");
}

static void on_written(void *userdata, int result) {
    _free_ Choice *choice = userdata;
    Manager *manager = choice->op->bus->manager;

    if (result < 0) {
        _cleanup_(sd_bus_error_free) sd_bus_error error = SD_BUS_ERROR_NULL;

        error_set(&error, ERROR_NOT_RECORDED, "Cannot record the choice in %s: %s",
                  manager->options->state_dir, strerror(-result));
        sd_bus_reply_method_error(choice->call, &error);
    } else {
        take_effect(choice);
    }
    sd_bus_message_unref(choice->call);
}

static int set_override(Operator *op, sd_bus_message *call, Override value, sd_bus_error *error) {
    Manager *manager = op->bus->manager;
    Peer *peer = peer_of(op->bus, call);
    const char *component;

    int r = sd_bus_message_read(call, "s", &component);
    if (r >= 0)
        r = authorize_administration(peer, call, error);
    if (r < 0)
        return peer_not_yet(r);

    bool left_over = value == OVERRIDE_NONE && overrides_get(manager->overrides, component) != OVERRIDE_NONE;
    if (!left_over && !registry_service(manager->registry, component))
        return error_set(error, ERROR_NO_SUCH_SERVICE, "There is no service \"%.255s\"", component);

    Choice *choice = NEW(Choice);
    *choice = (Choice){op, sd_bus_message_ref(call), component, peer->uid};
    overrides_set(manager->overrides, component, value, on_written, choice);
    return 1;
}

int method_enable(sd_bus_message *call, void *userdata, sd_bus_error *error) {
    return set_override(userdata, call, OVERRIDE_ENABLED, error);
}

int method_disable(sd_bus_message *call, void *userdata, sd_bus_error *error) {
    return set_override(userdata, call, OVERRIDE_DISABLED, error);
}

int method_revert(sd_bus_message *call, void *userdata, sd_bus_error *error) {
    return set_override(userdata, call, OVERRIDE_NONE, error);
}
