#pragma once

/*
 * The private socket, and the links of the hosts that connect to it.
 *
 * A link may be closed at any time: the host attaches again and is given what it missed. That is the answer
 * to every kind of misbehaviour. Links are not attached to the event loop the usual way, since sd-bus would
 * then be asked about each of them in every iteration.
 */

#include <sys/socket.h>

#include "daemon/manager.h"

typedef struct Pending Pending;

/* A callback that has been sent on a link. */
struct Pending {
    struct HostLink *link;
    uint64_t serial;
    CallbackKind kind;
    sd_bus_message *reply; /* if it came ahead of its turn */
    LIST_LINKS(Pending, link);
};

typedef struct HostLink {
    HostSocket *socket;
    Manager *manager;
    sd_bus *bus;
    sd_event_source *io;
    sd_event_source *deadline; /* to attach */
    pid_t pid;
    uid_t uid;
    uint64_t process; /* 0 until it has attached */
    pid_t main_pid;   /* of its program or unit, as the host says; or 0 */
    Pending *pending;
    bool heard;          /* a message has been completed */
    bool clients_listed; /* while it attaches: the reply has named them, so no ClientAttached is due */
    bool broken;
    int sink; /* takes what is written once the peer has hung up; else -1 */
    LIST_LINKS(struct HostLink, unattached);
    UT_hash_handle hh;
} HostLink;

struct HostSocket {
    Manager *manager;
    char *address;
    sd_id128_t id;
    sd_event_source *listener;
    HostLink *links; /* by process */
    HostLink *unattached;
};

/* Logs why it fails. */
int host_socket_new(Manager *manager, HostSocket **ret);
HostSocket *host_socket_free(HostSocket *socket);
const char *host_socket_address(const HostSocket *socket);

/* Takes over fd. */
int host_link_new(HostSocket *socket, int fd, const struct ucred *peer, bool descriptors);
void host_link_free(HostLink *link);

/* Handles what has come on every link. */
void host_socket_poll(HostSocket *socket);

/* Handles the rest of what a host that has ended had sent, and closes its link. */
void host_socket_drain(HostSocket *socket, uint64_t process);

/* NULL if the process has no link that can be written to. */
HostLink *host_link_find(const HostSocket *socket, uint64_t process);

pid_t host_socket_main_pid(const HostSocket *socket, uint64_t process);

/* Whether the process is attaching, and the reply has named its clients. */
bool host_socket_has_listed(const HostSocket *socket, uint64_t process);

/* Makes it the process's link. Fails if that has another which is still open. */
bool host_link_attach(HostLink *link, uint64_t process);

/* Call it with the result of each send. It never calls into the core, so it is safe within an effect. */
void host_link_sent(HostLink *link, int result);
