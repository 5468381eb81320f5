/* BindService and UnbindService: the ConnectionRecords that join clients to intents. */

#include <inttypes.h>

#include "daemon/core/internal.h"

static void connection_describe(void *record, Fields *fields) {
    ConnectionRecord *connection = record;

    FIELD_RECORD(fields, connection->slot, RECORD_SLOT);
    FIELD_RECORD(fields, connection->binding, RECORD_BINDING);
    FIELD_NUMBER(fields, connection->flags);
    field_text(fields, &connection->label);
    FIELD_NUMBER(fields, connection->offered);
}

static AppBindRecord *app_ensure(Core *core, IntentBindRecord *binding, ClientRecord *client) {
    struct AppKey key;
    AppBindRecord *app;

    memset(&key, 0, sizeof(key)); /* it is hashed as bytes */
    key.binding = binding;
    key.client = client;
    HASH_FIND(hh, core->apps, &key, sizeof(key), app);
    if (app)
        return app;

    app = NEW(AppBindRecord);
    app->key = key;
    HASH_ADD(hh, core->apps, key, sizeof(key), app);
    LIST_ADD(binding, binding->apps, app);
    LIST_ADD(unsettled, core->unsettled_bindings, binding);
    binding_admit(core, app, true);
    return app;
}

static void app_free(Core *core, AppBindRecord *app) {
    IntentBindRecord *binding = app->key.binding;

    assert(!app->connections);
    binding_admit(core, app, false);
    LIST_ADD(unsettled, core->unsettled_bindings, binding);
    LIST_DROP(binding, binding->apps, app);
    HASH_DELETE(hh, core->apps, app);
    free(app);
}

static bool connection_link(Core *core, void *record) {
    ConnectionRecord *connection = record;
    SlotRecord *slot = connection->slot;

    if (!slot || slot->state == SLOT_DEAD || !connection->binding)
        return false;

    ServiceRecord *service = connection->binding->service;
    if (!streq(slot->component, service->component) ||
        (service->per_user && service->owner != slot->client->uid))
        return false;

    connection->app = app_ensure(core, connection->binding, slot->client);
    LIST_ADD(app, connection->app->connections, connection);
    LIST_ADD(slot, slot->connections, connection);
    client_charge(core, slot->client, 1);
    loan_take(core, connection);
    service->connections++;
    if (connection->flags & BIND_AUTO_CREATE)
        service->auto_connections++;
    return true;
}

static void connection_unlink(Core *core, void *record) {
    ConnectionRecord *connection = record;
    ServiceRecord *service = connection->binding->service;

    assert(service->connections > 0);
    service->connections--;
    if ((connection->flags & BIND_AUTO_CREATE) && --service->auto_connections == 0)
        service_lost_auto(core, service);
    loan_return(core, connection);
    client_charge(core, connection->slot->client, -1);
    LIST_DROP(slot, connection->slot->connections, connection);
    LIST_DROP(app, connection->app->connections, connection);
    if (!connection->app->connections)
        app_free(core, connection->app);
}

const RecordType connection_type = {sizeof(ConnectionRecord), connection_describe, connection_link,
                                    connection_unlink};

static void emit_client(Core *core, const ConnectionRecord *connection, EventKind kind) {
    const ClientRecord *client = connection->slot->client;

    emit_service(core, connection->binding->service,
                 (Event){.kind = kind, .uid = client->uid, .text = client->name});
}

void connection_free(Core *core, ConnectionRecord *connection) {
    emit_client(core, connection, EVENT_UNBOUND);
    record_free(core, connection);
}

/* A client hears of an endpoint only once the host can hear of the client. */
void connection_offer(Core *core, ConnectionRecord *connection) {
    const IntentBindRecord *binding = connection->binding;

    if (connection->offered || !binding->published)
        return;
    if (!binding->service->process->linked) {
        process_changed(core, binding->service->process);
        return;
    }
    connection->offered = true;
    record_touch(core, connection);
    slot_connect(core, connection->slot, binding);
}

static bool within_limits(const Core *core, const BindRequest *request, bool new_service, Refusal *refusal) {
    const Limits *limits = &core->settings.limits;
    const ClientRecord *client = core_find_client(core, request->from.name);
    uint32_t uid = request->from.uid;
    Usage usage = usage_of(core, uid);

    if ((client ? client->binds : 0) >= limits->client_binds)
        return refuse(refusal, REFUSAL_LIMIT, "This client is at the limit of %" PRIu64 " binds",
                      limits->client_binds);
    if (uid != 0 && usage.binds >= limits->user_binds)
        return refuse(refusal, REFUSAL_LIMIT, "User %" PRIu32 " is at the limit of %" PRIu64 " binds", uid,
                      limits->user_binds);
    if (uid != 0 && request->instance && new_service && usage.instances >= limits->user_instances)
        return refuse(refusal, REFUSAL_LIMIT,
                      "User %" PRIu32 " is at the limit of %" PRIu64 " isolated instances", uid,
                      limits->user_instances);
    return true;
}

const SlotRecord *core_bind(Core *core, const BindRequest *request, Refusal *refusal) {
    uint32_t uid = request->from.uid;
    ServiceRecord *service = core_find_service(core, request->spec->component, request->instance, uid);
    IntentBindRecord *binding = core_find_binding(service, &request->intent->identity);

    if (!core_accepts_requests(core, refusal) || !within_limits(core, request, !service, refusal))
        return NULL;

    /* As for a start, the intent is saved while the bind can still be refused. */
    Intent *intent = binding ? NULL : intent_new(core, uid, request->intent, refusal);
    if ((!binding && !intent) || !core_reserve(core, refusal)) {
        intent_unref(core, intent);
        return NULL;
    }

    if (!binding) {
        service = service ?: service_new(core, request->spec, request->instance, uid);
        binding = binding_new(core, service, intent);
        intent_unref(core, intent);
    }

    SlotRecord *slot = slot_ensure(core, client_ensure(core, &request->from), request->connection,
                                   binding->service->component);
    ConnectionRecord *connection = record_new(core, RECORD_CONNECTION);
    connection->slot = slot;
    connection->binding = binding;
    connection->flags = request->flags;
    connection->label = xstrdup(request->label);
    record_link(core, connection);

    emit_client(core, connection, EVENT_BOUND);
    if (request->flags & BIND_AUTO_CREATE)
        service_requested(core, binding->service);
    connection_offer(core, connection);
    return slot;
}

static ServiceConnection *find_connection(const Core *core, const char *client, const char *name,
                                          Refusal *refusal) {
    ServiceConnection *connection = client_find_connection(core_find_client(core, client), name);

    if (!connection)
        refuse(refusal, REFUSAL_NO_CONNECTION, "This client has no connection \"%s\"", name);
    return connection;
}

bool core_unbind(Core *core, const char *client, const char *name, Refusal *refusal) {
    ServiceConnection *connection = find_connection(core, client, name, refusal);

    if (!connection)
        return false;
    slots_free(core, connection);
    return true;
}

const IntentBindRecord *core_find_connected(const Core *core, const char *client, const char *name,
                                            const char *component, Refusal *refusal) {
    const ServiceConnection *connection = find_connection(core, client, name, refusal);

    if (!connection)
        return NULL;

    const SlotRecord *slot = connection_find_slot(core, connection, component);
    if (!slot) {
        refuse(refusal, REFUSAL_NO_CONNECTION, "Connection \"%s\" is not bound to %s", name, component);
        return NULL;
    }

    const IntentBindRecord *binding =
        slot->state == SLOT_CONNECTED ? binding_of_number(core, slot->binding) : NULL;
    if (!binding)
        refuse(refusal, REFUSAL_NOT_CONNECTED, "Connection \"%s\" has no endpoint of %s: it is %s", name,
               component, slot_state_name(slot->state));
    return binding;
}
