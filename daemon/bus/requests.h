#pragma once

/* The manager's methods for clients. The userdata of each is the Bus. */

#include "daemon/bus/bus.h"

int request_start(sd_bus_message *call, void *userdata, sd_bus_error *error);
int request_stop(sd_bus_message *call, void *userdata, sd_bus_error *error);
int request_bind(sd_bus_message *call, void *userdata, sd_bus_error *error);
int request_unbind(sd_bus_message *call, void *userdata, sd_bus_error *error);
int request_open_channel(sd_bus_message *call, void *userdata, sd_bus_error *error);
int request_set_importance(sd_bus_message *call, void *userdata, sd_bus_error *error);

int query_peek(sd_bus_message *call, void *userdata, sd_bus_error *error);
int query_connections(sd_bus_message *call, void *userdata, sd_bus_error *error);
int query_resolve(sd_bus_message *call, void *userdata, sd_bus_error *error);

/* Starts a service for uid, whose right to it is settled, and replies with its component and the start's id.
 */
int start_and_reply(Manager *manager, sd_bus_message *call, uid_t uid, const ServiceInfo *service,
                    IntentData *intent, bool foreground, sd_bus_error *error);

/* Checks the peer's right to stop the target, stops it, and replies whether it had been started. */
int stop_and_reply(Peer *peer, sd_bus_message *call, const char *target, const IntentQuery *query,
                   sd_bus_error *error);
