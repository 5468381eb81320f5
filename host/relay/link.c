/* The relay's side of common/protocol/relay.h. Connections that are open go on while the daemon is away. */

#include "common/protocol/relay.h"
#include "host/relay/relay.h"

#define LINK_DELAY_MIN (2 * USEC_PER_MSEC)
#define LINK_DELAY_MAX (250 * USEC_PER_MSEC)

/* The daemon hears of a new count this much later, so a run of short connections shares one hold. */
#define REPORT_DELAY (10 * USEC_PER_MSEC)

static uint32_t next_serial(Relay *relay) {
    return ++relay->last_serial ?: ++relay->last_serial;
}

static void link_close(Relay *relay) {
    /* The wait for the daemon begins with the loss of a link that worked, and not with each new attempt. */
    if (!relay->up && relay->link_delay == 0)
        relay->changed_at = relay->now;
    watch_close(relay, &relay->link);
    relay->question = 0;
    relay->link_delay = earlier(2 * relay->link_delay + LINK_DELAY_MIN, LINK_DELAY_MAX);
    relay->link_at = relay->now + relay->link_delay;
}

static void tell(Relay *relay, RelayKind kind, uint32_t serial, int fd) {
    RelayMessage message = {.kind = kind, .serial = serial, .count = connections_admitted(relay)};

    if (relay->link.fd >= 0 && relay_message_send(relay->link.fd, message, fd) < 0)
        link_close(relay);
}

static void set_up(Relay *relay, bool up) {
    if (up == relay->up)
        return;
    relay->up = up;
    relay->reachable = relay->served = false;
    relay->changed_at = relay->now;
    relay->retry_at = relay->retry_delay = 0;
    relay->refusal = 0;
}

static void report(Relay *relay) {
    relay->reported = connections_admitted(relay);
    relay->report_at = 0;
    if (relay->reported == 0) {
        relay->hold = 0;
        set_up(relay, false);
    }
    tell(relay, RELAY_STATE, relay->hold, -1);
}

static void on_hold_changed(Relay *relay, RelayKind kind) {
    if (kind == RELAY_FAILED) {
        connections_fail_waiting(relay, "the service is not coming up");
        relay->hold = 0;
    } else if (kind == RELAY_DOWN && relay->up && !relay->served) {
        connections_fail_waiting(relay, "the service died before it accepted any");
    }
    set_up(relay, kind == RELAY_UP);
}

static void on_link(Relay *relay, Watch *link, uint32_t events) {
    RelayMessage message;
    _close_ int fd = -1;

    int r = relay_message_receive(link->fd, &message, &fd);
    if (r < 0) {
        if (r != -EAGAIN)
            link_close(relay);
        return;
    }
    relay->link_delay = 0;

    switch (message.kind) {
    case RELAY_LISTEN:
        if (relay->listener.fd < 0 && !relay->retired)
            relay->listener.fd = fd_take(&fd);
        break;
    case RELAY_RETIRE:
        watch_close(relay, &relay->listener);
        relay->retired = true;
        break;
    case RELAY_UP:
    case RELAY_DOWN:
    case RELAY_FAILED:
        if (relay->hold != 0 && message.serial == relay->hold)
            on_hold_changed(relay, message.kind);
        break;
    case RELAY_ALLOW:
    case RELAY_DENY:
        if (relay->question != 0 && message.serial == relay->question) {
            relay->question = 0;
            connections_judge_first(relay, message.kind == RELAY_ALLOW);
        }
        break;
    default:
        break;
    }
}

static void link_open(Relay *relay) {
    Watch *link = &relay->link;

    *link =
        (Watch){.fd = socket(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC | SOCK_NONBLOCK, 0), .ready = on_link};
    if (link->fd < 0 || connect(link->fd, &relay->daemon.any, socket_address_size(&relay->daemon)) < 0 ||
        watch_set(relay, link, EPOLLIN) < 0) {
        link_close(relay);
        return;
    }
    tell(relay, RELAY_HELLO, 0, relay->listener.fd);
    report(relay);
}

uint64_t link_advance(Relay *relay) {
    const Connection *unchecked = relay->connections[STAGE_UNCHECKED];
    unsigned count = connections_admitted(relay);

    if (relay->link.fd < 0 && relay->link_at <= relay->now)
        link_open(relay);
    if (relay->link.fd < 0)
        return relay->link_at;

    if (relay->hold == 0 && relay->connections[STAGE_WAITING]) {
        relay->hold = next_serial(relay);
        report(relay);
    } else if (count != relay->reported && relay->report_at == 0) {
        relay->report_at = relay->now + REPORT_DELAY;
    } else if (relay->report_at != 0 && relay->report_at <= relay->now) {
        report(relay);
    }

    if (unchecked && relay->question == 0) {
        relay->question = next_serial(relay);
        tell(relay, RELAY_ASK, relay->question, unchecked->client.fd);
    }
    return relay->link.fd < 0 ? relay->link_at : relay->report_at ?: USEC_NEVER;
}
