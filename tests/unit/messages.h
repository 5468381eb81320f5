#pragma once

/* D-Bus messages with no bus behind them. These functions abort where sd-bus fails. */

#include <stdbool.h>
#include <systemd/sd-bus.h>

#define _message_ __attribute__((cleanup(sd_bus_message_unrefp)))

/* A connection that only lends messages. It lasts as long as the process. */
sd_bus *idle_bus(void);

sd_bus_message *message_new(void);

/* Ends the writing, and goes to the beginning. Returns its argument. */
sd_bus_message *message_seal(sd_bus_message *message);

/* Whether two sealed messages hold the same values, bit for bit. */
bool messages_equal(sd_bus_message *a, sd_bus_message *b);
