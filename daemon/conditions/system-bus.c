#include "daemon/conditions/system-bus.h"

#include "common/base/alloc.h"
#include "common/base/loop.h"
#include "common/protocol/names.h"
#include "daemon/log.h"

#define DEFAULT_ADDRESS "unix:path=/run/dbus/system_bus_socket"

/* The pause after a connection has failed. It grows, for a bus that accepts and then drops each one. */
#define PAUSE_MIN (100 * USEC_PER_MSEC)
#define PAUSE_MAX (60 * USEC_PER_SEC)

struct SystemBus {
    sd_event *event;
    void (*replaced)(void *userdata);
    void *userdata;

    sd_bus *connection;
    bool found_at_once;
    uint64_t opened;
    uint64_t pause;
    sd_event_source *timer;
};

static int on_pause_over(sd_event_source *source, uint64_t time, void *userdata);

static void try_later(SystemBus *bus) {
    if (clock_now() - bus->opened > PAUSE_MAX)
        bus->pause = PAUSE_MIN;
    timer_start(bus->event, &bus->timer, bus->pause, on_pause_over, bus);
    bus->pause = bus->pause < PAUSE_MAX / 2 ? bus->pause * 2 : PAUSE_MAX;
}

static int on_disconnected(sd_bus_message *signal, void *userdata, sd_bus_error *error) {
    SystemBus *bus = userdata;

    log_debug("Lost the system bus, so conditions come from the kernel");
    bus->connection = sd_bus_close_unref(bus->connection);
    try_later(bus);
    bus->replaced(bus->userdata);
    return 0;
}

static int open_connection(SystemBus *bus, bool wait_for_socket) {
    _cleanup_(sd_bus_close_unrefp) sd_bus *connection = NULL;

    bus->opened = clock_now();
    int r = sd_bus_new(&connection);
    if (r >= 0)
        r = sd_bus_set_address(connection, secure_getenv("DBUS_SYSTEM_BUS_ADDRESS") ?: DEFAULT_ADDRESS);
    if (r >= 0)
        r = sd_bus_set_bus_client(connection, true);
    if (r >= 0)
        r = sd_bus_negotiate_fds(connection, false);
    if (r >= 0)
        r = sd_bus_set_watch_bind(connection, wait_for_socket);
    if (r >= 0)
        r = sd_bus_set_close_on_exit(connection, false);
    if (r >= 0)
        r = sd_bus_start(connection);
    if (r >= 0)
        r = sd_bus_attach_event(connection, bus->event, SD_EVENT_PRIORITY_NORMAL);
    if (r >= 0)
        r = sd_bus_match_signal_async(connection, NULL, LOCAL_INTERFACE, NULL, LOCAL_INTERFACE,
                                      "Disconnected", on_disconnected, NULL, bus);
    if (r < 0)
        return r;

    bus->connection = TAKE(connection);
    return 0;
}

static void connect_or_wait(SystemBus *bus) {
    bus->found_at_once = open_connection(bus, false) >= 0;

    int r = bus->found_at_once ? 0 : open_connection(bus, true);
    if (r < 0) {
        log_debug("Cannot connect to the system bus, so conditions come from the kernel: %s", strerror(-r));
        try_later(bus);
    }
}

static int on_pause_over(sd_event_source *source, uint64_t time, void *userdata) {
    SystemBus *bus = userdata;

    connect_or_wait(bus);
    bus->replaced(bus->userdata);
    return 0;
}

SystemBus *system_bus_new(sd_event *event, void (*replaced)(void *userdata), void *userdata) {
    SystemBus *bus = NEW(SystemBus);

    *bus = (SystemBus){.event = event, .replaced = replaced, .userdata = userdata, .pause = PAUSE_MIN};
    connect_or_wait(bus);
    return bus;
}

SystemBus *system_bus_free(SystemBus *bus) {
    if (!bus)
        return NULL;
    sd_bus_close_unref(bus->connection);
    source_clear(&bus->timer);
    free(bus);
    return NULL;
}

sd_bus *system_bus_connection(const SystemBus *bus) {
    return bus->connection;
}

bool system_bus_is_there(const SystemBus *bus) {
    return bus->connection && (bus->found_at_once || sd_bus_is_ready(bus->connection) > 0);
}
