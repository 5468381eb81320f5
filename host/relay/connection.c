/* A connection's way from accept() to close(). */

#include <netinet/tcp.h>
#include <stdio.h>

#include "host/relay/relay.h"

#define RETRY_MIN USEC_PER_MSEC
#define RETRY_MAX (50 * USEC_PER_MSEC)
#define ACCEPT_PAUSE (100 * USEC_PER_MSEC)
#define LIMIT_LOG_INTERVAL (60 * USEC_PER_SEC)

/* A peer that has vanished is found after two minutes of silence. */
#define KEEPALIVE_IDLE_SECONDS 60
#define KEEPALIVE_INTERVAL_SECONDS 10
#define KEEPALIVE_PROBES 6

/* How many times timeout_ms a connection waits for a daemon that is away. */
#define TIMEOUTS_WITHOUT_DAEMON 3

static void set_stage(Relay *relay, Connection *connection, Stage stage) {
    if (LIST_HAS(stage, connection))
        relay->counts[connection->stage]--;
    LIST_DROP(stage, relay->connections[connection->stage], connection);
    connection->stage = stage;
    relay->counts[stage]++;

    /* One that failed to connect is older than those that have not tried. */
    Connection **list = &relay->connections[stage];
    if (stage == STAGE_WAITING && *list && connection->accepted <= (*list)->accepted)
        DL_PREPEND2(*list, connection, stage_prev, stage_next);
    else
        LIST_ADD(stage, *list, connection);
}

unsigned connections_admitted(const Relay *relay) {
    return relay->counts[STAGE_WAITING] + relay->counts[STAGE_CONNECTING] + relay->counts[STAGE_RELAYING];
}

static void connection_close(Relay *relay, Connection *connection) {
    watch_close(relay, &connection->client);
    watch_close(relay, &connection->service);
    flow_end(&connection->request);
    flow_end(&connection->response);
    set_stage(relay, connection, STAGE_CLOSED);
}

static void tune_tcp(int fd) {
    setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
    setsockopt(fd, IPPROTO_TCP, TCP_KEEPIDLE, &(int){KEEPALIVE_IDLE_SECONDS}, sizeof(int));
    setsockopt(fd, IPPROTO_TCP, TCP_KEEPINTVL, &(int){KEEPALIVE_INTERVAL_SECONDS}, sizeof(int));
    setsockopt(fd, IPPROTO_TCP, TCP_KEEPCNT, &(int){KEEPALIVE_PROBES}, sizeof(int));
    setsockopt(fd, SOL_SOCKET, SO_KEEPALIVE, &(int){1}, sizeof(int));
}

/* With nothing to wait for, EPOLLET alone still reports an error or a hang-up, and only once. */
static uint32_t wanted_events(const Flow *from, const Flow *to) {
    return ((!from->over && from->pending == 0 ? EPOLLIN : 0) | (to->pending > 0 ? EPOLLOUT : 0)) ?: EPOLLET;
}

static void watch_flows(Relay *relay, Connection *connection) {
    const Flow *request = &connection->request, *response = &connection->response;

    if ((request->over && response->over) ||
        watch_set(relay, &connection->client, wanted_events(request, response)) < 0 ||
        watch_set(relay, &connection->service, wanted_events(response, request)) < 0)
        connection_close(relay, connection);
}

static void relay_bytes(Relay *relay, Connection *connection, bool is_client, uint32_t events) {
    Flow *from = is_client ? &connection->request : &connection->response;
    Flow *to = is_client ? &connection->response : &connection->request;
    int fd = is_client ? connection->client.fd : connection->service.fd;
    int other = is_client ? connection->service.fd : connection->client.fd;
    bool gone = events & (EPOLLERR | EPOLLHUP);
    int r = 0;

    if (gone)
        flow_end(to);
    else if (events & EPOLLOUT)
        r = flow_move(to, other, fd);
    if (r >= 0 && (gone || (events & EPOLLIN)))
        r = flow_move(from, fd, other);

    if (r == -EMFILE || r == -ENFILE)
        fprintf(stderr, "Closed a connection to %s: %s\n", relay->address_text, strerror(-r));
    if (r < 0)
        connection_close(relay, connection);
    else
        watch_flows(relay, connection);
}

/* TCP connects a socket to itself if the kernel happens to give it the port that nobody listens on. */
static bool met_itself(const Relay *relay, int fd) {
    SocketAddress own = {};

    return getsockname(fd, &own.any, &(socklen_t){sizeof(own)}) == 0 &&
           socket_address_equal(&own, &relay->to);
}

static void connect_finished(Relay *relay, Connection *connection, int error) {
    if (!error && !relay->reachable && met_itself(relay, connection->service.fd))
        error = ECONNREFUSED;

    relay->reachable = !error;
    if (error) {
        watch_close(relay, &connection->service);
        set_stage(relay, connection, STAGE_WAITING);
        relay->refusal = error;
        relay->retry_delay = earlier(relay->retry_delay + relay->retry_delay / 4 + RETRY_MIN, RETRY_MAX);
        relay->retry_at = relay->now + relay->retry_delay;
        return;
    }

    relay->served = true;
    relay->retry_at = relay->retry_delay = 0;
    set_stage(relay, connection, STAGE_RELAYING);
    if (relay->proxy_version > 0 &&
        proxy_header_send(connection->service.fd, connection->client.fd, relay->proxy_version) < 0)
        connection_close(relay, connection);
    else
        watch_flows(relay, connection);
}

static void on_client(Relay *relay, Watch *watch, uint32_t events) {
    relay_bytes(relay, CONTAINER_OF(watch, Connection, client), true, events);
}

static void on_service(Relay *relay, Watch *watch, uint32_t events) {
    Connection *connection = CONTAINER_OF(watch, Connection, service);
    int error = 0;

    if (connection->stage == STAGE_RELAYING) {
        relay_bytes(relay, connection, false, events);
        return;
    }

    /* A service that has accepted and then reset the connection has seen it, so it is not tried again. */
    if (events & EPOLLERR)
        getsockopt(watch->fd, SOL_SOCKET, SO_ERROR, &error, &(socklen_t){sizeof(error)});
    connect_finished(relay, connection, error == ECONNRESET || error == EPIPE ? 0 : error);
}

static int try_connect(const Relay *relay, int fd) {
    return connect(fd, &relay->to.any, socket_address_size(&relay->to)) < 0 ? -errno : 0;
}

static void connect_to_service(Relay *relay, Connection *connection) {
    Watch *service = &connection->service;

    set_stage(relay, connection, STAGE_CONNECTING);
    service->fd = socket(relay->to.any.sa_family, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
    if (service->fd >= 0 && relay->to.any.sa_family != AF_UNIX)
        tune_tcp(service->fd);

    int r = service->fd < 0 ? -errno : try_connect(relay, service->fd);

    /* On loopback the handshake is usually over by now, and to ask again saves a turn of the loop. */
    if (r == -EINPROGRESS)
        r = try_connect(relay, service->fd);
    if (r != -EALREADY || (r = watch_set(relay, service, EPOLLOUT)) < 0)
        connect_finished(relay, connection, -r);
}

void connections_accept(Relay *relay, Watch *listener, uint32_t events) {
    bool is_unix = relay->address.any.sa_family == AF_UNIX;
    int fd = accept4(listener->fd, NULL, NULL, SOCK_CLOEXEC | SOCK_NONBLOCK);

    if (fd < 0) {
        if (errno != EAGAIN && errno != ECONNABORTED)
            relay->accept_at = relay->now + ACCEPT_PAUSE;
        return;
    }
    if (!is_unix)
        tune_tcp(fd);

    Connection *connection = NEW(Connection);
    *connection = (Connection){
        .client = {.fd = fd, .ready = on_client},
        .service = {.fd = -1, .ready = on_service},
        .request.pipe = {-1, -1},
        .response.pipe = {-1, -1},
        .accepted = relay->now,
    };
    set_stage(relay, connection, is_unix ? STAGE_UNCHECKED : STAGE_WAITING);
}

void connections_judge_first(Relay *relay, bool allowed) {
    if (allowed)
        set_stage(relay, relay->connections[STAGE_UNCHECKED], STAGE_WAITING);
    else
        connection_close(relay, relay->connections[STAGE_UNCHECKED]);
}

static void log_closed(const Relay *relay, unsigned count, const char *why, const char *detail) {
    if (count > 0)
        fprintf(stderr, "Closed %u connection%s to %s: %s%s\n", count, count == 1 ? "" : "s",
                relay->address_text, why, detail);
}

void connections_fail_waiting(Relay *relay, const char *why) {
    log_closed(relay, relay->counts[STAGE_WAITING] + relay->counts[STAGE_CONNECTING], why, "");
    for (Stage stage = STAGE_WAITING; stage <= STAGE_CONNECTING; stage++)
        while (relay->connections[stage])
            connection_close(relay, relay->connections[stage]);
}

static uint64_t deadline_of(const Relay *relay, const Connection *connection) {
    uint64_t deadline = connection->accepted > relay->changed_at ? connection->accepted : relay->changed_at;

    /* A stop or a start may take long, and the daemon has the deadlines for both. */
    if (!relay->up && relay->link.fd >= 0)
        return USEC_NEVER;
    for (int i = 0; i < (relay->up ? 1 : TIMEOUTS_WITHOUT_DAEMON); i++)
        deadline = usec_add(deadline, relay->timeout);
    return deadline;
}

static uint64_t close_overdue(Relay *relay) {
    uint64_t next = USEC_NEVER;
    unsigned count = 0;

    for (Stage stage = STAGE_UNCHECKED; stage <= STAGE_CONNECTING; stage++) {
        Connection *oldest;

        for (; (oldest = relay->connections[stage]) && deadline_of(relay, oldest) <= relay->now; count++) {
            if (stage == STAGE_UNCHECKED)
                relay->question = 0;
            connection_close(relay, oldest);
        }
        if (oldest)
            next = earlier(next, deadline_of(relay, oldest));
    }

    if (count > 0 && relay->up) {
        _free_ char *why = xasprintf("%s did not accept within the service's timeout_ms: ", relay->to_text);
        log_closed(relay, count, why, strerror(relay->refusal ?: ETIMEDOUT));
    } else {
        log_closed(relay, count, "activityd did not come back in time", "");
    }
    return next;
}

/* Past the limit, clients wait in the listener's backlog. */
static uint64_t watch_listener(Relay *relay) {
    bool full = connections_admitted(relay) + relay->counts[STAGE_UNCHECKED] >= relay->max_connections;
    bool paused = relay->accept_at > relay->now;

    if (relay->listener.fd < 0)
        return USEC_NEVER;
    if (full && relay->now >= relay->quiet_until) {
        fprintf(stderr, "%s is at its limit of %u connections, so further ones wait.\n", relay->address_text,
                relay->max_connections);
        relay->quiet_until = relay->now + LIMIT_LOG_INTERVAL;
    }
    if (watch_set(relay, &relay->listener, full || paused ? 0 : EPOLLIN) < 0)
        return relay->now + ACCEPT_PAUSE;
    return paused ? relay->accept_at : USEC_NEVER;
}

/* Until the service is known to accept, one connection tries for all. */
static bool has_one_to_connect(const Relay *relay) {
    return relay->up && relay->connections[STAGE_WAITING] &&
           (relay->reachable || !relay->connections[STAGE_CONNECTING]);
}

uint64_t connections_advance(Relay *relay) {
    while (has_one_to_connect(relay) && relay->retry_at <= relay->now)
        connect_to_service(relay, relay->connections[STAGE_WAITING]);

    uint64_t next = close_overdue(relay);

    LIST_EACH(stage, closed, relay->connections[STAGE_CLOSED])
        free(closed);
    relay->connections[STAGE_CLOSED] = NULL;
    relay->counts[STAGE_CLOSED] = 0;
    return earlier(earlier(next, watch_listener(relay)),
                   has_one_to_connect(relay) ? relay->retry_at : USEC_NEVER);
}
