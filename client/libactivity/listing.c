/*
 * ListConnections, and making the library and the daemon agree. Messages from one sender keep their order, so
 * the reply outdates every signal before it, and covers every bind that was sent before the request.
 */

#include "client.h"

/* dbus-daemon lets a connection have 128 calls open. More than this are left to a further listing. */
#define CALLS_PER_ROUND 48

static int apply_entry(Session *session, sd_bus_message *reply, unsigned *n_calls) {
    const char *name, *component, *state, *bus_name, *path, *reason = NULL;
    uint64_t binding = 0;

    int r = sd_bus_message_read(reply, "sssso", &name, &component, &state, &bus_name, &path);
    if (r < 0)
        return r;
    bool connected = streq(state, "connected");
    r = connected ? dict_find(reply, "binding", 't', &binding) : dict_find(reply, "reason", 's', &reason);
    if (r < 0)
        return r;

    ActivityConnection *connection = session_find(session, name);
    if (!connection || connection->phase == BIND_OVER) {
        if (strncmp(name, session->prefix, strlen(session->prefix)) == 0 && ++*n_calls <= CALLS_PER_ROUND)
            request_unbind(session, name, NULL, NULL, NULL, NULL);
        return 0;
    }

    connection->listed = true;
    bind_accept(connection, component);
    if (connected)
        connection_set_connected(connection, bus_name, path, binding);
    else if (streq(state, "dead"))
        connection_set_state(connection, ACTIVITY_CONNECTION_DEAD, reason);
    else
        connection_set_state(
            connection, streq(state, "null") ? ACTIVITY_CONNECTION_NULL : ACTIVITY_CONNECTION_WAITING, NULL);
    return 0;
}

static void apply_absence(Session *session, ActivityConnection *connection, unsigned *n_calls) {
    if (connection->phase == BIND_OVER || connection->phase == BIND_SENT ||
        connection->sent_at > session->listing_sent_at)
        return;
    if (connection->state == ACTIVITY_CONNECTION_DEAD) {
        connection->phase = BIND_OVER;
        return;
    }

    connection->phase = BIND_UNSURE;
    connection_set_state(connection, ACTIVITY_CONNECTION_WAITING, "activityd no longer has the binding");
    if (++*n_calls <= CALLS_PER_ROUND)
        bind_again(connection);
}

static int apply(Session *session, sd_bus_message *reply) {
    ActivityConnection *connection;
    unsigned n_calls = 0;

    for (connection = session->connections; connection; connection = connection->hh.next)
        connection->listed = false;

    int r = sd_bus_message_read(reply, "t", &session->sequence);
    if (r >= 0)
        r = sd_bus_message_enter_container(reply, 'a', "(ssssoa{sv})");
    while (r >= 0 && (r = sd_bus_message_enter_container(reply, 'r', "ssssoa{sv}")) > 0) {
        r = apply_entry(session, reply, &n_calls);
        if (r >= 0)
            r = sd_bus_message_exit_container(reply);
    }
    if (r < 0)
        return r;

    for (connection = session->connections; connection; connection = connection->hh.next)
        if (!connection->listed)
            apply_absence(session, connection, &n_calls);
    if (n_calls > CALLS_PER_ROUND)
        session_settle(session, 0);
    return 0;
}

static int on_listing(sd_bus_message *reply, void *userdata, sd_bus_error *error) {
    Session *session = userdata;
    const sd_bus_error *failure = sd_bus_message_get_error(reply);

    session->listing = sd_bus_slot_unref(session->listing);
    if (error_says_absent(failure)) /* NameOwnerChanged will tell when to ask again */
        session->unsettled = true;
    else if (failure || text_replace(&session->daemon, sd_bus_message_get_sender(reply)) < 0 ||
             apply(session, reply) < 0)
        session_settle(session, USEC_PER_SEC);
    session_report(session);
    return 0;
}

void listing_request(Session *session) {
    _message_ sd_bus_message *call = NULL;

    session->listing = sd_bus_slot_unref(session->listing);
    if (!link_is_open(session->link))
        return;

    int r = session_new_upkeep(session, "ListConnections", &call);
    if (r >= 0)
        r = session_watch(session);
    if (r >= 0)
        r = sd_bus_call_async(NULL, &session->listing, call, on_listing, session, 0);
    if (r < 0) {
        session_settle(session, USEC_PER_SEC);
        return;
    }
    session->listing_sent_at = ++session->clock;
    session->unsettled = false;
    timer_stop(session->listing_timer);
}
