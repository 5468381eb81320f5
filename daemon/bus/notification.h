#pragma once

/* A foreground service's notification from the wire. */

#include <systemd/sd-bus.h>

#include "daemon/core/buffer.h"
#include "daemon/core/settings.h"

/* Checks the a{sv} and captures its entries. Release the buffer even if this fails. */
int notification_decode(sd_bus_message *message, const Limits *limits, Buffer *entries, sd_bus_error *error);
