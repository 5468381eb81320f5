/* Using a connected endpoint: calls, signals, and reaching one in the same process. */

#include <stdarg.h>

#include "client.h"
#include "host.h"

static bool is_usable(const ActivityConnection *connection) {
    return connection->told == ACTIVITY_CONNECTION_CONNECTED && !connection->interrupted &&
           !connection->channel_pausing;
}

int activity_connection_get_address(const ActivityConnection *connection, sd_bus **ret_bus,
                                    const char **ret_destination, const char **ret_path) {
    if (!connection)
        return -EINVAL;
    if (!is_usable(connection))
        return -ENOTCONN;

    if (ret_bus)
        *ret_bus = connection->channel ? connection->channel : connection->context->session->link->bus;
    if (ret_destination)
        *ret_destination = connection->channel ? NULL : connection->bus_name;
    if (ret_path)
        *ret_path = connection->path;
    return 0;
}

/* The component and the name are compared too, because the host may serve another daemon than the context. */
ActivityEndpoint *activity_connection_get_local(const ActivityConnection *connection) {
    ActivityHost *host = host_of_thread();
    const char *own_name = "";

    if (!host || !connection || !is_usable(connection))
        return NULL;

    ActivityEndpoint *endpoint = endpoint_find(host, connection->binding);
    if (!endpoint || !endpoint->interfaces || endpoint->service->destroying ||
        !streq(endpoint->service->component, connection->component))
        return NULL;
    if (endpoint->on_bus)
        sd_bus_get_unique_name(host->bus.bus, &own_name);
    return streq(own_name, connection->bus_name) ? endpoint : NULL;
}

int activity_connection_new_call(ActivityConnection *connection, const char *interface, const char *member,
                                 sd_bus_message **ret) {
    const char *destination, *path;
    sd_bus *bus;

    int r = activity_connection_get_address(connection, &bus, &destination, &path);
    return r < 0 ? r : sd_bus_message_new_method_call(bus, ret, destination, path, interface, member);
}

static int build_call(ActivityConnection *connection, const char *interface, const char *member,
                      const char *types, va_list values, sd_bus_message **ret) {
    int r = activity_connection_new_call(connection, interface, member, ret);
    return r < 0 || !types ? r : sd_bus_message_appendv(*ret, types, values);
}

int activity_connection_call(ActivityConnection *connection, const char *interface, const char *member,
                             sd_bus_error *error, sd_bus_message **reply, const char *types, ...) {
    _message_ sd_bus_message *call = NULL;
    va_list values;

    if (activity_connection_get_local(connection))
        return sd_bus_error_set_errnof(error, EDEADLK,
                                       "%s runs on this very loop, so a blocking call cannot end",
                                       connection->component);

    va_start(values, types);
    int r = build_call(connection, interface, member, types, values, &call);
    va_end(values);
    return r < 0 ? error_from(error, r) : sd_bus_call(NULL, call, 0, error, reply);
}

int activity_connection_call_async(ActivityConnection *connection, sd_bus_slot **slot, const char *interface,
                                   const char *member, sd_bus_message_handler_t handler, void *userdata,
                                   const char *types, ...) {
    _message_ sd_bus_message *call = NULL;
    va_list values;

    va_start(values, types);
    int r = build_call(connection, interface, member, types, values, &call);
    va_end(values);
    if (r >= 0)
        r = sd_bus_call_async(NULL, slot, call, handler, userdata, 0);
    return r < 0 ? r : 0;
}

void connection_deliver_signal(ActivityConnection *connection, sd_bus_message *message) {
    if (!connection->options.signal || !is_usable(connection))
        return;
    sd_bus_message_rewind(message, true);
    connection->options.signal(connection, message, connection->options.userdata);
}
