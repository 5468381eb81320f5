#include "daemon/bus/backlog.h"

#include "common/base/bus-dict.h"
#include "common/protocol/names.h"
#include "daemon/bus/manager-object.h"
#include "daemon/bus/peer.h"
#include "daemon/log.h"

#define SMALL_REPLY (UINT64_C(1) << 10)
/* A listing, or one descriptor: the same share of what the bus puts up with. */
#define LARGE_REPLY (UINT64_C(2) << 20)

#define PROBE_AT (UINT64_C(4) << 20)
#define PEER_MAX (UINT64_C(8) << 20)
#define USER_MAX (UINT64_C(16) << 20)
/* Of a user who is at the limit, a peer below this still gets small replies. */
#define PEER_MIN (UINT64_C(32) << 10)

#define REPROBE (100 * USEC_PER_MSEC)

static void set_bytes(Peer *peer, uint64_t bytes) {
    peer->bus->backlog += bytes - peer->backlog.bytes;
    peer->backlog.bytes = bytes;
}

static uint64_t user_bytes(const Peer *peer) {
    uint64_t bytes = 0;

    TABLE_EACH(other, peer->bus->peers)
        if (other->uid == peer->uid)
            bytes += other->backlog.bytes;
    return bytes;
}

static int read_figure(sd_bus_message *reply, const char *key, void *userdata) {
    uint64_t *bytes = userdata;
    uint64_t unit = streq(key, "OutgoingBytes") ? 1 : streq(key, "OutgoingFDs") ? LARGE_REPLY : 0;
    uint32_t count = 0;

    int r = unit ? sd_bus_message_read(reply, "v", "u", &count) : sd_bus_message_skip(reply, "v");
    *bytes += count * unit;
    return r;
}

void backlog_resume_user(Bus *bus, uid_t uid) {
    TABLE_EACH(peer, bus->peers) {
        if (peer->uid != uid)
            continue;

        _cleanup_(sd_bus_message_unrefp) sd_bus_message *signal = TAKE(peer->backlog.withheld);
        if (signal)
            backlog_send_signal(peer, signal, 0);
        if (peer->backlog.throttled)
            peer_unthrottle(peer);
    }
}

/* dbus-broker knows the method, and says with Failed that it does not implement it. */
static bool says_no_figures(const sd_bus_error *error) {
    return sd_bus_error_has_names(error, SD_BUS_ERROR_UNKNOWN_INTERFACE, SD_BUS_ERROR_UNKNOWN_METHOD,
                                  SD_BUS_ERROR_NOT_SUPPORTED, SD_BUS_ERROR_ACCESS_DENIED,
                                  SD_BUS_ERROR_FAILED);
}

static int on_figures(sd_bus_message *reply, void *userdata, sd_bus_error *error) {
    const sd_bus_error *failure = sd_bus_message_get_error(reply);
    Peer *peer = userdata;
    Bus *bus = peer->bus;
    uint64_t bytes = 0;

    if (failure ? says_no_figures(failure) : dict_read(reply, read_figure, &bytes) < 0) {
        bus->has_no_figures = true;
    } else if (failure && !sd_bus_error_has_name(failure, SD_BUS_ERROR_NAME_HAS_NO_OWNER)) {
        /* The estimate stands until the next probe. */
        log_debug("Cannot learn how far behind %s is: %s", peer->name, failure->name);
        bytes = peer->backlog.bytes - peer->backlog.since_probe;
    }

    peer->backlog.probe = sd_bus_slot_unref(peer->backlog.probe);
    peer->backlog.behind = bytes > 0;
    set_bytes(peer, bytes + peer->backlog.since_probe);
    backlog_resume_user(bus, peer->uid);
    return 1;
}

static void probe(Peer *peer) {
    if (peer->backlog.probe || peer->backlog.bytes == 0)
        return;

    peer->backlog.since_probe = 0;
    sd_bus_call_method_async(peer->bus->connection, &peer->backlog.probe, DRIVER_NAME, DRIVER_PATH,
                             DRIVER_NAME ".Debug.Stats", "GetConnectionStats", on_figures, peer, "s",
                             peer->name);
}

static int on_reprobe(sd_event_source *source, uint64_t time, void *userdata) {
    Bus *bus = userdata;

    bus->reprobe = sd_event_source_disable_unref(bus->reprobe);
    TABLE_EACH(peer, bus->peers)
        if (peer->backlog.behind)
            probe(peer);
    return 0;
}

/* Those that were behind a moment ago are given time. */
static void probe_user(Bus *bus, uid_t uid) {
    TABLE_EACH(peer, bus->peers) {
        if (peer->uid != uid)
            continue;
        if (!peer->backlog.behind)
            probe(peer);
        else if (!bus->reprobe)
            sd_event_add_time_relative(bus->manager->event, &bus->reprobe, CLOCK_MONOTONIC, REPROBE,
                                       USEC_PER_MSEC, on_reprobe, bus);
    }
}

static bool is_exempt(const Peer *peer) {
    return peer->bus->has_no_figures || peer->backlog.departed;
}

/* Returns what the user has outstanding, or 0 if that is too little to matter. */
static uint64_t look_ahead(Peer *peer) {
    uint64_t bytes = peer->bus->backlog < PROBE_AT ? 0 : user_bytes(peer);

    if (bytes >= PROBE_AT)
        probe_user(peer->bus, peer->uid);
    return bytes;
}

static void charge(Peer *peer, uint64_t bytes) {
    set_bytes(peer, peer->backlog.bytes + bytes);
    peer->backlog.since_probe += bytes;
}

static uint64_t estimate_reply(sd_bus_message *call) {
    if (sd_bus_message_get_expect_reply(call) <= 0)
        return 0;
    if (!manager_object_reply_is_small(sd_bus_message_get_member(call)))
        return LARGE_REPLY;
    /* An error may repeat the path. */
    return SMALL_REPLY + strlen(sd_bus_message_get_path(call));
}

bool backlog_admit_call(Peer *peer, sd_bus_message *call) {
    uint64_t cost = estimate_reply(call), own = peer->backlog.bytes;

    if (is_exempt(peer))
        return true;

    bool user_is_full = look_ahead(peer) >= USER_MAX;
    if (own >= PEER_MAX || (user_is_full && (cost >= LARGE_REPLY || own >= PEER_MIN)))
        return false;
    charge(peer, cost);
    return true;
}

bool backlog_admit_refusal(Peer *peer) {
    if (is_exempt(peer))
        return true;
    if (look_ahead(peer) >= 2 * USER_MAX || (peer->backlog.behind && peer->backlog.bytes >= PROBE_AT))
        return false;
    charge(peer, SMALL_REPLY);
    return true;
}

/* A signal cannot wait for the figures, so only those already in count against it. */
bool backlog_admit_signal(Peer *peer, size_t text_bytes) {
    const Backlog *backlog = &peer->backlog;

    if (is_exempt(peer))
        return true;

    uint64_t limit = look_ahead(peer) >= USER_MAX ? PEER_MIN : PEER_MAX;
    if (backlog->behind && backlog->bytes >= backlog->since_probe + limit)
        return false;
    charge(peer, SMALL_REPLY + text_bytes);
    return true;
}

int backlog_send_signal(Peer *peer, sd_bus_message *signal, size_t text_bytes) {
    peer->backlog.withheld = sd_bus_message_unref(peer->backlog.withheld);
    if (backlog_admit_signal(peer, text_bytes))
        return sd_bus_send(NULL, signal, NULL);
    peer->backlog.withheld = sd_bus_message_ref(signal);
    return 0;
}

void backlog_forget(Peer *peer) {
    set_bytes(peer, 0);
    peer->backlog.probe = sd_bus_slot_unref(peer->backlog.probe);
    peer->backlog.behind = false;
    peer->backlog.departed = true;
    peer->backlog.withheld = sd_bus_message_unref(peer->backlog.withheld);
}
