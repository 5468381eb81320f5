/* The clients' methods that change nothing. */

#include "daemon/bus/authorize.h"
#include "daemon/bus/errors.h"
#include "daemon/bus/intent.h"
#include "daemon/bus/requests.h"

/* A full list of the longest reasons would be more than the bus passes on, and it would drop the daemon. */
#define REASONS_MAX (4 << 20)
#define SHORT_REASON_MAX 256

int query_peek(sd_bus_message *call, void *userdata, sd_bus_error *error) {
    _cleanup_(intent_deinit) DecodedIntent intent = {};
    Bus *bus = userdata;
    const ServiceInfo *service;
    const char *target;

    int r = intent_decode_targeted(call, &bus->manager->config->core.limits, &target, &intent, error);
    if (r >= 0)
        r = authorize_target(peer_of(bus, call), call, target, &intent.query, false, &service, error);
    if (r < 0)
        return peer_not_yet(r);

    const char *component = service->spec.component;
    const IntentBindRecord *binding =
        core_find_binding(core_find_service(bus->manager->core, component, NULL, 0), &intent.data.identity);
    if (!binding || !binding->published)
        return sd_bus_reply_method_return(call, "sso", component, "", "/");
    return sd_bus_reply_method_return(call, "sso", component, binding->bus_name, binding->path);
}

static int append_slot(sd_bus_message *reply, const SlotRecord *slot, size_t *reason_bytes) {
    const char *state = slot_state_name(slot->state);

    if (slot->state == SLOT_CONNECTED)
        return sd_bus_message_append(reply, "(ssssoa{sv})", slot->name, slot->component, state,
                                     slot->bus_name, slot->path, 1, "binding", "t", slot->binding);

    _free_ char *reason =
        text_clip(slot->reason ?: "", *reason_bytes < REASONS_MAX ? SIZE_MAX : SHORT_REASON_MAX);
    *reason_bytes += strlen(reason);
    return sd_bus_message_append(reply, "(ssssoa{sv})", slot->name, slot->component, state, "", "/",
                                 slot->state == SLOT_DEAD, "reason", "s", reason);
}

int query_connections(sd_bus_message *call, void *userdata, sd_bus_error *error) {
    _cleanup_(sd_bus_message_unrefp) sd_bus_message *reply = NULL;
    const Bus *bus = userdata;
    const ClientRecord *client = core_find_client(bus->manager->core, sd_bus_message_get_sender(call));
    size_t reason_bytes = 0;

    int r = sd_bus_message_new_method_return(call, &reply);
    if (r >= 0)
        r = sd_bus_message_append(reply, "t", client ? client->sequence : UINT64_C(0));
    if (r >= 0)
        r = sd_bus_message_open_container(reply, 'a', "(ssssoa{sv})");
    if (client)
        TABLE_EACH(connection, client->connections)
            LIST_EACH(owner, slot, connection->slots)
                r = r < 0 ? r : append_slot(reply, slot, &reason_bytes);
    if (r >= 0)
        r = sd_bus_message_close_container(reply);
    return r < 0 ? r : sd_bus_send(NULL, reply, NULL);
}

int query_resolve(sd_bus_message *call, void *userdata, sd_bus_error *error) {
    _cleanup_(sd_bus_message_unrefp) sd_bus_message *reply = NULL;
    _cleanup_(intent_deinit) DecodedIntent intent = {};
    const Bus *bus = userdata;
    const Manager *manager = bus->manager;
    Caller caller = peer_caller(peer_of(bus, call));
    size_t count;

    int r = intent_decode(call, &manager->config->core.limits, &intent, error);
    if (r < 0)
        return r;

    _free_ Match *matches = registry_match(manager->registry, NULL, &intent.query, &count);
    r = sd_bus_message_new_method_return(call, &reply);
    if (r >= 0)
        r = sd_bus_message_open_container(reply, 'a', "(si)");
    for (size_t i = 0; r >= 0 && i < count; i++) {
        const ServiceInfo *service = matches[i].service;
        Access access = access_decide(manager->registry, service, &caller);

        if (manager_service_enabled(manager, service) &&
            (access == ACCESS_GRANTED || access == ACCESS_ASK_POLKIT))
            r = sd_bus_message_append(reply, "(si)", service->spec.component, matches[i].priority);
    }
    if (r >= 0)
        r = sd_bus_message_close_container(reply);
    return r < 0 ? r : sd_bus_send(NULL, reply, NULL);
}
