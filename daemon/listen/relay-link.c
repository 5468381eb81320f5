/*
 * The daemon's side of common/protocol/relay.h. A relay faces the network, so all that it can ask for is a
 * hold on its own service. Its link may be closed at any time, since the relay then comes back and repeats
 * itself.
 */

#include <sys/stat.h>

#include "common/base/fd.h"
#include "daemon/bus/intent.h"
#include "daemon/listen/internal.h"

#define CONNECTION_NAME "listen"

/* Anyone can connect, and must not take all the time by it. */
#define ACCEPTS_INTERVAL (100 * USEC_PER_MSEC)
#define ACCEPTS_BURST 200

static void link_close(Relay *relay) {
    source_clear(&relay->link);
    relay->question = sd_bus_slot_unref(relay->question);
    relay->greeted = relay->stated = false;
}

void relay_tell(Relay *relay, RelayKind kind, uint32_t serial, int fd) {
    if (relay->link &&
        relay_message_send(sd_event_source_get_io_fd(relay->link), (RelayMessage){kind, serial, 0}, fd) < 0)
        link_close(relay);
}

void relays_retire(Listeners *listeners) {
    LIST_EACH(all, relay, listeners->relays) {
        const Listener *listener = listener_find(listeners, &relay->address);
        const Relay *current = listener ? listener->relay : NULL;

        if (relay->greeted &&
            (!listener || listener->problem || (current && current != relay && current->listening)))
            relay_tell(relay, RELAY_RETIRE, 0, -1);
    }
}

static void on_hello(Relay *relay, int *fd) {
    Listener *listener = listener_find(relay->owner, &relay->address);
    bool was_awaited = relay->overdue;

    source_clear(&relay->overdue);
    relay->greeted = true;
    relay->listening = *fd >= 0;
    if (listener && was_awaited) {
        if (listener->fd < 0 && listener_socket_matches(listener, *fd, relay->file)) {
            listener->fd = fd_take(fd);
            listener->file = relay->file;
        }
        listener_advance(listener);
    }

    /* The socket is the relay's from the moment it is sent, so the predecessors can then let go of it. */
    if (listener && listener->relay == relay && !relay->listening) {
        relay_tell(relay, RELAY_LISTEN, 0, listener->fd);
        relay->listening = relay->link;
    }
    relays_retire(relay->owner);
}

static const SlotRecord *slot_of(const Relay *relay) {
    const ClientRecord *client = core_find_client(relay->owner->manager->core, relay->client);

    return client && client->connections ? client->connections->slots : NULL;
}

static void give_up(Relay *relay, const char *reason) {
    if (relay->hold == 0)
        return;
    if (!relay->owner->manager->core->stopping)
        log_about(LOG_WARNING, &(LogSubject){.component = relay->component}, "%s cannot serve %s: %s",
                  relay->component, relay->address_text, reason);
    relay_tell(relay, RELAY_FAILED, relay->hold, -1);
    relay->failed_hold = relay->hold;
    relay->hold = 0;
}

static void bind_service(Relay *relay) {
    Manager *manager = relay->owner->manager;
    const ServiceInfo *service = registry_service(manager->registry, relay->component);
    _cleanup_(intent_deinit) DecodedIntent intent = {};
    Refusal refusal;

    if (!service || service->spec.isolated || !manager_service_enabled(manager, service)) {
        give_up(relay, SERVICE_REMOVED_TEXT);
        return;
    }

    intent_set_empty(&intent);
    BindRequest request = {
        .from = {relay->client, relay->identity.uid, relay->identity.pid},
        .spec = &service->spec,
        .intent = &intent.data,
        .connection = CONNECTION_NAME,
        .flags = BIND_AUTO_CREATE,
    };
    if (!core_bind(manager_core(manager), &request, &refusal))
        give_up(relay, refusal.text);
}

static void on_state(Relay *relay, const RelayMessage *message) {
    Manager *manager = relay->owner->manager;
    const SlotRecord *slot = slot_of(relay);
    bool repeated = !relay->stated;

    relay->stated = true;
    relay->inherited = false;
    relay->count = message->count;
    if (!repeated && message->serial != 0 &&
        (message->serial == relay->hold || message->serial == relay->failed_hold))
        return;

    relay->hold = message->serial;
    if (slot && (relay->hold == 0 || slot->state == SLOT_DEAD))
        core_unbind(manager_core(manager), relay->client, CONNECTION_NAME, &(Refusal){});
    if (relay->hold != 0 && !slot_of(relay))
        bind_service(relay);
    manager_flush(manager);

    slot = slot_of(relay);
    relay->up = slot && (slot->state == SLOT_CONNECTED || slot->state == SLOT_NULL);
    if (relay->up)
        relay_tell(relay, RELAY_UP, relay->hold, -1);
    else if (slot && repeated)
        relay_tell(relay, RELAY_DOWN, relay->hold, -1);
}

void listeners_bind_again(Listeners *listeners) {
    LIST_EACH(all, relay, listeners->relays)
        if ((relay->hold != 0 || relay->inherited) && !slot_of(relay))
            bind_service(relay);
}

/* A signal may be about an earlier hold, so only the slot's present state is passed on. */
void listeners_signal(Listeners *listeners, const SignalRecord *signal) {
    Relay *relay = relay_of_client(listeners, signal->client);
    const SlotRecord *slot = relay ? slot_of(relay) : NULL;

    if (slot && slot->state == SLOT_DEAD) {
        give_up(relay, slot->reason);
    } else if (slot) {
        relay->up = slot->state != SLOT_WAITING;
        relay_tell(relay, relay->up ? RELAY_UP : RELAY_DOWN, relay->hold, -1);
    }
}

/* No signal tells of a death before the service was up, and the core may restart it for ever. */
void listeners_on_event(Listeners *listeners, const Event *event) {
    if (event->kind != EVENT_STATE || !streq(event->text, service_state_name(SERVICE_RESTARTING)))
        return;
    LIST_EACH(all, relay, listeners->relays)
        if (!relay->up && streq(relay->component, event->component))
            give_up(relay, "the service died before it accepted a connection");
}

static int on_message(sd_event_source *source, int link, uint32_t events, void *userdata) {
    Relay *relay = userdata;
    RelayMessage message;
    _close_ int fd = -1;

    int r = relay_message_receive(link, &message, &fd);
    if (r == -EAGAIN)
        return 0;

    if (r >= 0 && message.kind == RELAY_HELLO && !relay->greeted) {
        on_hello(relay, &fd);
    } else if (r >= 0 && message.kind == RELAY_STATE) {
        on_state(relay, &message);
    } else if (r >= 0 && message.kind == RELAY_ASK) {
        relay_check_peer(relay, message.serial, fd);
    } else {
        link_close(relay);
    }
    return 0;
}

static int on_connection(sd_event_source *source, int socket, uint32_t events, void *userdata) {
    Listeners *listeners = userdata;
    struct ucred peer;

    _close_ int fd = accept4(socket, NULL, NULL, SOCK_CLOEXEC | SOCK_NONBLOCK);
    if (fd < 0 || getsockopt(fd, SOL_SOCKET, SO_PEERCRED, &peer, &(socklen_t){sizeof(peer)}) < 0)
        return 0;

    LIST_EACH(all, relay, listeners->relays)
        if (relay->client && relay->identity.pid == peer.pid && relay->identity.uid == peer.uid) {
            link_close(relay);
            watch(listeners->manager->event, &relay->link, fd_take(&fd), on_message, relay);
            break;
        }
    return 0;
}

int relay_socket_open(Listeners *listeners) {
    if (listeners->socket)
        return 0;

    _free_ char *path = xasprintf("%s/" RELAY_SOCKET, listeners->manager->options->runtime_dir);
    SocketAddress address;
    if (!socket_address_parse(path, &address))
        return -ENAMETOOLONG;

    /* The lock on the directory shows that an old socket is nobody's. */
    unlink(path);
    _close_ int fd = socket(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
    if (fd < 0 || bind(fd, &address.any, socket_address_size(&address)) < 0 || chmod(path, 0666) < 0 ||
        listen(fd, SOMAXCONN) < 0)
        return -errno;

    int r = watch(listeners->manager->event, &listeners->socket, fd_take(&fd), on_connection, listeners);
    if (r >= 0)
        sd_event_source_set_ratelimit(listeners->socket, ACCEPTS_INTERVAL, ACCEPTS_BURST);
    return r;
}
