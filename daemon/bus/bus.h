#pragma once

/* The daemon's connection to the bus: joining it, joining it again, and leaving it for a successor. */

#include "daemon/manager.h"

typedef struct JobWatch JobWatch;
typedef struct Operator Operator;
typedef struct Peer Peer;
typedef struct Verification Verification;
typedef struct WatchedJob WatchedJob;

struct Bus {
    Manager *manager;
    sd_bus *connection; /* NULL between attempts */
    bool joined;        /* it owns the name */
    bool ever_joined;
    bool leaving;
    uint64_t absence; /* how long it has waited, in all, for the bus to come back */
    sd_event_source *retry;
    sd_event_source *notifier; /* tells the watchers of notifications */
    Operator *op;
    Peer *peers;
    uint64_t backlog; /* of all peers */
    bool has_no_figures;
    sd_event_source *reprobe;
    Verification *verifications;
    WatchedJob *watched_jobs;
    JobWatch *overdue_watches;
    sd_event_source *catching_up;
};

/* Logs why it fails. If the first attempt to join fails later, the event loop exits with an error, unless
 * the bus is merely absent and there are services to look after. */
int bus_new(Manager *manager, Bus **ret);
Bus *bus_free(Bus *bus);

/* Dropped if there is no bus: its clients have gone with it. */
void bus_send_signal(Bus *bus, const SignalRecord *signal);
bool bus_is_flushed(const Bus *bus);

/*
 * Gives up the name, answers the calls that were on their way, lets the bus take what was sent, and then
 * exits the event loop. A shutdown that overtakes a re-execution calls it again.
 */
void bus_leave(Bus *bus);
