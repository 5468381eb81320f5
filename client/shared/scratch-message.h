#pragma once

#include <systemd/sd-bus.h>

/*
 * An empty message that is never sent, for converting values: append to it, turn
 * it over, and read them back.
 */
int scratch_message_new(sd_bus_message **ret);
int scratch_message_turn(sd_bus_message *message);
