/* Clients: connected and disconnected alternate, and no connection ends or waits without a cause. */

#include <stdio.h>

#include "tests/unit/core/model.h"

static const char *const connection_names[CONNECTIONS] = {"0", "1"};

Client *client_named(const char *name) {
    for (Client *client = world.clients; client < world.clients + CLIENTS; client++)
        if (streq(client->name, name))
            return client;
    return NULL;
}

/* Puts it on the bus if need be. */
static Requester requester(Client *client) {
    unsigned index = (unsigned)(client - world.clients);

    if (client->name[0] == '\0')
        snprintf(client->name, sizeof(client->name), ":1.%u", ++world.names);
    if (index < OUTSIDERS)
        return (Requester){client->name, FIRST_USER + index % 2, INT32_MAX};
    return (Requester){client->name, HOST_USER, world.hosts[index - OUTSIDERS].pid};
}

void client_bind(Client *client) {
    IntentData intent = {};
    BindRequest request = {.from = requester(client), .intent = &intent, .label = one_in(2) ? "label" : NULL};
    unsigned index = below(SHARED_SERVICES + (request.from.uid != HOST_USER)),
             connection = below(CONNECTIONS);
    uint8_t identity = (uint8_t)below(INTENTS);
    Refusal refusal;

    if (index == SHARED_SERVICES)
        index += request.from.uid - FIRST_USER;
    request.spec = &world.services[index].spec;
    request.instance = world.services[index].instance;
    request.connection = connection_names[connection];
    request.flags = (one_in(3) ? below(BIND_ALL + 1) & BIND_ALL : 0);
    request.flags |= one_in(3) ? 0 : BIND_AUTO_CREATE;
    buffer_put(&intent.identity, &identity, 1);

    bool accepted = core_bind(world.core, &request, &refusal);
    buffer_deinit(&intent.identity);
    require(accepted || world.stopping || world.journal.lost || refusal.kind == REFUSAL_LIMIT, "%s",
            refusal.text);
    if (!accepted || world.lost)
        return;

    Hold *hold = &client->holds[connection][index];
    client->bound[connection] = true;
    hold->intents |= 1U << identity;
    hold->automatic |= request.flags & BIND_AUTO_CREATE;
}

void client_unbind(Client *client) {
    unsigned connection = below(CONNECTIONS);
    Refusal refusal;
    bool known = core_unbind(world.core, client->name, connection_names[connection], &refusal);

    require(known == client->bound[connection], "UnbindService of %s gives %d", client->name, known);
    if (world.lost)
        return;
    client->bound[connection] = false;
    memset(client->holds[connection], 0, sizeof(client->holds[connection]));
}

void client_declare_importance(Client *client) {
    Requester from = requester(client);

    core_set_client_importance(world.core, &from, below(IMPORTANCE_LEAST + 1));
}

/* In the model alone: the core hears of it in one of three ways. */
void client_leave(Client *client) {
    for (Host *host = world.hosts; host < world.hosts + HOSTS; host++)
        LIST_EACH(host, instance, host->instances)
            for (unsigned i = 0; i < INTENTS; i++)
                instance->endpoints[i].admitted &= ~(1U << (client - world.clients));
    *client = (Client){};
}

void on_signal(void *userdata, const SignalRecord *signal) {
    Client *client = client_named(signal->client);

    /* A new daemon repeats what it cannot know to have been sent. */
    if (!client || signal->sequence <= client->sequence)
        return;
    require(signal->sequence == ++client->sequence, "%s has missed a signal", client->name);

    Service *service = service_named(signal->component);
    Hold *hold = &client->holds[signal->connection[0] - '0'][service - world.services];
    const char *name = client->name;

    require(hold->intents != 0, "%s gets a signal for a bind that it does not hold", name);
    require((signal->kind == SIGNAL_DISCONNECTED) == (hold->state == SLOT_CONNECTED),
            "connected and disconnected do not alternate for %s", name);

    switch (signal->kind) {
    case SIGNAL_CONNECTED:
        hold->state = SLOT_CONNECTED;
        hold->binding = signal->binding;
        break;
    case SIGNAL_NULL:
        hold->state = SLOT_NULL;
        break;
    case SIGNAL_DISCONNECTED:
        hold->state = SLOT_WAITING;
        break;
    default:
        require(!hold->automatic || service->excused || world.stopping, "the binding of %s dies for nothing",
                name);
        *hold = (Hold){};
    }
}

bool service_is_held(const Service *service) {
    for (const Client *client = world.clients; client < world.clients + CLIENTS; client++)
        for (unsigned c = 0; c < CONNECTIONS; c++)
            if (client->bound[c] && client->holds[c][service - world.services].automatic)
                return true;
    return false;
}

static void check_connected(const Client *client, const Hold *hold, const Service *service) {
    Instance *instance;
    const Endpoint *endpoint = endpoint_of(hold->binding, &instance);

    require(endpoint && endpoint->answered && !endpoint->failed && !endpoint->unverified &&
                instance->service == service && !instance->destroyed &&
                (hold->intents & 1U << (endpoint - instance->endpoints)),
            "%s is connected to no endpoint of %s", client->name, service->component);
}

void check_clients(void) {
    for (const Client *client = world.clients; client < world.clients + CLIENTS; client++)
        for (unsigned c = 0; c < CONNECTIONS; c++)
            for (unsigned s = 0; client->bound[c] && s < SERVICES; s++)
                if (client->holds[c][s].state == SLOT_CONNECTED)
                    check_connected(client, &client->holds[c][s], &world.services[s]);
}

/* With every callback answered, the service and its clients agree on who holds what. */
void check_bindings_at_rest(const Service *service) {
    const Instance *instance = instance_of(service);

    for (unsigned i = 0; instance && i < INTENTS; i++) {
        const Endpoint *endpoint = &instance->endpoints[i];
        bool cached = !endpoint->failed && endpoint->number > world.bus_changed_at;
        uint32_t holders = 0;

        for (unsigned index = 0; index < CLIENTS; index++)
            for (unsigned c = 0; c < CONNECTIONS; c++) {
                const Hold *hold = &world.clients[index].holds[c][service - world.services];

                if (!(hold->intents & 1U << i))
                    continue;
                require(hold->state != SLOT_WAITING, "a client of %s is left waiting", service->component);
                holders |= 1U << index;
            }

        require(holders == (cached ? endpoint->admitted : 0), "%s is wrong about its clients",
                service->component);
        require(!cached || endpoint->told != (holders ? TOLD_REBIND_WANTED : TOLD_BIND),
                "%s is owed a rebind or an unbind", service->component);
    }
}
