/* What each of a client's connections knows about each component, and so which signals it is owed. */

#include "daemon/core/internal.h"

const char *slot_state_name(SlotState state) {
    static const char *const names[SLOT_STATES] = {
        [SLOT_WAITING] = "waiting",
        [SLOT_CONNECTED] = "connected",
        [SLOT_NULL] = "null",
        [SLOT_DEAD] = "dead",
    };

    return names[state];
}

ServiceConnection *client_find_connection(const ClientRecord *client, const char *name) {
    ServiceConnection *connection = NULL;

    if (client)
        HASH_FIND_STR(client->connections, name, connection);
    return connection;
}

static Buffer slot_key(const ServiceConnection *connection, const char *component) {
    Buffer key = {};

    buffer_put(&key, &connection, sizeof(connection));
    buffer_put(&key, component, strlen(component));
    return key;
}

SlotRecord *connection_find_slot(const Core *core, const ServiceConnection *connection,
                                 const char *component) {
    SlotRecord *slot;

    if (!connection)
        return NULL;

    _cleanup_(buffer_deinit) Buffer key = slot_key(connection, component);
    HASH_FIND(hh, core->slots, key.data, key.size, slot);
    return slot;
}

static void slot_describe(void *record, Fields *fields) {
    SlotRecord *slot = record;

    FIELD_RECORD(fields, slot->client, RECORD_CLIENT);
    field_text(fields, &slot->name);
    field_text(fields, &slot->component);
    FIELD_NUMBER(fields, slot->state);
    field_text(fields, &slot->bus_name);
    field_text(fields, &slot->path);
    FIELD_NUMBER(fields, slot->binding);
    field_text(fields, &slot->reason);
}

static bool slot_link(Core *core, void *record) {
    SlotRecord *slot = record;

    if (!slot->client || !slot->name || !slot->component || slot->state >= SLOT_STATES ||
        (slot->state == SLOT_CONNECTED && (!slot->bus_name || !slot->path)) ||
        (slot->state == SLOT_DEAD && !slot->reason))
        return false;

    ServiceConnection *owner = client_find_connection(slot->client, slot->name);
    if (connection_find_slot(core, owner, slot->component))
        return false;
    if (!owner) {
        owner = NEW(ServiceConnection);
        owner->name = xstrdup(slot->name);
        HASH_ADD_KEYPTR(hh, slot->client->connections, owner->name, strlen(owner->name), owner);
    }
    slot->owner = owner;
    slot->key = slot_key(owner, slot->component);
    HASH_ADD_KEYPTR(hh, core->slots, slot->key.data, slot->key.size, slot);
    LIST_ADD(owner, owner->slots, slot);
    if (slot->state == SLOT_DEAD)
        client_charge(core, slot->client, 1);
    return true;
}

static void slot_unlink(Core *core, void *record) {
    SlotRecord *slot = record;
    ServiceConnection *owner = slot->owner;

    assert(!slot->connections);
    if (slot->state == SLOT_DEAD)
        client_charge(core, slot->client, -1);
    HASH_DELETE(hh, core->slots, slot);
    buffer_deinit(&slot->key);
    LIST_DROP(owner, owner->slots, slot);
    if (!owner->slots) {
        HASH_DELETE(hh, slot->client->connections, owner);
        free(owner->name);
        free(owner);
    }
}

const RecordType slot_type = {sizeof(SlotRecord), slot_describe, slot_link, slot_unlink};

static void set_state(Core *core, SlotRecord *slot, SlotState state, const IntentBindRecord *binding) {
    if ((slot->state == SLOT_DEAD) != (state == SLOT_DEAD))
        client_charge(core, slot->client, state == SLOT_DEAD ? 1 : -1);
    slot->state = state;
    slot->binding = binding ? binding->number : 0;
    text_set(&slot->bus_name, binding ? binding->bus_name : NULL);
    text_set(&slot->path, binding ? binding->path : NULL);
    text_set(&slot->reason, NULL);
    record_touch(core, slot);
}

/* A new bind gives a dead slot a new life. */
SlotRecord *slot_ensure(Core *core, ClientRecord *client, const char *name, const char *component) {
    SlotRecord *slot = connection_find_slot(core, client_find_connection(client, name), component);

    if (!slot) {
        slot = record_new(core, RECORD_SLOT);
        slot->client = client;
        slot->name = xstrdup(name);
        slot->component = xstrdup(component);
        record_link(core, slot);
    } else if (slot->state == SLOT_DEAD) {
        set_state(core, slot, SLOT_WAITING, NULL);
    }
    return slot;
}

void slot_disconnect(Core *core, SlotRecord *slot, const char *reason) {
    if (slot->state == SLOT_CONNECTED)
        signal_queue(core, slot, SIGNAL_DISCONNECTED, reason);
    set_state(core, slot, SLOT_WAITING, NULL);
}

void slot_connect(Core *core, SlotRecord *slot, const IntentBindRecord *binding) {
    bool null = streq(binding->path, "/");

    assert(binding->published && slot->state != SLOT_DEAD);
    if (null ? slot->state == SLOT_NULL
             : slot->state == SLOT_CONNECTED && streq(slot->bus_name, binding->bus_name) &&
                   streq(slot->path, binding->path))
        return;

    slot_disconnect(core, slot, "another bind of this connection gave another endpoint");
    set_state(core, slot, null ? SLOT_NULL : SLOT_CONNECTED, null ? NULL : binding);
    signal_queue(core, slot, null ? SIGNAL_NULL : SIGNAL_CONNECTED, NULL);
}

/* The slot stays, so that the client can ask what became of it, and can unbind. */
void slot_kill(Core *core, SlotRecord *slot, const char *reason) {
    while (slot->connections)
        connection_free(core, slot->connections);
    slot_disconnect(core, slot, reason);
    set_state(core, slot, SLOT_DEAD, NULL);
    slot->reason = xstrdup(reason);
    signal_queue(core, slot, SIGNAL_DIED, reason);
}

/* Frees the connection too. */
void slots_free(Core *core, ServiceConnection *connection) {
    LIST_EACH(owner, slot, connection->slots) {
        while (slot->connections)
            connection_free(core, slot->connections);
        record_free(core, slot);
    }
}
