/* Binding and unbinding, and what becomes of a bind whose reply is lost. */

#include <assert.h>

#include "client.h"
#include "common/protocol/flags.h"

#define RETRY_DELAY (100 * USEC_PER_MSEC)

/* activity.h stands alone, so it repeats the protocol's flags. */
#define ASSERT_SAME(flag) static_assert((int)ACTIVITY_##flag == (int)(flag), #flag " differs in activity.h")
ASSERT_SAME(BIND_AUTO_CREATE);
ASSERT_SAME(BIND_NOT_FOREGROUND);
ASSERT_SAME(BIND_ABOVE_CLIENT);
ASSERT_SAME(BIND_ALLOW_OOM_MANAGEMENT);
ASSERT_SAME(BIND_WAIVE_PRIORITY);
ASSERT_SAME(BIND_IMPORTANT);
ASSERT_SAME(BIND_NOT_PERCEPTIBLE);
ASSERT_SAME(START_FLAG_REDELIVERY);
ASSERT_SAME(START_FLAG_RETRY);
ASSERT_SAME(START_FLAG_NO_INTENT);

void bind_accept(ActivityConnection *connection, const char *component) {
    if (connection->phase != BIND_OVER)
        connection->phase = BIND_HELD;
    if (!connection->component)
        text_replace(&connection->component, component);
    connection->insistent = connection->done_is_due = true;
    if (connection->done)
        connection_touch(connection);
}

void bind_refuse(ActivityConnection *connection, const sd_bus_error *error) {
    connection->phase = BIND_OVER;
    connection->done_is_due = true;
    if (!sd_bus_error_is_set(&connection->refusal))
        sd_bus_error_copy(&connection->refusal, error);
    connection_set_state(connection, ACTIVITY_CONNECTION_DEAD, error_text(error));
}

void bind_give_up(ActivityConnection *connection, const char *reason) {
    connection->phase = BIND_OVER;
    connection_set_state(connection, ACTIVITY_CONNECTION_DEAD, reason);
    request_unbind(connection->context->session, connection->name, NULL, NULL, NULL, NULL);
}

static void doubt(ActivityConnection *connection) {
    connection->phase = BIND_UNSURE;
    connection->insistent = true;
    session_settle(connection->context->session, RETRY_DELAY);
}

static int on_reply(sd_bus_message *reply, void *userdata, sd_bus_error *error) {
    ActivityConnection *connection = userdata;
    Session *session = connection->context->session;
    const sd_bus_error *failure = sd_bus_message_get_error(reply);
    const char *component;

    connection->call = sd_bus_slot_unref(connection->call);
    bool from_daemon = session_note_reply(session, reply);
    bool passing = from_daemon
                       ? connection->insistent && sd_bus_error_has_name(failure, ERROR_SHUTTING_DOWN)
                       : connection->insistent || sd_bus_error_has_names(failure, SD_BUS_ERROR_NO_REPLY,
                                                                         SD_BUS_ERROR_LIMITS_EXCEEDED);

    if (!failure && sd_bus_message_read(reply, "s", &component) > 0)
        bind_accept(connection, component);
    else if (!failure || passing)
        doubt(connection);
    else
        bind_refuse(connection, failure);
    session_report(session);
    return 0;
}

static int prepare_to_send(ActivityConnection *connection) {
    Session *session = connection->context->session;

    request_importance_if_due(session);
    connection->phase = BIND_SENT;
    connection->sent_at = ++session->clock;
    return session_watch(session);
}

static int send_bind(ActivityConnection *connection, sd_bus_message *call) {
    int r = prepare_to_send(connection);
    return r < 0 ? r : sd_bus_call_async(NULL, &connection->call, call, on_reply, connection, 0);
}

void bind_again(ActivityConnection *connection) {
    _message_ sd_bus_message *call = NULL;

    int r = session_new_upkeep(connection->context->session, "BindService", &call);
    if (r >= 0)
        r = message_copy_body(call, connection->model);
    if (r >= 0)
        r = send_bind(connection, call);
    if (r < 0)
        doubt(connection);
}

static int append_bind(sd_bus_message *call, const char *target, const ActivityIntent *intent,
                       const char *name, const ActivityBindOptions *options) {
    int r = request_append_target(call, target, intent);
    if (r >= 0)
        r = sd_bus_message_append(call, "su", name, options->flags);
    if (r >= 0)
        r = sd_bus_message_open_container(call, 'a', "{sv}");
    if (r >= 0)
        r = dict_append_text(call, "label", options->label);
    if (r >= 0)
        r = dict_append_text(call, "instance", options->instance);
    return r < 0 ? r : sd_bus_message_close_container(call);
}

static int prepare_bind(ActivityContext *context, const char *target, const ActivityIntent *intent,
                        const ActivityBindOptions *given, ActivityConnection **ret) {
    ActivityBindOptions options = {.flags = ACTIVITY_BIND_AUTO_CREATE};
    _message_ sd_bus_message *call = NULL;
    ActivityConnection *connection;

    int r = !context ? -EINVAL : given ? sized_copy(&options, sizeof options, given) : 0;
    if (r >= 0)
        r = session_new_call(context->session, "BindService", &call);
    if (r >= 0)
        r = connection_new(context, &options, &connection);
    if (r < 0)
        return r;

    r = append_bind(call, target, intent, connection->name, &options);
    if (r < 0) {
        connection_release(connection);
        return r;
    }
    connection->model = TAKE(call);
    *ret = connection;
    return 0;
}

static int bind_and_wait(ActivityConnection *connection, sd_bus_error *error) {
    Session *session = connection->context->session;
    _error_ sd_bus_error failure = SD_BUS_ERROR_NULL;
    _message_ sd_bus_message *reply = NULL;
    const char *component;

    int r = prepare_to_send(connection);
    if (r >= 0)
        r = sd_bus_call(NULL, connection->model, 0, &failure, &reply);
    if (r >= 0)
        r = sd_bus_message_read(reply, "s", &component);
    if (r >= 0) {
        session_note_reply(session, reply);
        bind_accept(connection, component);
        return 0;
    }
    if (sd_bus_error_has_name(&failure, SD_BUS_ERROR_NO_REPLY)) {
        doubt(connection);
        return 0;
    }

    /* Unless the daemon said no, it may yet carry the bind out. */
    if (r == -ETIMEDOUT || r == -EINTR || r == -ENOMEM)
        request_unbind(session, connection->name, NULL, NULL, NULL, NULL);
    if (sd_bus_error_is_set(&failure))
        sd_bus_error_move(error, &failure);
    return r;
}

int activity_bind_service(ActivityContext *context, const char *target, const ActivityIntent *intent,
                          const ActivityBindOptions *options, ActivityConnection **ret, sd_bus_error *error) {
    ActivityConnection *connection;

    int r = prepare_bind(context, target, intent, options, &connection);
    if (r < 0)
        return error_from(error, r);

    r = bind_and_wait(connection, error);
    if (r < 0)
        connection_release(connection);
    else if (ret)
        *ret = connection;
    return error_from(error, r);
}

int activity_bind_service_async(ActivityContext *context, const char *target, const ActivityIntent *intent,
                                const ActivityBindOptions *options, ActivityDone done,
                                ActivityConnection **ret) {
    ActivityConnection *connection;

    int r = prepare_bind(context, target, intent, options, &connection);
    if (r < 0)
        return r;

    connection->done = done;
    r = send_bind(connection, connection->model);
    if (r < 0)
        connection_release(connection);
    else if (ret)
        *ret = connection;
    return r < 0 ? r : 0;
}

int activity_unbind_service(ActivityConnection *connection, sd_bus_error *error) {
    if (!connection || !connection->context)
        return 0;

    _cleanup_(session_unrefp) Session *session = session_ref(connection->context->session);
    _cleanup_(connection_unrefp) ActivityConnection *guard = connection;

    guard->n_refs++;
    connection_release(guard);
    if (guard->phase == BIND_OVER || !link_is_open(session->link))
        return 0;
    return request_unbind_and_wait(session, guard->name, error);
}

int activity_unbind_service_async(ActivityConnection *connection, ActivityDone done, void *userdata,
                                  ActivityRequest **ret) {
    if (!connection || !connection->context)
        return done || ret ? -EINVAL : 0;

    ActivityContext *context = connection->context;
    _cleanup_(connection_unrefp) ActivityConnection *guard = connection;

    guard->n_refs++;
    connection_release(guard);
    if (!done && !ret && (guard->phase == BIND_OVER || !link_is_open(context->session->link)))
        return 0;
    return request_unbind(context->session, guard->name, context, done, userdata, ret);
}
