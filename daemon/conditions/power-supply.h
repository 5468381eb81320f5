#pragma once

/* Whether the machine is on mains power, from the power_supply class in sysfs. */

#include "daemon/conditions/probe.h"

/* Its finding is 1 on mains power, and 0 on a battery. */
extern const ProbeKind power_supply_probe;
