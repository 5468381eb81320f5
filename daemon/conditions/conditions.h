#pragma once

/* Watches the conditions that jobs can require. Each set has the bit 1 << CONDITION_… for its members. */

#include <stdint.h>
#include <systemd/sd-event.h>

typedef struct Conditions Conditions;

/* Called from the loop only. A condition that is in neither set is not known yet. */
typedef void (*ConditionsChanged)(void *userdata, uint32_t met, uint32_t unmet);

Conditions *conditions_new(sd_event *event, ConditionsChanged changed, void *userdata);
Conditions *conditions_free(Conditions *conditions);

/* Only these are watched, so the others cost nothing. */
void conditions_want(Conditions *conditions, uint32_t wanted);
