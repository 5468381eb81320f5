/* A context: the owner of some of a session's connections and requests. */

#include <stdatomic.h>

#include "client.h"

static atomic_uint n_contexts_of_users;

bool contexts_of_users_exist(void) {
    return atomic_load(&n_contexts_of_users) > 0;
}

int context_new(Session *session, ActivityContext **ret) {
    ActivityContext *context = calloc(1, sizeof *context);
    if (!context)
        return -ENOMEM;
    context->session = session_ref(session);
    *ret = context;
    return 0;
}

static int context_new_for_user(Session *session, ActivityContext **ret) {
    int r = context_new(session, ret);
    if (r >= 0) {
        (*ret)->of_user = true;
        atomic_fetch_add(&n_contexts_of_users, 1);
    }
    return r;
}

int activity_context_new(ActivityBus bus, sd_event *event, ActivityContext **ret) {
    _cleanup_(sd_event_unrefp) sd_event *loop = sd_event_ref(event);
    _cleanup_(session_unrefp) Session *session = NULL;

    if (!ret)
        return -EINVAL;

    int r = loop ? 0 : sd_event_new(&loop);
    if (r >= 0)
        r = session_new(loop, NULL, &session);
    if (r >= 0)
        r = link_set_bus_address(session->link, bus);
    if (r >= 0)
        r = link_open(session->link);
    return r < 0 ? r : context_new_for_user(session, ret);
}

int activity_context_new_for_bus(sd_bus *bus, ActivityContext **ret) {
    _cleanup_(session_unrefp) Session *session = NULL;

    if (!bus || !ret)
        return -EINVAL;
    if (sd_bus_is_open(bus) <= 0)
        return -ENOTCONN;
    if (!sd_bus_get_event(bus))
        return -EINVAL;

    int r = session_new(sd_bus_get_event(bus), NULL, &session);
    if (r >= 0)
        r = link_adopt(session->link, bus);
    return r < 0 ? r : context_new_for_user(session, ret);
}

/* The session ends with the context, so nothing is left that could wait for a reply. */
static void unbind_and_forget(ActivityConnection *connection) {
    _message_ sd_bus_message *call = NULL;
    Session *session = connection->context->session;

    if (request_new_unbind(session, connection->name, &call) >= 0)
        sd_bus_send(NULL, call, NULL);
    connection_release(connection);
}

void context_destroy(ActivityContext *context) {
    if (!context)
        return;

    Session *session = context->session;
    while (context->connections) {
        ActivityConnection *connection = context->connections;
        report("The connection to %s was leaked: its context is going, so it is unbound now",
               connection->component ? connection->component : "a service");
        if (context->of_user)
            unbind_and_forget(connection);
        else
            activity_unbind_service_async(connection, NULL, NULL, NULL);
    }
    requests_cancel(session, context);
    watches_free(session, context);

    if (context->of_user) {
        if (link_is_open(session->link))
            sd_bus_flush(session->link->bus);
        atomic_fetch_sub(&n_contexts_of_users, 1);
    }
    session_unref(session);
    free(context);
}

ActivityContext *activity_context_free(ActivityContext *context) {
    if (context && context->of_user)
        context_destroy(context);
    return NULL;
}

sd_event *activity_context_get_event(const ActivityContext *context) {
    return context->session->event;
}

int activity_context_get_fd(const ActivityContext *context) {
    return context ? sd_event_get_fd(context->session->event) : -EINVAL;
}

int activity_context_dispatch(ActivityContext *context) {
    if (!context)
        return -EINVAL;

    /* A callback may free the context. */
    _cleanup_(sd_event_unrefp) sd_event *event = sd_event_ref(context->session->event);
    return loop_dispatch(event);
}
