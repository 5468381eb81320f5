#pragma once

/*
 * activityd-relay: serves one address of a service's "listen" key.
 *
 * It connects to the service only while the daemon has confirmed its hold, and it gives a hold up only while
 * it has no connection. So no connection can meet a service that is being stopped for lack of clients.
 *
 * It stays in memory while its service does not, so it uses libc alone: one epoll, and a few deadlines.
 */

#include <sys/epoll.h>

#include "common/base/clock.h"
#include "common/base/fd.h"
#include "common/base/list.h"
#include "common/base/socket-address.h"

typedef struct Relay Relay;
typedef struct Watch Watch;

/* A descriptor, and what the loop waits for on it. */
struct Watch {
    int fd;
    uint32_t events; /* 0 while the loop does not know it */
    void (*ready)(Relay *relay, Watch *watch, uint32_t events);
};

/* One direction of a connection. It has a pipe only while its receiver is behind. */
typedef struct Flow {
    int pipe[2];
    size_t pending;
    bool over;
} Flow;

typedef enum Stage {
    STAGE_UNCHECKED,  /* the daemon has yet to admit the peer of a Unix socket */
    STAGE_WAITING,    /* for the service to be up and to accept */
    STAGE_CONNECTING, /* to the service */
    STAGE_RELAYING,
    STAGE_CLOSED, /* it is freed once no event can name it */
    STAGES,
} Stage;

typedef struct Connection {
    Watch client, service;
    Flow request, response;
    Stage stage;
    uint64_t accepted;
    LIST_LINKS(struct Connection, stage);
} Connection;

struct Relay {
    SocketAddress daemon, address, to;
    const char *address_text, *to_text;
    unsigned max_connections;
    uint64_t timeout;
    unsigned proxy_version;

    int epoll;
    uint64_t now;
    Watch listener;
    bool retired;
    uint64_t accept_at;   /* after a lack of descriptors */
    uint64_t quiet_until; /* the limit has just been logged */

    Connection *connections[STAGES]; /* oldest first */
    unsigned counts[STAGES];
    bool up;        /* the daemon has confirmed the hold */
    bool reachable; /* the last attempt to connect succeeded */
    bool served;    /* some attempt has, since the service came up */
    int refusal;    /* the errno of the last that failed */
    uint64_t changed_at, retry_at, retry_delay;

    Watch link;
    uint64_t link_at, link_delay;
    uint32_t last_serial, hold, question; /* 0 for none */
    unsigned reported;
    uint64_t report_at;
};

static inline uint64_t earlier(uint64_t a, uint64_t b) {
    return a < b ? a : b;
}

/* main.c */
int watch_set(Relay *relay, Watch *watch, uint32_t events);
void watch_close(Relay *relay, Watch *watch);

/* connection.c. Each _advance function does what is due, and returns when it must next be called. */
uint64_t connections_advance(Relay *relay);
unsigned connections_admitted(const Relay *relay);
void connections_accept(Relay *relay, Watch *listener, uint32_t events);
void connections_judge_first(Relay *relay, bool allowed);
void connections_fail_waiting(Relay *relay, const char *why);

/* flow.c. An error from flow_move() ends the whole connection. */
int flow_move(Flow *flow, int from, int to);
void flow_end(Flow *flow);

/* link.c */
uint64_t link_advance(Relay *relay);

/* proxy-header.c: tells the service who the client is, in that version of the PROXY protocol. */
int proxy_header_send(int service, int client, unsigned version);
