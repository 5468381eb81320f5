#pragma once

/*
 * The little that the daemon itself asks of systemd for the "unit" runtime, whose host does the rest. It
 * touches only units that a host has started, and never waits for an answer.
 */

#include "daemon/manager.h"

/* Gives the unit its host's CPU weight. */
void held_unit_rank(Manager *manager, const ProcessRecord *process);

/* Before the core hears of it: takes that weight back, and after a force-stop stops the unit. */
void held_unit_host_ended(Manager *manager, uint64_t process_id);

void held_units_free(Manager *manager);
