#pragma once

/*
 * Flow control towards peers that do not read.
 *
 * dbus-daemon charges a message to its sender until the receiver has taken it, and stops reading from a
 * sender that has 127 MiB or 64 descriptors outstanding. So one deaf client could silence the daemon for
 * everybody.
 *
 * Each call and signal adds an estimate to its peer's backlog. Before the estimates of a user get large, the
 * bus is asked for the true figures. A peer that really is behind has its calls held and its signals dropped
 * until it reads. It then gets the last of them, whose sequence shows the gap. dbus-broker disconnects such a
 * peer instead, and has no figures to give.
 */

#include "daemon/bus/bus.h"

typedef struct Backlog {
    uint64_t bytes;
    uint64_t since_probe;
    sd_bus_slot *probe;
    bool behind;    /* the bus held something for it when last asked */
    bool throttled; /* its calls wait for the next figures */
    bool departed;
    sd_bus_message *withheld; /* its latest signal, if that was not sent */
} Backlog;

/* Each charges the peer if it returns true. */
bool backlog_admit_call(Peer *peer, sd_bus_message *call);
bool backlog_admit_refusal(Peer *peer);
bool backlog_admit_signal(Peer *peer, size_t text_bytes);

/* For the signals about its connections, the latest of which must reach it in the end. */
int backlog_send_signal(Peer *peer, sd_bus_message *signal, size_t text_bytes);

/* The user's backlog may have shrunk: tries again all that waits for that. */
void backlog_resume_user(Bus *bus, uid_t uid);

/* The bus has dropped what it held for the peer. */
void backlog_forget(Peer *peer);
