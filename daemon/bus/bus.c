#include "daemon/bus/bus.h"

#include <errno.h>

#include "common/protocol/names.h"
#include "daemon/bus/endpoint.h"
#include "daemon/bus/manager-object.h"
#include "daemon/bus/operator/operator.h"
#include "daemon/bus/peer.h"
#include "daemon/jobs/job-store.h"
#include "daemon/listen/listen.h"
#include "daemon/log.h"

#define RETRY_MIN (10 * USEC_PER_MSEC)
#define RETRY_MAX USEC_PER_SEC
/* A session whose bus has been gone this long is over. */
#define SESSION_ABSENCE_MAX (30 * USEC_PER_SEC)
#define HAND_OVER_MAX (2 * USEC_PER_SEC)

#define NAME_DO_NOT_QUEUE 4
#define NAME_PRIMARY_OWNER 1

/* One rule for every client. sd_bus_track would spend one on each, and the bus allows only so many. */
static const char departures[] =
    "type='signal',sender='" DRIVER_NAME "',interface='" DRIVER_NAME "',member='NameOwnerChanged',arg2=''";

static void disconnect(Bus *bus) {
    peers_free(bus);
    operator_on_departure(bus->op, NULL);
    endpoints_pause(bus);
    if (bus->connection)
        sd_bus_detach_event(bus->connection);
    bus->connection = sd_bus_close_unref(bus->connection);
    bus->reprobe = sd_event_source_disable_unref(bus->reprobe);
    bus->joined = bus->has_no_figures = false;
}

static void retry_in(Bus *bus, uint64_t delay) {
    sd_event_source_set_time_relative(bus->retry, delay);
    sd_event_source_set_enabled(bus->retry, SD_EVENT_ONESHOT);
}

static int fail(Bus *bus, const char *why) {
    Manager *manager = bus->manager;
    const char *kind = manager->options->system ? "system" : "session";

    if (!bus->ever_joined && !bus->connection && (manager->core->services || bus->absence > 0)) {
        if (bus->absence == 0)
            log_warning("Waiting for the %s bus: %s", kind, why);
    } else if (!bus->ever_joined) {
        log_error("Cannot serve the %s bus: %s", kind, why);
        sd_event_exit(manager->event, EXIT_FAILURE);
    } else if (bus->joined) {
        log_warning("Lost the %s bus. Started services go on.", kind);
    } else {
        log_debug("Cannot rejoin the %s bus: %s", kind, why);
    }
    disconnect(bus);

    if (!manager->options->system && bus->absence > SESSION_ABSENCE_MAX && !manager->core->stopping)
        manager_shut_down(manager);

    uint64_t delay = RETRY_MIN + bus->absence / 2 < RETRY_MAX ? RETRY_MIN + bus->absence / 2 : RETRY_MAX;
    bus->absence += delay;
    retry_in(bus, delay);
    return 1;
}

static int fail_with(Bus *bus, sd_bus_message *reply) {
    const sd_bus_error *error = sd_bus_message_get_error(reply);

    return fail(bus, error ? error->message ?: error->name : "its answer is malformed");
}

static int on_disconnected(sd_bus_message *message, void *userdata, sd_bus_error *error) {
    /* The real one is made by sd-bus itself, once the connection has closed. */
    return sd_bus_is_open(sd_bus_message_get_bus(message)) > 0 ? 0
                                                               : fail(userdata, "it closed the connection");
}

static int on_departure(sd_bus_message *message, void *userdata, sd_bus_error *error) {
    const char *sender = sd_bus_message_get_sender(message), *name;

    /* sd-bus does not hold a well-known name in a rule against the sender. */
    if (sender && streq(sender, DRIVER_NAME) && sd_bus_message_read(message, "s", &name) > 0 &&
        name[0] == ':')
        peer_departed(userdata, name, message);
    return 0;
}

static int on_match_added(sd_bus_message *reply, void *userdata, sd_bus_error *error) {
    return sd_bus_message_is_method_error(reply, NULL) ? fail_with(userdata, reply) : 1;
}

static int on_id(sd_bus_message *reply, void *userdata, sd_bus_error *error) {
    Bus *bus = userdata;
    const char *id;

    if (sd_bus_message_is_method_error(reply, NULL) || sd_bus_message_read(reply, "s", &id) <= 0)
        return fail_with(bus, reply);
    core_set_bus(manager_core(bus->manager), id);
    listeners_bind_again(bus->manager->listeners);
    manager_flush(bus->manager);
    return 1;
}

/* Finds the clients that left while no daemon was listening. */
static int on_names(sd_bus_message *reply, void *userdata, sd_bus_error *error) {
    Bus *bus = userdata;
    Core *core = manager_core(bus->manager);
    char **names = NULL;
    size_t count = 0;

    if (sd_bus_message_is_method_error(reply, NULL) || sd_bus_message_read_strv(reply, &names) < 0 || !names)
        return fail_with(bus, reply);

    STRV_EACH(name, names)
        count++;
    qsort(names, count, sizeof(char *), strv_compare);
    TABLE_EACH(client, core->clients)
        if (!client_is_relay(client->name) &&
            !bsearch(&client->name, names, count, sizeof(char *), strv_compare))
            core_client_gone(core, client->name);
    strv_free(names);
    manager_flush(bus->manager);
    return 1;
}

static int on_name(sd_bus_message *reply, void *userdata, sd_bus_error *error) {
    Bus *bus = userdata;
    uint32_t result;

    if (sd_bus_message_is_method_error(reply, NULL) || sd_bus_message_read(reply, "u", &result) <= 0)
        return fail_with(bus, reply);
    if (result != NAME_PRIMARY_OWNER)
        return fail(bus, "another process owns the name " MANAGER_NAME);

    if (bus->ever_joined)
        log_info("Back on the bus");
    bus->joined = bus->ever_joined = true;
    bus->absence = 0;
    endpoints_resume(bus);
    manager_on_bus(bus->manager);
    return 1;
}

/* The bus answers in order, so the records are up to date before any caller has been identified. */
static int connect_and_join(Bus *bus) {
    const Manager *manager = bus->manager;

    int r =
        manager->options->system ? sd_bus_open_system(&bus->connection) : sd_bus_open_user(&bus->connection);
    sd_bus *connection = bus->connection;
    if (r >= 0)
        r = sd_bus_set_close_on_exit(connection, false);
    if (r >= 0)
        r = sd_bus_attach_event(connection, manager->event, SD_EVENT_PRIORITY_NORMAL);
    if (r >= 0)
        r = sd_bus_add_filter(connection, NULL, peer_filter, bus);
    if (r >= 0)
        r = manager_object_add(bus);
    if (r >= 0)
        r = operator_add_objects(bus->op);
    if (r >= 0)
        r = sd_bus_match_signal_async(connection, NULL, LOCAL_INTERFACE, NULL, LOCAL_INTERFACE,
                                      "Disconnected", on_disconnected, NULL, bus);
    if (r >= 0)
        r = sd_bus_add_match_async(connection, NULL, departures, on_departure, on_match_added, bus);
    if (r >= 0)
        r = sd_bus_call_method_async(connection, NULL, DRIVER, "GetId", on_id, bus, "");
    if (r >= 0)
        r = sd_bus_call_method_async(connection, NULL, DRIVER, "ListNames", on_names, bus, "");
    if (r >= 0)
        r = sd_bus_call_method_async(connection, NULL, DRIVER, "RequestName", on_name, bus, "su",
                                     MANAGER_NAME, NAME_DO_NOT_QUEUE);
    return r;
}

static int on_retry(sd_event_source *source, uint64_t time, void *userdata) {
    Bus *bus = userdata;

    if (bus->manager->reexecute || core_is_down(bus->manager->core))
        return sd_event_exit(bus->manager->event, 0);
    bus->leaving = false;
    if (bus->connection)
        return 0;

    int r = connect_and_join(bus);
    return r < 0 ? fail(bus, strerror(-r)) : 0;
}

int bus_new(Manager *manager, Bus **ret) {
    Bus *bus = NEW(Bus);

    bus->manager = manager;
    int r = sd_event_add_time(manager->event, &bus->retry, CLOCK_MONOTONIC, 0, USEC_PER_MSEC, on_retry, bus);
    if (r < 0) {
        log_error("Cannot set a timer: %s", strerror(-r));
        free(bus);
        return r;
    }
    bus->op = operator_new(bus);
    *ret = bus;
    return 0;
}

Bus *bus_free(Bus *bus) {
    if (!bus)
        return NULL;

    disconnect(bus);
    endpoints_free(bus);
    operator_free(bus->op);
    sd_event_source_disable_unref(bus->retry);
    sd_event_source_disable_unref(bus->notifier);
    sd_event_source_disable_unref(bus->catching_up);
    free(bus);
    return NULL;
}

/* Each round trip lets the calls before it be identified and answered. */
static int on_drained(sd_bus_message *reply, void *userdata, sd_bus_error *error) {
    Bus *bus = userdata;

    if ((!peers_are_waiting(bus) && !job_store_owes_replies(bus->manager->jobs) && bus_is_flushed(bus)) ||
        sd_bus_call_method_async(bus->connection, NULL, DRIVER, "GetId", on_drained, bus, "") < 0)
        retry_in(bus, 0);
    return 1;
}

void bus_leave(Bus *bus) {
    if (bus->leaving)
        return;
    bus->leaving = true;

    bool draining = bus->joined && sd_bus_call_method_async(bus->connection, NULL, DRIVER, "ReleaseName",
                                                            on_drained, bus, "s", MANAGER_NAME) >= 0;

    const Manager *manager = bus->manager;
    retry_in(bus, !draining            ? 0
                  : manager->reexecute ? HAND_OVER_MAX
                                       : manager->config->core.shutdown_timeout);
}

bool bus_is_flushed(const Bus *bus) {
    uint64_t queued = 0;

    if (bus->connection)
        sd_bus_get_n_queued_write(bus->connection, &queued);
    return queued == 0;
}

void bus_send_signal(Bus *bus, const SignalRecord *signal) {
    _cleanup_(sd_bus_message_unrefp) sd_bus_message *message = NULL;
    Peer *peer;

    if (!bus->joined)
        return;

    int r = peer_ensure(bus, signal->client, &peer);
    if (r >= 0)
        r = manager_object_new_signal(bus->connection, signal, &message);
    if (r >= 0)
        r = backlog_send_signal(peer, message, strlen(signal->reason ?: signal->path ?: ""));
    if (r < 0 && r != -ENOTCONN)
        log_warning("Cannot send a signal about %s to %s: %s", signal->component, signal->client,
                    strerror(-r));
}
