#pragma once

/* Whether the kernel has a default route over a link that is up, and over what kind of link. */

#include "daemon/conditions/probe.h"

/* The probe's findings. Where IPv4 and IPv6 differ, the later one of these counts. */
typedef enum Uplink {
    UPLINK_NONE,
    UPLINK_FIXED,
    UPLINK_MOBILE,
} Uplink;

extern const ProbeKind routes_probe;
