#pragma once

/* From a call's target to a service that the caller may use. Pass a negative result to peer_not_yet(). */

#include "daemon/bus/peer.h"

/* Finds the service, then checks the caller's access and, unless any_state is set, that it is enabled. */
int authorize_target(Peer *peer, sd_bus_message *call, const char *target, const IntentQuery *query,
                     bool any_state, const ServiceInfo **ret, sd_bus_error *error);

/* Root, the daemon's user, or whom polkit allows. */
int authorize_administration(Peer *peer, sd_bus_message *call, sd_bus_error *error);

/* The first half of authorize_target(), for a request that the daemon makes on a package's behalf. */
int resolve_target(const Manager *manager, const char *target, const IntentQuery *query,
                   const ServiceInfo **ret, sd_bus_error *error);
