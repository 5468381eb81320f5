#include "daemon/bus/peer.h"

#include <errno.h>
#include <inttypes.h>
#include <unistd.h>

#include "common/protocol/names.h"
#include "daemon/bus/errors.h"
#include "daemon/bus/operator/operator.h"
#include "daemon/bus/value.h"

/* Stands for a call's header. */
#define CALL_OVERHEAD 4096
/* What a call counts as if it cannot be copied cheaply: the most that a stock system bus passes on. */
#define CALL_MAX (32 << 20)

/* Open at once for one user. A prompt may stay open for minutes, and dbus-daemon allows the daemon 128. */
#define POLKIT_QUESTIONS_MAX 8
#define POLKIT_ALLOW_INTERACTION 1
#define POLKIT_INTERACTIVE_TIMEOUT (USEC_PER_SEC * 5 * 60)

struct HeldCall {
    sd_bus_message *message;
    uint64_t bytes;
    LIST_LINKS(HeldCall, peer);
};

static Peer *peer_find(const Bus *bus, const char *name) {
    Peer *peer = NULL;

    if (name)
        HASH_FIND_STR(bus->peers, name, peer);
    return peer;
}

Peer *peer_of(const Bus *bus, sd_bus_message *call) {
    return peer_find(bus, sd_bus_message_get_sender(call));
}

bool peer_is_known_as(const Bus *bus, const char *name, uid_t uid) {
    const Peer *peer = peer_find(bus, name);

    return peer && peer->known && peer->uid == uid;
}

static void drop_first(Peer *peer) {
    HeldCall *call = LIST_POP(peer, peer->held);

    peer->held_bytes -= call->bytes;
    sd_bus_message_unref(call->message);
    free(call);
}

static void peer_free(Peer *peer) {
    while (peer->held)
        drop_first(peer);
    backlog_forget(peer);
    HASH_DELETE(hh, peer->bus->peers, peer);
    sd_bus_slot_unref(peer->question);
    sd_bus_message_unref(peer->unasked);
    sd_bus_message_unref(peer->judged);
    free(peer->action);
    free(peer->groups);
    free(peer->name);
    free(peer);
}

void peers_free(Bus *bus) {
    TABLE_EACH(peer, bus->peers)
        peer_free(peer);
}

bool peers_are_waiting(const Bus *bus) {
    TABLE_EACH(peer, bus->peers)
        if (!peer->known || peer->released || (peer->backlog.throttled && peer->backlog.probe))
            return true;
    return false;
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

static int hold(Peer *peer, sd_bus_message *message, bool first, sd_bus_error *error) {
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

static void release_next(Peer *peer) {
    while (peer->held && !is_paused(peer) && !peer->released) {
        sd_bus_message *message = peer->held->message;

        int r = sd_bus_enqueue_for_read(peer->bus->connection, message);
        if (r >= 0) {
            peer->released = message;
        } else {
            sd_bus_reply_method_errno(message, r, NULL);
            drop_first(peer);
        }
    }
}

void peer_unthrottle(Peer *peer) {
    peer->backlog.throttled = false;
    release_next(peer);
}

static int read_credential(Peer *peer, sd_bus_message *reply) {
    const char *key;
    const void *groups;
    size_t size;

    int r = sd_bus_message_read(reply, "s", &key);
    if (r < 0)
        return r;
    if (streq(key, "UnixUserID"))
        return sd_bus_message_read(reply, "v", "u", &peer->uid);
    if (streq(key, "ProcessID"))
        return sd_bus_message_read(reply, "v", "u", &peer->pid);
    if (!streq(key, "UnixGroupIDs"))
        return sd_bus_message_skip(reply, "v");

    r = sd_bus_message_enter_container(reply, 'v', "au");
    if (r >= 0)
        r = sd_bus_message_read_array(reply, 'u', &groups, &size);
    if (r < 0)
        return r;
    peer->n_groups = size / sizeof(gid_t);
    peer->groups = memcpy(xreallocarray(peer->groups, size, 1), groups, size);
    return sd_bus_message_exit_container(reply);
}

static int on_credentials(sd_bus_message *reply, void *userdata, sd_bus_error *error) {
    Peer *peer = userdata;

    peer->question = sd_bus_slot_unref(peer->question);
    int r = sd_bus_message_is_method_error(reply, NULL) ? -EACCES
                                                        : sd_bus_message_enter_container(reply, 'a', "{sv}");
    while (r >= 0 && (r = sd_bus_message_enter_container(reply, 'e', "sv")) > 0) {
        r = read_credential(peer, reply);
        if (r >= 0)
            r = sd_bus_message_exit_container(reply);
    }

    if (r < 0 || peer->uid == (uid_t)-1) {
        LIST_EACH(peer, call, peer->held)
            sd_bus_reply_method_errorf(call->message, SD_BUS_ERROR_ACCESS_DENIED,
                                       "The bus cannot say who is calling");
        peer_free(peer);
        return 1;
    }
    peer->known = true;
    release_next(peer);
    return 1;
}

int peer_ensure(Bus *bus, const char *name, Peer **ret) {
    if ((*ret = peer_find(bus, name)))
        return 0;

    Peer *peer = NEW(Peer);
    peer->bus = bus;
    peer->name = xstrdup(name);
    peer->uid = (uid_t)-1;
    HASH_ADD_KEYPTR(hh, bus->peers, peer->name, strlen(peer->name), peer);

    int r = sd_bus_call_method_async(bus->connection, &peer->question, DRIVER, "GetConnectionCredentials",
                                     on_credentials, peer, "s", name);
    if (r < 0) {
        peer_free(peer);
        return r;
    }
    *ret = peer;
    return 0;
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
            drop_first(peer);
        release_next(peer);
        if (!its_turn)
            return 1;
    } else if (is_paused(peer) || peer->held || !admit(peer, message)) {
        r = hold(peer, message, false, error);
        return r == -ENOSPC ? 1 : r;
    }

    if (peer->judged != message)
        peer->judged = sd_bus_message_unref(peer->judged);
    if (launcher_uid_is_isolated(bus->manager->launcher, peer->uid))
        return error_denied(error, "An isolated host has no access to the manager");
    return error_if_names_are_long(error, message);
}

static void ask_in_turn(Bus *bus, uid_t uid);

void peer_departed(Bus *bus, const char *name, sd_bus_message *signal) {
    Peer *peer = peer_find(bus, name);

    /* Its last calls come first. */
    if (peer) {
        bool held_others_up = peer->backlog.behind || peer->backlog.probe;

        backlog_forget(peer);
        if (held_others_up)
            backlog_resume_user(bus, peer->uid);
        peer_unthrottle(peer);
    }
    if (peer && peer->released && sd_bus_enqueue_for_read(bus->connection, signal) >= 0)
        return;
    if (peer) {
        uid_t uid = peer->uid;
        bool was_asking = peer->known && peer->question;

        peer_free(peer);
        if (was_asking)
            ask_in_turn(bus, uid);
    }
    operator_on_departure(bus->op, name);

    if (core_find_client(bus->manager->core, name)) {
        core_client_gone(manager_core(bus->manager), name);
        manager_flush(bus->manager);
    }
}

Requester peer_requester(const Peer *peer) {
    return (Requester){.name = peer->name, .uid = peer->uid, .pid = peer->pid};
}

bool peer_is_administrator(const Peer *peer) {
    return peer->uid == 0 || peer->uid == geteuid();
}

Caller peer_caller(const Peer *peer) {
    const Manager *manager = peer->bus->manager;
    const ProcessRecord *host = core_find_host(manager->core, peer->pid, peer->uid);

    return (Caller){
        .uid = peer->uid,
        .groups = peer->groups,
        .n_groups = peer->n_groups,
        .administrator = peer_is_administrator(peer),
        .isolated = host && host->isolated,
        .host = host ? registry_package(manager->registry, host->package) : NULL,
    };
}

/* Any error is a no, that of an absent polkit included. */
static int on_verdict(sd_bus_message *reply, void *userdata, sd_bus_error *error) {
    Peer *peer = userdata;
    int authorized = 0;

    if (!sd_bus_message_is_method_error(reply, NULL) &&
        sd_bus_message_enter_container(reply, 'r', "bba{ss}") > 0)
        sd_bus_message_read(reply, "b", &authorized);
    peer->granted = authorized;
    peer->question = sd_bus_slot_unref(peer->question);
    ask_in_turn(peer->bus, peer->uid);
    release_next(peer);
    return 1;
}

static void ask_in_turn(Bus *bus, uid_t uid) {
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
        release_next(peer);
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

    int r = sd_bus_message_new_method_call(peer->bus->connection, &question, "org.freedesktop.PolicyKit1",
                                           "/org/freedesktop/PolicyKit1/Authority",
                                           "org.freedesktop.PolicyKit1.Authority", "CheckAuthorization");
    if (r >= 0)
        r = sd_bus_message_append(question, "(sa{sv})sa{ss}us", "system-bus-name", 1, "name", "s", peer->name,
                                  action, 0, interactive ? POLKIT_ALLOW_INTERACTION : 0, "");
    if (r >= 0)
        r = hold(peer, call, true, error);
    if (r < 0)
        return r;

    peer->judged = sd_bus_message_ref(peer->held->message);
    peer->unasked = TAKE(question);
    ask_in_turn(peer->bus, peer->uid);
    return -EINPROGRESS;
}

int peer_not_yet(int r) {
    return r == -EINPROGRESS ? 1 : r;
}
