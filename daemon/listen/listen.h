#pragma once

/*
 * The "listen" keys of all services. The daemon opens each address and keeps it open, and a relay process
 * serves it. To the core a relay is one more client, which is bound to its service while it has connections.
 */

#include "daemon/manager.h"

typedef struct Report Report;

/* After the hosts have been adopted, and before launcher_start(): takes over the relays that are left. */
Listeners *listeners_new(Manager *manager);
/* Relays go on, and with them the addresses. */
Listeners *listeners_free(Listeners *listeners);

/* Opens and closes addresses, after a change of the registry or the overrides, or at the shutdown. */
void listeners_update(Listeners *listeners);

/* A new bus has cost the core all of its clients. Call this before the next commit. */
void listeners_bind_again(Listeners *listeners);

/* Whether a client of the core is a relay, and so is not on the bus. */
bool client_is_relay(const char *name);
void listeners_signal(Listeners *listeners, const SignalRecord *signal);
void listeners_on_event(Listeners *listeners, const Event *event);

/* The launcher's callbacks. Each returns whether the id was a relay's. */
bool listeners_spawned(Listeners *listeners, uint64_t id, const HostIdentity *identity);
bool listeners_ended(Listeners *listeners, uint64_t id, const HostExit *exit);

/* These add to the descriptions of a service and of one of its clients. */
void listeners_describe_service(Report *report, const ServiceInfo *service);
void listeners_describe_client(Report *report, const char *name);
