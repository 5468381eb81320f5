/*
 * Who may call the host on the bus. The bus policy lets everyone through, so every method call passes here
 * first: an endpoint's bound clients may call it, and root and the host's own user may call anything.
 *
 * Any other call is held while two questions are answered without blocking: the bus is asked for the caller's
 * uid, and the daemon is pinged, because a call can overtake its ClientAttached. A call that turns out to be
 * allowed is put back in the bus's queue and comes through here again. A caller's calls keep their order.
 */

#include "host.h"

/* How long a call waits for a daemon that is there but silent. */
#define HOLD_TIMEOUT (2 * USEC_PER_SEC)
/* Callers who are known to be neither root nor the host's user can fill a quarter of this. */
#define HELD_CALLS_MAX 1024
#define HELD_BYTES_MAX ((size_t)32 << 20)
#define DESCRIPTOR_WEIGHT (HELD_BYTES_MAX / 128)
/* A bus never reuses a unique name, so a uid that was looked up stays right. So many are remembered. */
#define CALLERS_MAX 128

typedef struct Held {
    sd_bus_message *call;
    size_t bytes;
    uint64_t ping; /* which ping's reply settles it; 0 if the daemon is not there */
    uint64_t deadline;
    bool requeued;
    struct Held *prev, *next;
} Held;

struct Caller {
    ActivityHost *host;
    uid_t uid;
    sd_bus_slot *lookup; /* set until the bus has said who it is */
    Held *held;
    UT_hash_handle hh;
    char name[];
};

static Caller *caller_find(ActivityHost *host, const char *name) {
    Caller *caller;
    HASH_FIND_STR(host->callers, name, caller);
    return caller;
}

static bool is_privileged(const Caller *caller) {
    return caller && (caller->uid == 0 || caller->uid == caller->host->uid);
}

static const Client *find_bound_client(ActivityHost *host, sd_bus_message *call) {
    const ActivityEndpoint *endpoint = endpoint_find_by_path(host, sd_bus_message_get_path(call));
    return endpoint && endpoint->on_bus ? client_find(endpoint, sd_bus_message_get_sender(call)) : NULL;
}

static bool is_allowed(ActivityHost *host, const Caller *caller, sd_bus_message *call) {
    return is_privileged(caller) || find_bound_client(host, call);
}

static int deny(sd_bus_message *call) {
    sd_bus_reply_method_errorf(call, SD_BUS_ERROR_ACCESS_DENIED,
                               "Only a client that is bound to this service may call it");
    return 1;
}

static void drop_first(Caller *caller) {
    Held *held = caller->held;

    DL_DELETE(caller->held, held);
    caller->host->n_held--;
    caller->host->held_bytes -= held->bytes;
    sd_bus_message_unref(held->call);
    free(held);
}

static void caller_free(Caller *caller) {
    while (caller->held)
        drop_first(caller);
    HASH_DEL(caller->host->callers, caller);
    sd_bus_slot_unref(caller->lookup);
    free(caller);
}

static void caller_review(Caller *caller) {
    ActivityHost *host = caller->host;

    while (caller->held && !caller->held->requeued) {
        Held *held = caller->held;

        if (is_allowed(host, caller, held->call)) {
            held->requeued = sd_bus_enqueue_for_read(host->bus.bus, held->call) >= 0;
            if (held->requeued)
                return;
            sd_bus_reply_method_errno(held->call, ENOBUFS, NULL);
        } else if (!caller->lookup && (held->ping <= host->pings_answered || held->deadline <= clock_now()))
            deny(held->call);
        else
            return;
        drop_first(caller);
    }
}

static int on_timer(sd_event_source *source, uint64_t now, void *userdata) {
    ActivityHost *host = userdata;

    gate_review(host);
    if (host->n_held > 0)
        timer_arm(host->event, &host->gate_timer, HOLD_TIMEOUT / 8, USEC_PER_MSEC, on_timer, host);
    return 0;
}

void gate_review(ActivityHost *host) {
    for (Caller *caller = host->callers; caller && host->n_held > 0; caller = caller->hh.next)
        caller_review(caller);
    if (host->n_held == 0)
        timer_stop(host->gate_timer);
}

void gate_clear(ActivityHost *host) {
    while (host->callers)
        caller_free(host->callers);
    host->gate_timer = sd_event_source_disable_unref(host->gate_timer);
}

static int on_uid(sd_bus_message *reply, void *userdata, sd_bus_error *error) {
    Caller *caller = userdata;
    uint32_t uid;

    caller->lookup = sd_bus_slot_unref(caller->lookup);
    if (streq(sd_bus_message_get_sender(reply), DRIVER_NAME) && sd_bus_message_read(reply, "u", &uid) > 0)
        caller->uid = uid;
    caller_review(caller);
    return 0;
}

static void forget_idle_callers(ActivityHost *host) {
    Caller *caller, *next;

    HASH_ITER(hh, host->callers, caller, next) {
        if (HASH_COUNT(host->callers) < CALLERS_MAX)
            break;
        if (!caller->held)
            caller_free(caller);
    }
}

static Caller *caller_new(ActivityHost *host, const char *name) {
    size_t size = strlen(name) + 1;

    forget_idle_callers(host);
    Caller *caller = calloc(1, sizeof *caller + size);
    if (!caller)
        return NULL;
    caller->host = host;
    caller->uid = NO_UID;
    memcpy(caller->name, name, size);
    HASH_ADD_STR(host->callers, name, caller);
    if (!HASH_ADDED(caller)) {
        free(caller);
        return NULL;
    }

    if (sd_bus_call_method_async(host->bus.bus, &caller->lookup, DRIVER_NAME, DRIVER_PATH, DRIVER_NAME,
                                 "GetConnectionUnixUser", on_uid, caller, "s", name) < 0) {
        caller_free(caller);
        return NULL;
    }
    return caller;
}

/* sd-bus does not tell a message's size. Gives up, at the limit, on one that would take long to go through.
 */
static size_t weigh(sd_bus_message *message) {
    size_t bytes = 0, depth = 0, size;
    const char *contents, *text;
    const void *data;
    char type;

    for (unsigned steps = 0; steps < 4096; steps++) {
        int r = sd_bus_message_peek_type(message, &type, &contents);
        size = 8;
        if (r == 0 && depth == 0)
            return bytes;

        if (r == 0) {
            r = sd_bus_message_exit_container(message);
            depth--;
        } else if (r < 0)
            break;
        else if (type == 'a' && strchr("ybnqiuxtd", contents[0]))
            r = sd_bus_message_read_array(message, contents[0], &data, &size);
        else if (contents) {
            r = sd_bus_message_enter_container(message, type, contents);
            depth++;
        } else if (strchr("sog", type)) {
            r = sd_bus_message_read_basic(message, type, &text);
            size += r > 0 ? strlen(text) : 0;
        } else {
            r = sd_bus_message_read_basic(message, type, NULL);
            size = type == 'h' ? DESCRIPTOR_WEIGHT : size;
        }
        if (r < 0)
            break;
        bytes += size;
    }
    return bytes + HELD_BYTES_MAX / 4;
}

static int hold(ActivityHost *host, Caller *caller, sd_bus_message *call, sd_bus_error *error) {
    size_t share = !caller || caller->lookup || is_allowed(host, caller, call) ? 1 : 4;

    if (host->n_held >= HELD_CALLS_MAX / share || host->held_bytes >= HELD_BYTES_MAX / share)
        return sd_bus_error_set_const(error, SD_BUS_ERROR_LIMITS_EXCEEDED,
                                      "Too many calls from clients that are not known to be bound");
    if (!caller && !(caller = caller_new(host, sd_bus_message_get_sender(call))))
        return -ENOMEM;

    Held *held = malloc(sizeof *held);
    if (!held)
        return -ENOMEM;
    *held = (Held){
        .call = sd_bus_message_ref(call),
        .bytes = strlen(sd_bus_message_get_path(call)) + weigh(call),
        .deadline = clock_now() + HOLD_TIMEOUT,
    };
    DL_APPEND(caller->held, held);
    host->held_bytes += held->bytes;
    if (host->n_held++ == 0)
        timer_arm(host->event, &host->gate_timer, HOLD_TIMEOUT, USEC_PER_MSEC, on_timer, host);

    /* A daemon that has just come back may have bound this caller, so the next retry is not waited for. */
    if (link_open(&host->daemon) >= 0)
        held->ping = host_ping(host);
    caller_review(caller);
    return 1;
}

int gate_filter(sd_bus_message *message, void *userdata, sd_bus_error *error) {
    ActivityHost *host = userdata;

    if (!sd_bus_message_is_method_call(message, NULL, NULL) ||
        sd_bus_message_is_method_call(message, PEER_INTERFACE, NULL))
        return 0;
    if (!sd_bus_message_get_sender(message))
        return deny(message);

    Caller *caller = caller_find(host, sd_bus_message_get_sender(message));
    bool allowed = is_allowed(host, caller, message);
    if (!caller || !caller->held)
        return allowed ? 0 : hold(host, caller, message, error);
    if (caller->held->call != message)
        return hold(host, caller, message, error);

    drop_first(caller);
    caller_review(caller);
    if (host->n_held == 0)
        timer_stop(host->gate_timer);
    return allowed ? 0 : deny(message);
}

int activity_get_caller_uid(sd_bus_message *call, uid_t *ret) {
    ActivityHost *host = host_of_thread();

    if (!call || !ret || !sd_bus_message_is_method_call(call, NULL, NULL))
        return -EINVAL;
    if (!host)
        return -ENXIO;

    sd_bus *bus = sd_bus_message_get_bus(call);
    const Client *client = channel_find_client(host, bus);
    const Caller *caller = NULL;
    if (bus == host->bus.bus && sd_bus_message_get_sender(call)) {
        client = find_bound_client(host, call);
        caller = caller_find(host, sd_bus_message_get_sender(call));
    }

    uid_t uid = client ? client->uid : caller ? caller->uid : NO_UID;
    if (uid == NO_UID)
        return -ENXIO;
    *ret = uid;
    return 0;
}
