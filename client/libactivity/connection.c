/* A connection's state, and telling its user. */

#include <stdio.h>

#include "client.h"

/* How many ready events activity_connection_wait() takes before it looks, so that a busy loop lets it go. */
#define CATCH_UP_MAX 256

int connection_new(ActivityContext *context, const ActivityBindOptions *options, ActivityConnection **ret) {
    Session *session = context->session;

    _free_ ActivityConnection *connection = malloc(sizeof *connection);
    if (!connection)
        return -ENOMEM;
    *connection = (ActivityConnection){.n_refs = 1, .context = context, .options = *options};
    connection->options.label = connection->options.instance = NULL;
    snprintf(connection->name, sizeof connection->name, "%s%" PRIu64, session->prefix, ++session->clock);

    HASH_ADD_STR(session->connections, name, connection);
    if (!HASH_ADDED(connection))
        return -ENOMEM;
    DL_APPEND(context->connections, connection);
    *ret = TAKE(connection);
    return 0;
}

ActivityConnection *connection_unref(ActivityConnection *connection) {
    if (!connection || --connection->n_refs > 0)
        return NULL;

    sd_bus_message_unref(connection->model);
    sd_bus_error_free(&connection->refusal);
    free(connection->component);
    free(connection->bus_name);
    free(connection->path);
    free(connection->reason);
    free(connection);
    return NULL;
}

static void mark_clean(ActivityConnection *connection) {
    if (connection->is_dirty)
        DL_DELETE2(connection->context->session->dirty, connection, dirty_prev, dirty_next);
    connection->is_dirty = false;
}

void connection_release(ActivityConnection *connection) {
    ActivityContext *context = connection->context;

    mark_clean(connection);
    connection_close_channel(connection);
    connection->call = sd_bus_slot_unref(connection->call);
    HASH_DEL(context->session->connections, connection);
    DL_DELETE(context->connections, connection);
    connection->context = NULL;
    connection->told = ACTIVITY_CONNECTION_DEAD;
    connection_unref(connection);
}

void connection_touch(ActivityConnection *connection) {
    Session *session = connection->context->session;

    if (!connection->is_dirty)
        DL_APPEND2(session->dirty, connection, dirty_prev, dirty_next);
    connection->is_dirty = true;
    sd_event_source_set_enabled(session->report, SD_EVENT_ONESHOT);
}

static void lose_endpoint(ActivityConnection *connection) {
    connection->interrupted = connection->told == ACTIVITY_CONNECTION_CONNECTED;
    connection->vanished = false;
    connection->channel_failures = 0;
    connection->channel_refused = false;
    connection_close_channel(connection);
}

void connection_set_state(ActivityConnection *connection, ActivityConnectionState state, const char *reason) {
    if (connection->state == ACTIVITY_CONNECTION_DEAD || connection->state == state)
        return;

    lose_endpoint(connection);
    connection->state = state;
    text_replace(&connection->reason, reason);
    connection_touch(connection);
}

void connection_set_connected(ActivityConnection *connection, const char *bus_name, const char *path,
                              uint64_t binding) {
    if (connection->state == ACTIVITY_CONNECTION_DEAD)
        return;

    connection_touch(connection);
    if (connection->state == ACTIVITY_CONNECTION_CONNECTED && connection->binding == binding &&
        streq(connection->bus_name, bus_name) && streq(connection->path, path))
        return;

    connection_set_state(connection, ACTIVITY_CONNECTION_WAITING, "The service was restarted");
    if (text_replace(&connection->bus_name, bus_name) < 0 || text_replace(&connection->path, path) < 0) {
        bind_give_up(connection, strerror(ENOMEM));
        return;
    }
    connection->binding = binding;
    connection->state = ACTIVITY_CONNECTION_CONNECTED;
}

static void tell_done(ActivityConnection *connection) {
    ActivityResult result = {.component = connection->component};

    if (sd_bus_error_is_set(&connection->refusal)) {
        result = (ActivityResult){.error = &connection->refusal};
        connection->told = ACTIVITY_CONNECTION_DEAD;
    }
    TAKE(connection->done)(&result, connection->options.userdata);
}

/* Runs at most one callback, and returns whether it is worth asking again. */
static bool tell_next(ActivityConnection *connection) {
    const ActivityBindOptions *options = &connection->options;

    if (connection->done && connection->done_is_due) {
        tell_done(connection);
        return true;
    }

    /* The reason is copied because the callback may do something that replaces it. */
    _free_ char *copy = connection->reason ? strdup(connection->reason) : NULL;
    const char *reason = copy ? copy : "The service has gone";

    if (connection->interrupted) {
        connection->interrupted = false;
        connection->told = ACTIVITY_CONNECTION_WAITING;
        if (options->disconnected)
            options->disconnected(connection, reason, options->userdata);
        return true;
    }
    if (connection->told == connection->state)
        return false;
    if (connection->state == ACTIVITY_CONNECTION_CONNECTED && connection_wants_channel(connection) &&
        !connection->channel_ready) {
        connection_open_channel(connection);
        return false;
    }

    connection->told = connection->state;
    if (connection->told == ACTIVITY_CONNECTION_CONNECTED && options->connected)
        options->connected(connection, options->userdata);
    else if (connection->told == ACTIVITY_CONNECTION_NULL && options->null_binding)
        options->null_binding(connection, options->userdata);
    else if (connection->told == ACTIVITY_CONNECTION_DEAD && options->binding_died)
        options->binding_died(connection, reason, options->userdata);
    return true;
}

void connection_report(ActivityConnection *connection) {
    mark_clean(connection);
    connection->n_refs++;
    while (connection->context && tell_next(connection))
        ;
    connection_unref(connection);
}

ActivityConnectionState activity_connection_get_state(const ActivityConnection *connection) {
    return connection->told;
}

const char *activity_connection_get_component(const ActivityConnection *connection) {
    return connection->component;
}

ActivityContext *activity_connection_get_context(const ActivityConnection *connection) {
    return connection->context;
}

static bool is_waiting(const ActivityConnection *connection) {
    return connection->context && (connection->told == ACTIVITY_CONNECTION_WAITING ||
                                   connection->channel_pausing || connection->vanished);
}

/* The bus fails a call to a dead host before the daemon tells of the death. A unique name never comes back.
 */
static bool has_left_bus(const ActivityConnection *connection) {
    _message_ sd_bus_message *reply = NULL;
    const char *destination;
    sd_bus *bus;
    int owned;

    return activity_connection_get_address(connection, &bus, &destination, NULL) >= 0 && destination &&
           destination[0] == ':' &&
           sd_bus_call_method(bus, DRIVER_NAME, DRIVER_PATH, DRIVER_NAME, "NameHasOwner", NULL, &reply, "s",
                              destination) >= 0 &&
           sd_bus_message_read(reply, "b", &owned) > 0 && !owned;
}

static int explain_state(const ActivityConnection *connection, sd_bus_error *error) {
    if (!connection->context)
        return error_from(error, -ECANCELED);
    if (sd_bus_error_is_set(&connection->refusal))
        return sd_bus_error_copy(error, &connection->refusal);
    if (is_waiting(connection))
        return sd_bus_error_set_errnof(error, ETIMEDOUT, "The service has not connected in time");
    if (connection->told == ACTIVITY_CONNECTION_CONNECTED)
        return 0;

    sd_bus_error_set(error, ERROR_NOT_CONNECTED,
                     connection->told == ACTIVITY_CONNECTION_NULL
                         ? "The service publishes nothing for this intent"
                         : connection->reason);
    return -ENOTCONN;
}

int activity_connection_wait(ActivityConnection *connection, uint64_t timeout_usec, sd_bus_error *error) {
    if (!connection || !connection->context)
        return error_from(error, -EINVAL);

    _cleanup_(sd_event_unrefp) sd_event *event = sd_event_ref(connection->context->session->event);
    _cleanup_(connection_unrefp) ActivityConnection *guard = connection;
    uint64_t start = clock_now();

    /* What has arrived comes first: the service may have died since the loop last ran. */
    guard->n_refs++;
    guard->vanished = has_left_bus(guard);
    int r = 1;
    for (unsigned i = 0; i < CATCH_UP_MAX && r > 0 && guard->context; i++)
        r = sd_event_run(event, 0);

    while (r >= 0 && is_waiting(guard)) {
        uint64_t elapsed = clock_now() - start;
        if (elapsed >= timeout_usec)
            break;
        r = sd_event_run(event, timeout_usec == UINT64_MAX ? UINT64_MAX : timeout_usec - elapsed);
    }
    return r < 0 ? error_from(error, r) : explain_state(guard, error);
}
