#pragma once

/* What hosts call: org.activityd.HostManager1. */

#include "daemon/bus/host-socket.h"

int host_manager_add(HostLink *link);
