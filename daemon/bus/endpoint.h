#pragma once

/* Asks the bus whether an endpoint's name belongs to its host's user, so that no host sends clients
 * elsewhere. */

#include "daemon/bus/bus.h"

void endpoint_verify(Bus *bus, const IntentBindRecord *binding);

/* Questions wait while there is no bus. */
void endpoints_pause(Bus *bus);
void endpoints_resume(Bus *bus);
void endpoints_free(Bus *bus);
