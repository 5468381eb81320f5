/* One bus connection's standing with the daemon: who the daemon is, and which of its signals count. */

#include <stdatomic.h>
#include <stdio.h>

#include "client.h"

#define OWNER_MATCH                                                                              \
    "type='signal',sender='" DRIVER_NAME "',path='" DRIVER_PATH "',interface='" DRIVER_NAME "'," \
    "member='NameOwnerChanged',arg0='" MANAGER_NAME "'"

static int on_report(sd_event_source *source, void *userdata) {
    session_report(userdata);
    return 0;
}

int session_new(sd_event *event, Link *link, Session **ret) {
    static atomic_uint n_sessions;

    _cleanup_(session_unrefp) Session *session = malloc(sizeof *session);
    if (!session)
        return -ENOMEM;
    *session = (Session){
        .n_refs = 1,
        .event = sd_event_ref(event),
        .link = link ? link : &session->own_link,
        .own_link = {.ops = &session_link_ops, .userdata = session, .event = event},
    };
    snprintf(session->prefix, sizeof session->prefix, "activity%u.", atomic_fetch_add(&n_sessions, 1) + 1);

    int r = sd_event_add_defer(event, &session->report, on_report, session);
    if (r >= 0)
        r = sd_event_source_set_enabled(session->report, SD_EVENT_OFF);
    if (r >= 0 && link_is_open(session->link))
        r = session_link_ops.opened(session);
    if (r < 0)
        return r;
    *ret = TAKE(session);
    return 0;
}

Session *session_ref(Session *session) {
    session->n_refs++;
    return session;
}

static void drop_slots(Session *session) {
    session->filter = sd_bus_slot_unref(session->filter);
    session->owner_match = sd_bus_slot_unref(session->owner_match);
    session->listing = sd_bus_slot_unref(session->listing);
}

Session *session_unref(Session *session) {
    if (!session || --session->n_refs > 0)
        return NULL;

    requests_free(session);
    drop_slots(session);
    link_deinit(&session->own_link);
    sd_event_source_disable_unref(session->listing_timer);
    sd_event_source_disable_unref(session->watch_timer);
    sd_event_source_disable_unref(session->report);
    sd_event_unref(session->event);
    free(session->daemon);
    free(session);
    return NULL;
}

bool session_is_busy(const Session *session) {
    return session && (session->connections || session->requests || session->watches);
}

ActivityConnection *session_find(Session *session, const char *name) {
    ActivityConnection *connection;
    HASH_FIND_STR(session->connections, name, connection);
    return connection;
}

static int new_call(Session *session, const char *member, sd_bus_message **ret) {
    return sd_bus_message_new_method_call(session->link->bus, ret, MANAGER_NAME, MANAGER_PATH, MANAGER_NAME,
                                          member);
}

int session_new_call(Session *session, const char *member, sd_bus_message **ret) {
    int r = link_open(session->link);
    return r < 0 ? r : new_call(session, member, ret);
}

int session_new_upkeep(Session *session, const char *member, sd_bus_message **ret) {
    int r = link_is_open(session->link) ? new_call(session, member, ret) : -ENOTCONN;
    return r < 0 ? r : sd_bus_message_set_auto_start(*ret, false);
}

void session_report(Session *session) {
    _cleanup_(session_unrefp) Session *guard = session_ref(session);

    while (guard->dirty)
        connection_report(guard->dirty);
    sd_event_source_set_enabled(guard->report, SD_EVENT_OFF);
}

bool error_says_absent(const sd_bus_error *error) {
    return sd_bus_error_has_names(error, SD_BUS_ERROR_SERVICE_UNKNOWN, SD_BUS_ERROR_NAME_HAS_NO_OWNER);
}

static int on_listing_timer(sd_event_source *source, uint64_t now, void *userdata) {
    Session *session = userdata;
    if (session->unsettled)
        listing_request(session);
    return 0;
}

void session_settle(Session *session, uint64_t delay) {
    session->unsettled = true;
    if (delay == 0)
        listing_request(session);
    else if (!session->listing_timer || sd_event_source_get_enabled(session->listing_timer, NULL) <= 0)
        timer_arm(session->event, &session->listing_timer, delay, USEC_PER_MSEC, on_listing_timer, session);
}

static void set_daemon(Session *session, const char *name) {
    bool replaces = session->daemon;

    if (streq(session->daemon, name) || text_replace(&session->daemon, name) < 0)
        return;
    if (session->unsettled || (replaces && session->connections))
        session_settle(session, 0);
}

bool session_note_reply(Session *session, sd_bus_message *reply) {
    const char *sender = sd_bus_message_get_sender(reply);

    if (!sender || sender[0] != ':')
        return false;
    if (sd_bus_message_get_bus(reply) == session->link->bus)
        set_daemon(session, sender);
    return true;
}

/* sd-bus does not check a match's sender, and anyone can address a signal to us. */
static int on_owner_changed(sd_bus_message *message, void *userdata, sd_bus_error *error) {
    const char *owner;

    if (streq(sd_bus_message_get_sender(message), DRIVER_NAME) &&
        sd_bus_message_read(message, "sss", NULL, NULL, &owner) > 0 && owner[0]) {
        set_daemon(userdata, owner);
        watches_renew(userdata);
    }
    return 0;
}

/* Without this handler sd-bus would close the bus, which may be the user's. */
static int on_match_added(sd_bus_message *reply, void *userdata, sd_bus_error *error) {
    const sd_bus_error *refusal = sd_bus_message_get_error(reply);

    if (refusal && sd_bus_is_open(sd_bus_message_get_bus(reply)) > 0)
        report("Cannot watch for restarts of activityd: %s", error_text(refusal));
    return 0;
}

int session_watch(Session *session) {
    if (session->owner_match)
        return 0;
    return sd_bus_add_match_async(session->link->bus, &session->owner_match, OWNER_MATCH, on_owner_changed,
                                  on_match_added, session);
}

static const struct {
    const char *member;
    const char *before_details; /* the signature */
    ActivityConnectionState state;
} signals[] = {
    {"ServiceConnected", "ssso", ACTIVITY_CONNECTION_CONNECTED},
    {"ServiceDisconnected", "sss", ACTIVITY_CONNECTION_WAITING},
    {"BindingDied", "sss", ACTIVITY_CONNECTION_DEAD},
    {"NullBinding", "ss", ACTIVITY_CONNECTION_NULL},
};

static int read_detail(sd_bus_message *message, const char *before_details, const char *key, uint64_t *ret) {
    int r = sd_bus_message_rewind(message, true);
    if (r >= 0)
        r = sd_bus_message_skip(message, before_details);
    return r < 0 ? r : dict_find(message, key, 't', ret);
}

static void handle_signal(Session *session, sd_bus_message *message, const char *before_details,
                          ActivityConnectionState state) {
    const char *name, *component, *text = NULL, *path = NULL;
    uint64_t sequence = 0, binding = 0;

    if (sd_bus_message_read(message, before_details, &name, &component, &text, &path) < 0 ||
        read_detail(message, before_details, "sequence", &sequence) <= 0)
        return;

    /* A low number is a repeat, unless the daemon has lost count; the listing covers that as it does a gap.
     */
    if (sequence != session->sequence + 1) {
        if (!session->listing)
            session_settle(session, 0);
        return;
    }
    session->sequence = sequence;

    ActivityConnection *connection = session_find(session, name);
    if (!connection)
        return;
    bind_accept(connection, component);
    if (state == ACTIVITY_CONNECTION_CONNECTED) {
        read_detail(message, before_details, "binding", &binding);
        connection_set_connected(connection, text, path, binding);
    } else
        connection_set_state(connection, state, text);
    session_report(session);
}

static bool is_from_endpoint(const ActivityConnection *connection, sd_bus_message *message) {
    return connection->options.signal && !connection->channel &&
           streq(connection->path, sd_bus_message_get_path(message)) &&
           streq(connection->bus_name, sd_bus_message_get_sender(message));
}

/* A callback may unbind any connection, so the recipients are held before the first is told. */
static void route_endpoint_signal(Session *session, sd_bus_message *message) {
    _free_ ActivityConnection **recipients = NULL;
    size_t count = 0;

    for (ActivityConnection *connection = session->connections; connection;
         connection = connection->hh.next) {
        if (!is_from_endpoint(connection, message))
            continue;
        if (!recipients && !(recipients = calloc(HASH_COUNT(session->connections), sizeof *recipients)))
            return;
        connection->n_refs++;
        recipients[count++] = connection;
    }
    for (size_t i = 0; i < count; i++) {
        connection_deliver_signal(recipients[i], message);
        connection_unref(recipients[i]);
    }
}

/* Addressed signals arrive without a match rule. */
static int on_message(sd_bus_message *message, void *userdata, sd_bus_error *error) {
    Session *session = userdata;

    if (!sd_bus_message_is_signal(message, NULL, NULL))
        return 0;
    if (!sd_bus_message_is_signal(message, MANAGER_NAME, NULL))
        route_endpoint_signal(session, message);
    else if (!session->daemon || !streq(sd_bus_message_get_sender(message), session->daemon))
        return 0;
    else if (streq(sd_bus_message_get_member(message), "JobChanged"))
        watches_on_signal(session, message);
    else
        for (size_t i = 0; i < sizeof signals / sizeof *signals; i++)
            if (streq(sd_bus_message_get_member(message), signals[i].member))
                handle_signal(session, message, signals[i].before_details, signals[i].state);
    return 0;
}

static int on_opened(void *userdata) {
    Session *session = userdata;

    if (session->unsettled)
        timer_arm(session->event, &session->listing_timer, 0, USEC_PER_MSEC, on_listing_timer, session);
    watches_renew(session);
    return sd_bus_add_filter(session->link->bus, &session->filter, on_message, session);
}

/* The daemon unbinds a client that leaves the bus, and the next bus connection is a new client. */
static void on_closed(void *userdata) {
    Session *session = userdata;
    bool can_reopen = session->link->address;

    drop_slots(session);
    free(TAKE(session->daemon));
    session->sequence = 0;
    session->unsettled = false;
    session->importance_is_due = session->importance != 0;

    for (ActivityConnection *connection = session->connections; connection;
         connection = connection->hh.next) {
        bool again = can_reopen && connection->state != ACTIVITY_CONNECTION_DEAD;

        connection->call = sd_bus_slot_unref(connection->call);
        connection->phase = again ? BIND_UNSURE : BIND_OVER;
        connection->insistent = true;
        if (!again && !connection->component)
            bind_refuse(connection,
                        &SD_BUS_ERROR_MAKE_CONST(SD_BUS_ERROR_DISCONNECTED, "The bus has closed"));
        connection_set_state(connection, again ? ACTIVITY_CONNECTION_WAITING : ACTIVITY_CONNECTION_DEAD,
                             "The bus has closed");
        session->unsettled |= again;
    }
    if (watches_renew(session) || session->unsettled)
        link_open_later(session->link);
}

const LinkOps session_link_ops = {.opened = on_opened, .closed = on_closed};
