/* Asking polkit about a call, which is held until the answer comes. */

#include <errno.h>

#include "daemon/bus/peer.h"

/* Open at once for one user. A prompt may stay open for minutes, and dbus-daemon allows the daemon 128. */
#define POLKIT_QUESTIONS_MAX 8
#define POLKIT_ALLOW_INTERACTION 1
#define POLKIT_INTERACTIVE_TIMEOUT (USEC_PER_SEC * 5 * 60)

/* Any error is a no, that of an absent polkit included. */
bool polkit_grants(sd_bus_message *reply) {
    int authorized = 0;

    if (!sd_bus_message_is_method_error(reply, NULL) &&
        sd_bus_message_enter_container(reply, 'r', "bba{ss}") > 0)
        sd_bus_message_read(reply, "b", &authorized);
    return authorized;
}

static int on_verdict(sd_bus_message *reply, void *userdata, sd_bus_error *error) {
    Peer *peer = userdata;

    peer->granted = polkit_grants(reply);
    peer->question = sd_bus_slot_unref(peer->question);
    polkit_ask_in_turn(peer->bus, peer->uid);
    peer_release_next(peer);
    return 1;
}

void polkit_ask_in_turn(Bus *bus, uid_t uid) {
    unsigned open = 0;

    TABLE_EACH(peer, bus->peers)
        open += peer->uid == uid && peer->question;

    TABLE_EACH(peer, bus->peers) {
        if (peer->uid != uid || !peer->unasked || open >= POLKIT_QUESTIONS_MAX)
            continue;

        /* If it cannot be asked, the call comes again and is refused. */
        bool interactive = sd_bus_message_get_allow_interactive_authorization(peer->judged) > 0;
        open += sd_bus_call_async(bus->connection, &peer->question, peer->unasked, on_verdict, peer,
                                  interactive ? POLKIT_INTERACTIVE_TIMEOUT : 0) >= 0;
        peer->unasked = sd_bus_message_unref(peer->unasked);
        peer_release_next(peer);
    }
}

int peer_ask_polkit(Peer *peer, sd_bus_message *call, const char *action, sd_bus_error *error) {
    _cleanup_(sd_bus_message_unrefp) sd_bus_message *question = NULL;
    bool interactive = sd_bus_message_get_allow_interactive_authorization(call) > 0;

    if (peer->judged == call && streq(peer->action, action)) {
        peer->judged = sd_bus_message_unref(peer->judged);
        return peer->granted;
    }

    peer->judged = sd_bus_message_unref(peer->judged);
    peer->granted = false;
    text_set(&peer->action, action);

    int r = sd_bus_message_new_method_call(peer->bus->connection, &question, POLKIT_CHECK);
    if (r >= 0)
        r = sd_bus_message_append(question, "(sa{sv})sa{ss}us", "system-bus-name", 1, "name", "s", peer->name,
                                  action, 0, interactive ? POLKIT_ALLOW_INTERACTION : 0, "");
    if (r >= 0)
        r = peer_hold(peer, call, true, error);
    if (r < 0)
        return r;

    peer->judged = sd_bus_message_ref(peer->held->message);
    peer->unasked = TAKE(question);
    polkit_ask_in_turn(peer->bus, peer->uid);
    return -EINPROGRESS;
}

int peer_not_yet(int r) {
    return r == -EINPROGRESS ? 1 : r;
}
