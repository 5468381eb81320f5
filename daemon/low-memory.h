#pragma once

/* The answer to memory pressure: ask hosts to trim, hold restarts, then kill one host after another. */

#include "daemon/manager.h"

/* NULL if it is switched off, or pressure cannot be watched. The other functions accept that. */
LowMemory *low_memory_new(Manager *manager);
LowMemory *low_memory_free(LowMemory *low);

void low_memory_host_ended(LowMemory *low, uint64_t process);
