#pragma once

/*
 * A D-Bus connection that can be opened again: a host's socket to the daemon, or a connection to a bus. Each
 * opening makes a new sd_bus. Every opened() is followed by one closed(), before the next opened().
 *
 * closed() may be called from inside link_open(), and so from inside the public API. It must therefore run no
 * callback of the library's user, and must not free the link.
 */

#include "util.h"

typedef struct LinkOps {
    /* Nothing has been read yet. What is sent now goes out after the handshake. */
    int (*opened)(void *userdata);
    /* The handshake is over. Optional. */
    void (*ready)(void *userdata);
    void (*closed)(void *userdata);
} LinkOps;

typedef struct Retired Retired;

typedef struct Link {
    const LinkOps *ops;
    void *userdata;
    sd_event *event; /* borrowed */
    char *address;   /* NULL if it cannot be opened */
    bool to_bus;
    bool checks_callers; /* its owner does; sd-bus's own check blocks, and knows nothing of bindings */
    int priority;

    sd_bus *bus;         /* the latest; it stays after closing, so that messages can still be built */
    sd_bus_slot *filter; /* set between opened() and closed() */
    sd_event_source *retry;
    uint64_t lost_at;
    Retired *retired;
} Link;

int link_set_bus_address(Link *link, ActivityBus bus);
/* Takes on a bus that someone else has opened, and will close. */
int link_adopt(Link *link, sd_bus *bus);
/*
 * Hangs up some bus, and keeps it until the loop has failed the calls that are open on it. Freeing it at once
 * would leave their handlers uncalled. Takes the reference, and returns NULL.
 */
sd_bus *link_retire(Link *link, sd_bus *bus);
void link_deinit(Link *link);

bool link_is_open(const Link *link);
/* Opens it now, unless it is open. */
int link_open(Link *link);
/* Keeps trying to open it. */
void link_open_later(Link *link);
/* The other side has accepted us, so the next outage starts with quick retries. */
void link_reset_backoff(Link *link);
/* Closes it, and stops trying. */
void link_close(Link *link);
/* Closes it as if the other side had. */
void link_restart(Link *link);
