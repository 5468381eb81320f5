#pragma once

/*
 * A connection to the system bus that is apart from the daemon's own, which may be to a session's bus. If the
 * bus is not there, or goes away, the connection waits for its socket with inotify.
 */

#include <stdbool.h>
#include <systemd/sd-bus.h>

typedef struct SystemBus SystemBus;

/* replaced is called from the loop, when system_bus_connection() has changed. It must not free the object. */
SystemBus *system_bus_new(sd_event *event, void (*replaced)(void *userdata), void *userdata);
SystemBus *system_bus_free(SystemBus *bus);

/* NULL between two connections. */
sd_bus *system_bus_connection(const SystemBus *bus);

/* Whether the bus is known to be there. If it is not, calls are held until it comes. */
bool system_bus_is_there(const SystemBus *bus);
