#pragma once

/*
 * Who is calling. The bus is asked once for each peer, and polkit once for each call that needs it. While
 * either is being asked, or it is behind with its reading, the peer's calls are held; they are then fed back
 * to sd-bus one at a time, in order. So a method or property handler always finds its caller known, and needs
 * no state of its own to wait.
 */

#include "common/base/alloc.h"
#include "daemon/bus/backlog.h"
#include "daemon/registry/access.h"

typedef struct HeldCall {
    sd_bus_message *message;
    uint64_t bytes;
    LIST_LINKS(struct HeldCall, peer);
} HeldCall;

typedef enum Watch {
    WATCH_NONE,
    WATCH_CURRENT,  /* the list that it was given still holds */
    WATCH_OUTDATED, /* it is owed a signal */
} Watch;

struct Peer {
    Bus *bus;
    char *name;
    bool known;
    uid_t uid;
    pid_t pid;
    gid_t *groups;
    size_t n_groups;
    Watch notifications;
    JobWatch *job_watches;
    size_t n_job_watches;
    Backlog backlog;

    sd_bus_slot *question;   /* to the bus or to polkit */
    sd_bus_message *unasked; /* one to polkit, while its user has too many open */
    HeldCall *held;
    uint64_t held_bytes;
    sd_bus_message *released; /* the held call that is on its way back through sd-bus */

    /* What polkit was asked last, and what it said. */
    sd_bus_message *judged;
    char *action;
    bool granted;

    UT_hash_handle hh;
};

int peer_ensure(Bus *bus, const char *name, Peer **ret);
void peer_departed(Bus *bus, const char *name, sd_bus_message *signal);
bool peers_are_waiting(const Bus *bus); /* for the bus, that is; polkit may take minutes */
void peers_free(Bus *bus);

/* Whether the bus has said that this unique name, which may be NULL, is that user's. */
bool peer_is_known_as(const Bus *bus, const char *name, uid_t uid);

/* Never NULL in a handler. */
Peer *peer_of(const Bus *bus, sd_bus_message *call);
Requester peer_requester(const Peer *peer);
Caller peer_caller(const Peer *peer);
bool peer_is_administrator(const Peer *peer);

/* peer-calls.c */
int peer_filter(sd_bus_message *message, void *userdata, sd_bus_error *error);
int peer_hold(Peer *peer, sd_bus_message *message, bool first, sd_bus_error *error);
void peer_release_next(Peer *peer);
void peer_drop_first(Peer *peer);
void peer_unthrottle(Peer *peer);

/* polkit.c. The destination, path, interface and member of a question, and the meaning of its reply. */
#define POLKIT_CHECK                                                       \
    "org.freedesktop.PolicyKit1", "/org/freedesktop/PolicyKit1/Authority", \
        "org.freedesktop.PolicyKit1.Authority", "CheckAuthorization"
bool polkit_grants(sd_bus_message *reply);

void polkit_ask_in_turn(Bus *bus, uid_t uid);

/*
 * Whether polkit grants action for this call: 1, 0, or a negative errno with the error set. -EINPROGRESS
 * means that the handler is to return 1 with no reply and no effect, and will get the call again.
 */
int peer_ask_polkit(Peer *peer, sd_bus_message *call, const char *action, sd_bus_error *error);

/* What a handler returns for a negative result of such a check. */
int peer_not_yet(int r);
