/*
 * The client's end of a direct channel. A connection that wants one counts as connected only once the
 * channel's handshake is over, so that passing a descriptor never blocks.
 */

#include <sys/socket.h>

#include "client.h"

#define REFUSED "The service takes no more channels"
#define ATTEMPTS_MAX 6
#define FIRST_PAUSE (10 * USEC_PER_MSEC)
/* When a host dies its channels close before the daemon says why. Its words are waited for this long. */
#define REASON_PAUSE (100 * USEC_PER_MSEC)
/* A host that is behind with its socket has refused nothing, so it is asked for as long as it takes. */
#define BUSY_PAUSE (100 * USEC_PER_MSEC)

bool connection_wants_channel(const ActivityConnection *connection) {
    return !connection->bus_name[0] || (connection->options.channel && !connection->channel_refused);
}

void connection_close_channel(ActivityConnection *connection) {
    connection->channel_call = sd_bus_slot_unref(connection->channel_call);
    connection->channel_filter = sd_bus_slot_unref(connection->channel_filter);
    connection->channel_timer = sd_event_source_disable_unref(connection->channel_timer);
    connection->channel_ready = connection->channel_pausing = false;
    connection->channel = link_retire(connection->context->session->link, connection->channel);
}

static int on_pause_over(sd_event_source *source, uint64_t now, void *userdata) {
    ActivityConnection *connection = userdata;

    connection->channel_pausing = false;
    connection->interrupted = connection->told == ACTIVITY_CONNECTION_CONNECTED;
    text_replace(&connection->reason, "The channel was closed");
    connection_touch(connection);
    return 0;
}

static void pause_for(ActivityConnection *connection, uint64_t delay) {
    connection_close_channel(connection);
    connection->channel_pausing = true;
    if (timer_arm(connection->context->session->event, &connection->channel_timer, delay, USEC_PER_MSEC,
                  on_pause_over, connection) < 0)
        on_pause_over(NULL, 0, connection);
}

static void fail(ActivityConnection *connection, const char *cause) {
    if (++connection->channel_failures < ATTEMPTS_MAX) {
        pause_for(connection, FIRST_PAUSE << connection->channel_failures);
        return;
    }

    connection_close_channel(connection);
    if (!connection->bus_name[0]) {
        bind_give_up(connection, cause);
        return;
    }
    report("No channel to %s, so calls go through the bus: %s", connection->component, cause);
    connection->channel_refused = true;
    connection_touch(connection);
}

static int on_message(sd_bus_message *message, void *userdata, sd_bus_error *error) {
    ActivityConnection *connection = userdata;

    if (!sd_bus_message_is_signal(message, NULL, NULL))
        return 0;

    if (sd_bus_message_is_signal(message, LOCAL_INTERFACE, "Connected")) {
        connection->channel_ready = true;
        connection->channel_failures = 0;
        connection_touch(connection);
        session_report(connection->context->session);
    } else if (!sd_bus_message_is_signal(message, LOCAL_INTERFACE, "Disconnected"))
        connection_deliver_signal(connection, message);
    else if (connection->channel_ready)
        pause_for(connection, REASON_PAUSE);
    else
        fail(connection, REFUSED);
    return 0;
}

static int start(ActivityConnection *connection, sd_bus_message *reply) {
    int socket;

    int r = sd_bus_message_read(reply, "h", &socket);
    if (r >= 0)
        r = sd_bus_new(&connection->channel);
    if (r >= 0)
        r = bus_set_socket(connection->channel, socket);
    if (r >= 0)
        r = sd_bus_set_connected_signal(connection->channel, true);
    if (r >= 0)
        r = sd_bus_set_close_on_exit(connection->channel, false);
    if (r >= 0)
        r = sd_bus_add_filter(connection->channel, &connection->channel_filter, on_message, connection);
    if (r >= 0)
        r = sd_bus_start(connection->channel);
    if (r >= 0)
        r = sd_bus_attach_event(connection->channel, connection->context->session->event, 0);
    return r;
}

static int on_reply(sd_bus_message *reply, void *userdata, sd_bus_error *error) {
    ActivityConnection *connection = userdata;
    Session *session = connection->context->session;
    const sd_bus_error *failure = sd_bus_message_get_error(reply);
    int r;

    connection->channel_call = sd_bus_slot_unref(connection->channel_call);
    if (!failure && (r = start(connection, reply)) < 0)
        fail(connection, r == -EPIPE || r == -ECONNRESET ? REFUSED : strerror(-r));
    else if (failure && (!session_note_reply(session, reply) ||
                         sd_bus_error_has_names(failure, ERROR_NOT_CONNECTED, ERROR_NO_SUCH_CONNECTION,
                                                ERROR_SHUTTING_DOWN)))
        session_settle(session, REASON_PAUSE); /* if that shows it as connected, this is tried again */
    else if (sd_bus_error_has_name(failure, SD_BUS_ERROR_LIMITS_EXCEEDED))
        pause_for(connection, BUSY_PAUSE);
    else if (failure)
        fail(connection, error_text(failure));
    return 0;
}

void connection_open_channel(ActivityConnection *connection) {
    if (connection->channel || connection->channel_call || connection->channel_pausing)
        return;

    _message_ sd_bus_message *call = NULL;
    int r = session_new_upkeep(connection->context->session, "OpenChannel", &call);
    if (r >= 0)
        r = sd_bus_message_append(call, "ss", connection->name, connection->component);
    if (r >= 0)
        r = sd_bus_call_async(NULL, &connection->channel_call, call, on_reply, connection, 0);
    if (r < 0)
        fail(connection, strerror(-r));
}
