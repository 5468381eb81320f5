/* Clients, and the bus that gives their names a meaning. */

#include "daemon/core/internal.h"

ClientRecord *core_find_client(const Core *core, const char *name) {
    ClientRecord *client;

    HASH_FIND_STR(core->clients, name, client);
    return client;
}

static void client_describe(void *record, Fields *fields) {
    ClientRecord *client = record;

    field_text(fields, &client->name);
    FIELD_NUMBER(fields, client->uid);
    FIELD_NUMBER(fields, client->pid);
    FIELD_RECORD(fields, client->process, RECORD_PROCESS);
    FIELD_NUMBER(fields, client->importance);
    FIELD_NUMBER(fields, client->sequence);
}

static bool client_link(Core *core, void *record) {
    ClientRecord *client = record;

    if (!client->name || core_find_client(core, client->name) || client->importance > IMPORTANCE_LEAST ||
        (client->process && client->process->identity.pid == 0))
        return false;
    HASH_ADD_KEYPTR(hh, core->clients, client->name, strlen(client->name), client);
    if (client->process)
        LIST_ADD(process, client->process->clients, client);
    return true;
}

static void client_unlink(Core *core, void *record) {
    ClientRecord *client = record;

    assert(!client->connections && client->binds == 0);
    HASH_DELETE(hh, core->clients, client);
    if (client->process)
        LIST_DROP(process, client->process->clients, client);
}

const RecordType client_type = {sizeof(ClientRecord), client_describe, client_link, client_unlink};

ClientRecord *client_ensure(Core *core, const Requester *from) {
    ClientRecord *client = core_find_client(core, from->name);

    if (client)
        return client;

    client = record_new(core, RECORD_CLIENT);
    client->name = xstrdup(from->name);
    client->uid = from->uid;
    client->pid = from->pid;
    client->process = core_find_host(core, from->pid, from->uid);
    record_link(core, client);
    if (client->process)
        process_seen_on_bus(core, client->process);
    return client;
}

void client_charge(Core *core, ClientRecord *client, int binds) {
    assert(binds >= 0 || client->binds > 0);
    client->binds += (uint64_t)(int64_t)binds;
    usage_add(core, client->uid, 0, binds, 0);
}

void client_free(Core *core, ClientRecord *client) {
    while (client->connections)
        slots_free(core, client->connections);
    record_free(core, client);
}

void core_client_gone(Core *core, const char *name) {
    ClientRecord *client = core_find_client(core, name);

    if (client)
        client_free(core, client);
}

void core_set_client_importance(Core *core, const Requester *from, uint32_t importance) {
    ClientRecord *client = client_ensure(core, from);

    client->importance = importance < IMPORTANCE_LEAST ? importance : IMPORTANCE_LEAST;
    record_touch(core, client);
    TABLE_EACH(named, client->connections)
        LIST_EACH(owner, slot, named->slots)
            LIST_EACH(slot, connection, slot->connections) {
                loan_return(core, connection);
                loan_take(core, connection);
            }
}

/* Another bus hands out the same unique names again, so nothing that holds one may stay. */
void core_set_bus(Core *core, const char *bus_id) {
    if (core->epoch->bus_id && streq(core->epoch->bus_id, bus_id))
        return;
    text_set(&core->epoch->bus_id, bus_id);
    record_touch(core, core->epoch);

    while (core->outbox)
        record_free(core, core->outbox);
    while (core->clients)
        client_free(core, core->clients);
    TABLE_EACH(service, core->services)
        while (service->bindings)
            binding_end(core, service->bindings, "the bus has been replaced");
    LIST_EACH(all, process, core->processes)
        text_set(&process->verified_name, NULL);
}
