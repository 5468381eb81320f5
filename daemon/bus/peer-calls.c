/* Holding a peer's calls while it waits, and feeding them back to sd-bus in order. */

#include <errno.h>
#include <inttypes.h>

#include "daemon/bus/errors.h"
#include "daemon/bus/peer.h"
#include "daemon/bus/value.h"

/* Stands for a call's header. */
#define CALL_OVERHEAD 4096
/* What a call counts as if it cannot be copied cheaply: the most that a stock system bus passes on. */
#define CALL_MAX (32 << 20)

void peer_drop_first(Peer *peer) {
    HeldCall *call = LIST_POP(peer, peer->held);

    peer->held_bytes -= call->bytes;
    sd_bus_message_unref(call->message);
    free(call);
}

static int rebuild(sd_bus_message *call, const Buffer *body, sd_bus_message **ret) {
    _cleanup_(sd_bus_message_unrefp) sd_bus_message *copy = NULL;
    uint64_t cookie;

    int r = sd_bus_message_new_method_call(
        sd_bus_message_get_bus(call), &copy, sd_bus_message_get_destination(call),
        sd_bus_message_get_path(call), sd_bus_message_get_interface(call), sd_bus_message_get_member(call));
    if (r >= 0)
        r = sd_bus_message_set_sender(copy, sd_bus_message_get_sender(call));
    if (r >= 0)
        r = sd_bus_message_set_expect_reply(copy, sd_bus_message_get_expect_reply(call));
    if (r >= 0)
        r = sd_bus_message_set_allow_interactive_authorization(
            copy, sd_bus_message_get_allow_interactive_authorization(call));
    if (r >= 0)
        r = value_replay(copy, buffer_reader(body));
    if (r >= 0)
        r = sd_bus_message_get_cookie(call, &cookie);
    if (r >= 0)
        r = sd_bus_message_seal(copy, cookie, 0);
    if (r >= 0)
        *ret = TAKE(copy);
    return r;
}

/* A call can carry descriptors that its body does not name, and sd-bus does not tell. A copy has none. */
static HeldCall *held_call_new(const Peer *peer, sd_bus_message *message) {
    _cleanup_(buffer_deinit) Buffer body = {};
    HeldCall *call = NEW(HeldCall);
    Capture capture = {.out = &body,
                       .max_bytes = peer->bus->manager->config->core.limits.intent_bytes + CALL_OVERHEAD,
                       .max_depth = UINT64_MAX};

    sd_bus_message_rewind(message, true);
    int r = value_capture(&capture, message);
    sd_bus_message_rewind(message, true);
    if (r >= 0)
        r = rebuild(message, &body, &call->message);
    if (r < 0)
        call->message = sd_bus_message_ref(message);
    call->bytes = r < 0 ? CALL_MAX : capture.bytes + strlen(sd_bus_message_get_path(message)) + CALL_OVERHEAD;
    return call;
}

/* The wait for the bus is short, and whose it is is not known yet. */
static uint64_t bytes_held(const Peer *peer) {
    uint64_t bytes = 0;

    if (!peer->known)
        return peer->held_bytes;
    TABLE_EACH(other, peer->bus->peers)
        if (other->known && other->uid == peer->uid)
            bytes += other->held_bytes;
    return bytes;
}

int peer_hold(Peer *peer, sd_bus_message *message, bool first, sd_bus_error *error) {
    uint64_t limit = peer->bus->manager->config->core.limits.user_bytes, held = bytes_held(peer);

    /* An error would only add to what such a peer has not read. */
    if (held >= limit && !backlog_admit_refusal(peer))
        return -ENOSPC;
    if (held >= limit && !(peer->known && peer->uid == 0))
        return error_limit(error, "The caller is at the limit of %" PRIu64 " bytes of waiting calls", limit);

    HeldCall *call = held_call_new(peer, message);
    peer->held_bytes += call->bytes;
    if (first)
        DL_PREPEND2(peer->held, call, peer_prev, peer_next);
    else
        LIST_ADD(peer, peer->held, call);
    return 1;
}

static bool is_paused(const Peer *peer) {
    return peer->question || peer->unasked || peer->backlog.throttled;
}

void peer_release_next(Peer *peer) {
    while (peer->held && !is_paused(peer) && !peer->released) {
        sd_bus_message *message = peer->held->message;

        int r = sd_bus_enqueue_for_read(peer->bus->connection, message);
        if (r >= 0) {
            peer->released = message;
        } else {
            sd_bus_reply_method_errno(message, r, NULL);
            peer_drop_first(peer);
        }
    }
}

void peer_unthrottle(Peer *peer) {
    peer->backlog.throttled = false;
    peer_release_next(peer);
}

static bool admit(Peer *peer, sd_bus_message *call) {
    peer->backlog.throttled = !backlog_admit_call(peer, call);
    return !peer->backlog.throttled;
}

int peer_filter(sd_bus_message *message, void *userdata, sd_bus_error *error) {
    const char *sender = sd_bus_message_get_sender(message);
    Bus *bus = userdata;

    if (!sd_bus_message_is_method_call(message, NULL, NULL))
        return 0;
    if (!sender)
        return error_denied(error, "The call has no sender");

    Peer *peer;
    int r = peer_ensure(bus, sender, &peer);
    if (r < 0)
        return r;

    if (message == peer->released) {
        peer->released = NULL;
        /* The call before it may have been held again in the meantime. */
        bool its_turn = !is_paused(peer) && peer->held->message == message && admit(peer, message);
        if (its_turn)
            peer_drop_first(peer);
        peer_release_next(peer);
        if (!its_turn)
            return 1;
    } else if (is_paused(peer) || peer->held || !admit(peer, message)) {
        r = peer_hold(peer, message, false, error);
        return r == -ENOSPC ? 1 : r;
    }

    if (peer->judged != message)
        peer->judged = sd_bus_message_unref(peer->judged);
    if (launcher_uid_is_isolated(bus->manager->launcher, peer->uid))
        return error_denied(error, "An isolated host has no access to the manager");
    return error_if_names_are_long(error, message);
}
