#pragma once

/*
 * What a relay and the daemon say to each other, on a SOCK_SEQPACKET socket.
 *
 * The daemon launches "activityd-relay SOCKET ADDRESS TO MAX_CONNECTIONS TIMEOUT_USEC PROXY_VERSION". The
 * relay connects to SOCKET, and again whenever the daemon has gone. It then says HELLO and repeats its STATE
 * and its open question, so neither side needs to remember what the other has heard.
 *
 * A relay outlives an upgrade of the daemon. A message may therefore gain a kind, but never change.
 */

#include <stdint.h>

#define RELAY_NAME "activityd-relay"

typedef enum RelayKind {
    /* From the relay. */
    RELAY_HELLO, /* carries the listening socket, if the relay has it */
    RELAY_STATE, /* count connections are open; serial names the relay's hold on the service, or is 0 */
    RELAY_ASK,   /* may the peer of the Unix connection that this carries use the service? */

    /* From the daemon. */
    RELAY_LISTEN, /* carries the listening socket */
    RELAY_RETIRE, /* accept no more, and exit after the last connection */
    RELAY_UP,     /* the service is ready, and stays for as long as the hold with this serial */
    RELAY_DOWN,   /* it has died, and will be started again */
    RELAY_FAILED, /* it will not come, and that hold is over */
    RELAY_ALLOW,  /* these two answer the ASK with this serial */
    RELAY_DENY,
} RelayKind;

typedef struct RelayMessage {
    uint32_t kind;
    uint32_t serial;
    uint32_t count;
} RelayMessage;

/* Neither blocks. fd may be -1. */
int relay_message_send(int link, RelayMessage message, int fd);

/* Gives -EAGAIN if nothing has come, and any other error if the link is over. *ret_fd is -1 or the caller's.
 */
int relay_message_receive(int link, RelayMessage *ret, int *ret_fd);
