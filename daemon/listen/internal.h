#pragma once

/*
 * A Listener is one address. Its current relay is never reconfigured: a changed manifest, or a new daemon,
 * gets a new one, and the old one is retired once that has the socket. A retired relay finishes its
 * connections. So the socket is always open in the daemon or in a relay, and nearly always in both.
 */

#include "common/base/loop.h"
#include "common/base/socket-address.h"
#include "common/protocol/relay.h"
#include "daemon/listen/listen.h"
#include "daemon/log.h"

#define RELAY_CLIENT_PREFIX ":relay."
#define RELAY_SOCKET "relay.socket"
#define RELAY_RECORDS "relays"
#define STREAM (SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK)

typedef struct Relay Relay;

/* The file that a Unix socket is bound to. No other file gets these numbers while the socket is open. */
typedef struct FileId {
    uint64_t device, inode;
} FileId;

typedef struct Listener {
    Listeners *owner;
    SocketAddress address;
    const ServiceInfo *service; /* whose package it has a reference to */
    const ListenInfo *info;
    bool wanted;
    int fd;
    FileId file;
    char *problem; /* why it is not open */
    Relay *relay;
    uint64_t delay;
    sd_event_source *retry;
    LIST_LINKS(struct Listener, all);
} Listener;

struct Relay {
    Listeners *owner;
    uint64_t id; /* the launcher's */
    char *component;
    char *address_text;
    SocketAddress address;
    FileId file;
    char *client; /* the core's name for it, once it has been spawned */
    HostIdentity identity;
    uint64_t spawned_at;

    sd_event_source *link;
    sd_event_source *overdue; /* runs from its adoption until its HELLO */
    bool greeted, stated;     /* its HELLO, and its first STATE, have come on this link */
    bool listening;
    bool inherited; /* it had a hold under an earlier daemon, and has yet to name it */
    bool up;        /* the last that it was told of its hold */
    uint32_t hold, failed_hold, count;

    uint32_t question_serial;
    uid_t question_uid;
    sd_bus_slot *question; /* to polkit */
    uint64_t quiet_until;  /* a refused peer has just been logged */
    LIST_LINKS(Relay, all);
};

struct Listeners {
    Manager *manager;
    Listener *listeners;
    Relay *relays;
    uint64_t last_id;
    int records;             /* a file for each relay, by which the next daemon finds it; -1 until needed */
    sd_event_source *socket; /* that relays connect to */
};

/* listener.c */
Listener *listener_find(const Listeners *listeners, const SocketAddress *address);
void listener_advance(Listener *listener);
void listener_lost_relay(Listener *listener, bool was_brief);

/* listener-file.c. -ENOLINK means a link on the way that another user could have put there. */
int listener_file_bind(Listener *listener, int fd);
bool listener_file_is(const Listener *listener, FileId file);
void listener_file_remove(const Listener *listener);

/* listener-socket.c */
int listener_socket_open(Listener *listener);
bool listener_socket_matches(const Listener *listener, int fd, FileId file);
/* Whether connections to it would go round for ever, through its own relay or through others. */
bool listener_loops(const Listener *listener);

/* relay.c */
void relays_adopt(Listeners *listeners);
Relay *relay_launch(const Listener *listener);
Relay *relay_of_client(const Listeners *listeners, const char *name);
void relay_free(Relay *relay);

/* relay-link.c */
int relay_socket_open(Listeners *listeners);
void relay_tell(Relay *relay, RelayKind kind, uint32_t serial, int fd);
/* Retires the relays whose address is closed, or is served by a successor. */
void relays_retire(Listeners *listeners);

/* relay-access.c: answers RELAY_ASK. */
void relay_check_peer(Relay *relay, uint32_t serial, int fd);
