/*
 * Signals from an endpoint. Anyone on the bus can subscribe to a broadcast, so each client gets its own
 * addressed copy instead, and one more on each of its channels.
 */

#include <stdarg.h>

#include "host.h"

typedef struct Emission {
    const char *path, *interface, *member;
    ActivityAppend append;
    void *userdata;
} Emission;

static int send_signal(sd_bus *bus, const char *destination, const Emission *emission) {
    _message_ sd_bus_message *message = NULL;

    int r = sd_bus_message_new_signal(bus, &message, emission->path, emission->interface, emission->member);
    if (r >= 0 && destination)
        r = sd_bus_message_set_destination(message, destination);
    if (r >= 0 && emission->append)
        r = emission->append(message, emission->userdata);
    if (r >= 0)
        r = sd_bus_send(bus, message, NULL);

    /* That a recipient has gone is not the emitter's failure. */
    return sd_bus_is_open(bus) > 0 ? r : 0;
}

static int send_on_channel(sd_bus *bus, void *userdata) {
    return send_signal(bus, NULL, userdata);
}

int activity_endpoint_emit_signal_with(ActivityEndpoint *endpoint, const char *interface, const char *member,
                                       ActivityAppend append, void *userdata) {
    if (!endpoint || !interface || !member || !sd_bus_interface_name_is_valid(interface) ||
        !sd_bus_member_name_is_valid(member))
        return -EINVAL;

    Emission emission = {endpoint->path, interface, member, append, userdata};
    int result = 0;
    for (Client *client = endpoint->clients; client; client = client->hh.next) {
        int on_bus =
            endpoint->on_bus ? send_signal(endpoint->service->host->bus.bus, client->name, &emission) : 0;
        int on_channels = channels_visit(client, send_on_channel, &emission);
        if (on_bus < 0 || on_channels < 0)
            result = on_bus < 0 ? on_bus : on_channels;
    }
    return result;
}

typedef struct Arguments {
    const char *types;
    va_list values;
} Arguments;

static int append_arguments(sd_bus_message *message, void *userdata) {
    Arguments *arguments = userdata;
    va_list values;

    va_copy(values, arguments->values);
    int r = sd_bus_message_appendv(message, arguments->types, values);
    va_end(values);
    return r;
}

int activity_endpoint_emit_signal(ActivityEndpoint *endpoint, const char *interface, const char *member,
                                  const char *types, ...) {
    Arguments arguments = {.types = types ? types : ""};

    va_start(arguments.values, types);
    int r = activity_endpoint_emit_signal_with(endpoint, interface, member, append_arguments, &arguments);
    va_end(arguments.values);
    return r;
}

typedef struct Change {
    const char *path;
    const Interface *interface;
    const char *const *names;
} Change;

/* A vtable says how large its entries are, which depends on the libsystemd that it was compiled for. */
static const sd_bus_vtable *find_property(const sd_bus_vtable *vtable, const char *name) {
    for (const sd_bus_vtable *entry = vtable; entry->type != _SD_BUS_VTABLE_END;
         entry = (const void *)((const char *)entry + vtable->x.start.element_size))
        if ((entry->type == _SD_BUS_VTABLE_PROPERTY || entry->type == _SD_BUS_VTABLE_WRITABLE_PROPERTY) &&
            streq(entry->x.property.member, name))
            return entry;
    return NULL;
}

/* As sd-bus reads a property: through its getter, or from the variable at its offset. */
static int append_property(const Change *change, const sd_bus_vtable *entry, sd_bus_message *message) {
    _error_ sd_bus_error error = SD_BUS_ERROR_NULL;
    const char *signature = entry->x.property.signature;
    uintptr_t base =
        entry->flags & SD_BUS_VTABLE_ABSOLUTE_OFFSET ? 0 : (uintptr_t)change->interface->userdata;
    void *variable = (void *)(base + entry->x.property.offset);

    if (entry->x.property.get)
        return entry->x.property.get(sd_bus_message_get_bus(message), change->path, change->interface->name,
                                     entry->x.property.member, message, variable, &error);
    if (streq(signature, "as"))
        return sd_bus_message_append_strv(message, *(char ***)variable);
    return sd_bus_message_append_basic(message, signature[0],
                                       strchr("sog", signature[0]) ? *(void **)variable : variable);
}

static int append_change(sd_bus_message *message, void *userdata) {
    const Change *change = userdata;
    const char *const *name;

    int r = sd_bus_message_append_basic(message, 's', change->interface->name);
    if (r >= 0)
        r = sd_bus_message_open_container(message, 'a', "{sv}");
    for (name = change->names; *name && r >= 0; name++) {
        const sd_bus_vtable *entry = find_property(change->interface->vtable, *name);
        if (!(entry->flags & SD_BUS_VTABLE_PROPERTY_EMITS_CHANGE))
            continue;
        r = dict_open_entry(message, *name, entry->x.property.signature);
        if (r >= 0)
            r = append_property(change, entry, message);
        if (r >= 0)
            r = dict_close_entry(message);
    }
    if (r >= 0)
        r = sd_bus_message_close_container(message);

    if (r >= 0)
        r = sd_bus_message_open_container(message, 'a', "s");
    for (name = change->names; *name && r >= 0; name++)
        if (find_property(change->interface->vtable, *name)->flags &
            SD_BUS_VTABLE_PROPERTY_EMITS_INVALIDATION)
            r = sd_bus_message_append_basic(message, 's', *name);
    return r < 0 ? r : sd_bus_message_close_container(message);
}

int activity_endpoint_emit_properties_changed(ActivityEndpoint *endpoint, const char *interface,
                                              const char *const *names) {
    if (!endpoint || !names)
        return -EINVAL;

    Change change = {endpoint->path, endpoint->interfaces, names};
    while (change.interface && !streq(change.interface->name, interface))
        change.interface = change.interface->next;
    if (!change.interface)
        return -ENOENT;

    for (const char *const *name = names; *name; name++) {
        const sd_bus_vtable *entry = find_property(change.interface->vtable, *name);
        if (!entry)
            return -ENOENT;
        if (!(entry->flags &
              (SD_BUS_VTABLE_PROPERTY_EMITS_CHANGE | SD_BUS_VTABLE_PROPERTY_EMITS_INVALIDATION)))
            return -EDOM;
    }
    return activity_endpoint_emit_signal_with(endpoint, "org.freedesktop.DBus.Properties",
                                              "PropertiesChanged", append_change, &change);
}
