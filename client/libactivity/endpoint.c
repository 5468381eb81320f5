/* What a service publishes for one intent, and the clients that are bound to it. */

#include <stdio.h>

#include "host.h"

ActivityEndpoint *endpoint_find(ActivityHost *host, uint64_t binding) {
    ActivityEndpoint *endpoint;
    HASH_FIND(hh, host->endpoints, &binding, sizeof binding, endpoint);
    return endpoint;
}

ActivityEndpoint *endpoint_find_by_path(ActivityHost *host, const char *path) {
    if (strncmp(path, ENDPOINT_PREFIX, strlen(ENDPOINT_PREFIX)) != 0)
        return NULL;
    ActivityEndpoint *endpoint = endpoint_find(host, strtoull(path + strlen(ENDPOINT_PREFIX), NULL, 10));
    return endpoint && endpoint->interfaces && streq(endpoint->path, path) ? endpoint : NULL;
}

int endpoint_new(ActivityService *service, uint64_t binding, ActivityEndpoint **ret) {
    _free_ char *path = NULL;

    ActivityEndpoint *previous = endpoint_find(service->host, binding);
    if (previous)
        endpoint_free(previous);

    if (asprintf(&path, ENDPOINT_PREFIX "%" PRIu64, binding) < 0)
        return -ENOMEM;
    _free_ ActivityEndpoint *endpoint = malloc(sizeof *endpoint);
    if (!endpoint)
        return -ENOMEM;
    *endpoint = (ActivityEndpoint){.service = service, .binding = binding};
    HASH_ADD(hh, service->host->endpoints, binding, sizeof binding, endpoint);
    if (!HASH_ADDED(endpoint))
        return -ENOMEM;

    endpoint->path = TAKE(path);
    DL_APPEND(service->endpoints, endpoint);
    *ret = TAKE(endpoint);
    return 0;
}

void endpoint_leave_bus(ActivityEndpoint *endpoint) {
    endpoint->on_bus = false;
    for (Interface *interface = endpoint->interfaces; interface; interface = interface->next)
        interface->slot = sd_bus_slot_unref(interface->slot);
}

void endpoint_close(ActivityEndpoint *endpoint) {
    while (endpoint->clients)
        client_detach(endpoint->clients);
    endpoint_leave_bus(endpoint);
}

void endpoint_free(ActivityEndpoint *endpoint) {
    endpoint_close(endpoint);
    HASH_DEL(endpoint->service->host->endpoints, endpoint);
    DL_DELETE(endpoint->service->endpoints, endpoint);
    while (endpoint->interfaces) {
        Interface *interface = endpoint->interfaces;
        endpoint->interfaces = interface->next;
        free(interface);
    }
    if (endpoint->release)
        endpoint->release(endpoint->userdata);
    free(endpoint->foreign_name);
    free(endpoint->path);
    free(endpoint);
}

static int publish_on_bus(ActivityEndpoint *endpoint, const char **ret_bus_name, sd_bus_error *error) {
    ActivityHost *host = endpoint->service->host;

    int r = host_join_bus(host, error);
    if (r <= 0)
        return r;
    for (Interface *interface = endpoint->interfaces; interface && r >= 0; interface = interface->next)
        r = sd_bus_add_object_vtable(host->bus.bus, &interface->slot, endpoint->path, interface->name,
                                     interface->vtable, interface->userdata);
    if (r >= 0)
        r = sd_bus_get_unique_name(host->bus.bus, ret_bus_name);
    endpoint->on_bus = r >= 0;
    return r < 0 ? r : 1;
}

int endpoint_publish(ActivityEndpoint *endpoint, const char **ret_bus_name, const char **ret_path,
                     sd_bus_error *error) {
    endpoint->sealed = true;
    *ret_bus_name = endpoint->foreign_name ? endpoint->foreign_name : "";
    *ret_path = endpoint->foreign_name || endpoint->interfaces ? endpoint->path : "/";

    if (!endpoint->interfaces || endpoint->channel_only || !endpoint->service->host->bus.address)
        return 1;
    return publish_on_bus(endpoint, ret_bus_name, error);
}

static int check_open(const ActivityEndpoint *endpoint) {
    return !endpoint ? -EINVAL : endpoint->sealed ? -EBUSY : endpoint->foreign_name ? -EEXIST : 0;
}

/* Only sd-bus can tell whether it will take a vtable, and a channel may be the first to ask, much later. */
static int try_vtable(const ActivityEndpoint *endpoint, const char *interface, const sd_bus_vtable *vtable) {
    _cleanup_(sd_bus_slot_unrefp) sd_bus_slot *slot = NULL;
    return sd_bus_add_object_vtable(endpoint->service->host->daemon.bus, &slot, "/", interface, vtable, NULL);
}

int activity_endpoint_add_vtable(ActivityEndpoint *endpoint, const char *interface,
                                 const sd_bus_vtable *vtable, void *userdata) {
    int r = check_open(endpoint);
    if (r >= 0)
        r = try_vtable(endpoint, interface, vtable);
    if (r < 0)
        return r;
    for (const Interface *other = endpoint->interfaces; other; other = other->next)
        if (streq(other->name, interface))
            return -EEXIST;

    size_t size = strlen(interface) + 1;
    Interface *added = calloc(1, sizeof *added + size);
    if (!added)
        return -ENOMEM;
    added->vtable = vtable;
    added->userdata = userdata;
    memcpy(added->name, interface, size);
    LL_APPEND(endpoint->interfaces, added);
    return 0;
}

int activity_endpoint_set_channel_only(ActivityEndpoint *endpoint) {
    int r = check_open(endpoint);
    if (r >= 0)
        endpoint->channel_only = true;
    return r;
}

int activity_endpoint_set_foreign(ActivityEndpoint *endpoint, const char *bus_name, const char *path) {
    int r = check_open(endpoint);
    if (r < 0)
        return r;
    if (endpoint->interfaces || endpoint->channel_only)
        return -EEXIST;
    if (!bus_name || !path || !sd_bus_service_name_is_valid(bus_name) || !sd_bus_object_path_is_valid(path))
        return -EINVAL;

    _free_ char *name = strdup(bus_name);
    r = name ? text_replace(&endpoint->path, path) : -ENOMEM;
    if (r >= 0)
        endpoint->foreign_name = TAKE(name);
    return r;
}

void activity_endpoint_set_userdata(ActivityEndpoint *endpoint, void *userdata, void (*release)(void *)) {
    endpoint->userdata = userdata;
    endpoint->release = release;
}

void *activity_endpoint_get_userdata(const ActivityEndpoint *endpoint) {
    return endpoint->userdata;
}

ActivityService *activity_endpoint_get_service(const ActivityEndpoint *endpoint) {
    return endpoint->service;
}

const char *activity_endpoint_get_path(const ActivityEndpoint *endpoint) {
    return endpoint->path;
}

Client *client_find(const ActivityEndpoint *endpoint, const char *name) {
    Client *client = NULL;
    if (endpoint)
        HASH_FIND_STR(endpoint->clients, name, client);
    return client;
}

int client_attach(ActivityEndpoint *endpoint, const char *name, uid_t uid) {
    ActivityService *service = endpoint->service;

    Client *client = client_find(endpoint, name);
    if (client && client->uid == uid) {
        client->stale = false;
        return 0;
    }
    if (client) /* a new bus has given its name to someone else */
        client_detach(client);

    size_t size = strlen(name) + 1;
    client = calloc(1, sizeof *client + size);
    if (!client)
        return -ENOMEM;
    client->endpoint = endpoint;
    client->uid = uid;
    memcpy(client->name, name, size);
    HASH_ADD_STR(endpoint->clients, name, client);
    if (!HASH_ADDED(client)) {
        free(client);
        return -ENOMEM;
    }

    if (service->class.client_attached)
        service->class.client_attached(service, endpoint, client->name, uid);
    return 0;
}

void client_detach(Client *client) {
    ActivityEndpoint *endpoint = client->endpoint;
    ActivityService *service = endpoint->service;

    while (client->channels)
        channel_free(client->channels);
    HASH_DEL(endpoint->clients, client);
    if (service->class.client_detached)
        service->class.client_detached(service, endpoint, client->name, client->uid);
    free(client);
}
