#pragma once

/*
 * The client side. A Session is what one bus connection has with the daemon: connections, open requests and
 * the sequence of signals. Contexts own parts of it. A context that the user made has a session to itself; a
 * host and its services share one.
 *
 * A connection keeps what is known (state) apart from what its user has been told (told). Signals, listings
 * and failures change only the first and mark the connection as dirty. session_report() closes the gap, and
 * is the one place that runs a connection's callbacks.
 *
 * Whenever the library cannot be sure of the daemon's view it asks ListConnections, and makes both sides
 * agree: what the daemon lacks is bound again, and what only the daemon has is unbound. A connection's name
 * is never used twice, so a late signal cannot reach a later connection.
 */

#include "link.h"

typedef struct Session {
    unsigned n_refs;
    sd_event *event;
    Link *link; /* own_link, or the host's */
    Link own_link;
    sd_bus_slot *filter, *owner_match;

    char *daemon;      /* its unique name */
    uint64_t sequence; /* of the last signal */
    char prefix[24];   /* of this session's connection names */
    uint64_t clock;    /* orders binds and listings, and numbers connections */
    uint32_t importance;
    bool importance_is_due; /* this bus connection has yet to declare it */

    bool unsettled; /* a listing is due */
    sd_bus_slot *listing;
    uint64_t listing_sent_at;
    sd_event_source *listing_timer;

    ActivityConnection *connections; /* by name */
    ActivityConnection *dirty;
    sd_event_source *report;
    ActivityRequest *requests;

    ActivityJobWatch *watches;
    unsigned n_watch_calls;
    sd_event_source *watch_timer;
} Session;

struct ActivityContext {
    Session *session;
    ActivityConnection *connections;
    bool of_user;
};

typedef enum BindPhase {
    BIND_SENT,
    BIND_UNSURE, /* the next listing tells whether the daemon has it */
    BIND_HELD,
    BIND_OVER, /* the daemon does not have it, and is not to */
} BindPhase;

struct ActivityConnection {
    unsigned n_refs;
    ActivityContext *context; /* NULL once unbound */
    char name[48];
    ActivityBindOptions options; /* without its strings */

    BindPhase phase;
    sd_bus_message *model; /* the BindService call */
    sd_bus_slot *call;
    uint64_t sent_at;
    bool insistent; /* the daemon was there once, so its absence is waited out */
    ActivityDone done;
    bool done_is_due;
    sd_bus_error refusal;

    ActivityConnectionState state, told;
    bool interrupted; /* the endpoint that the user was told of is gone */
    bool vanished;    /* the bus says that it is gone, and the daemon has yet to */
    char *component, *bus_name, *path, *reason;
    uint64_t binding;

    sd_bus *channel;
    sd_bus_slot *channel_call, *channel_filter;
    sd_event_source *channel_timer;
    unsigned channel_failures;
    bool channel_ready, channel_pausing, channel_refused;

    bool is_dirty, listed;
    ActivityConnection *prev, *next; /* in the context */
    ActivityConnection *dirty_prev, *dirty_next;
    UT_hash_handle hh;
};

/* session.c */
extern const LinkOps session_link_ops;
/* Without a link it has its own, still to be given an address or a bus. */
int session_new(sd_event *event, Link *link, Session **ret);
Session *session_ref(Session *session);
Session *session_unref(Session *session);
bool session_is_busy(const Session *session);
/* For what the user asks. It opens the bus if need be, and the bus may activate the daemon. */
int session_new_call(Session *session, const char *member, sd_bus_message **ret);
/* For keeping up what exists. It does neither: a daemon that was stopped on purpose is to stay so. */
int session_new_upkeep(Session *session, const char *member, sd_bus_message **ret);
/* Starts to follow the daemon's name. */
int session_watch(Session *session);
/* Learns from a reply who the daemon is. Returns false if the bus or sd-bus made the reply instead. */
bool session_note_reply(Session *session, sd_bus_message *reply);
/* Asks for a listing, at once or after a pause. */
void session_settle(Session *session, uint64_t delay);
ActivityConnection *session_find(Session *session, const char *name);
/* Only from the loop, with a reference held if the session is used afterwards. */
void session_report(Session *session);
bool error_says_absent(const sd_bus_error *error);

static inline void session_unrefp(Session **session) {
    session_unref(*session);
}

/* listing.c */
void listing_request(Session *session);

/* context.c */
int context_new(Session *session, ActivityContext **ret);
void context_destroy(ActivityContext *context);
bool contexts_of_users_exist(void);

/* request.c */
int request_unbind(Session *session, const char *name, ActivityContext *context, ActivityDone done,
                   void *userdata, ActivityRequest **ret);
int request_new_unbind(Session *session, const char *name, sd_bus_message **ret);
int request_unbind_and_wait(Session *session, const char *name, sd_bus_error *error);
/* Declares again, on a new bus connection, what was declared on the old. */
void request_importance_if_due(Session *session);
int request_append_target(sd_bus_message *call, const char *target, const ActivityIntent *intent);
void requests_cancel(Session *session, const ActivityContext *context);
void requests_free(Session *session);

/* job-info.c */
/* From the reply or the signal that describes a job. */
int job_info_new(sd_bus_message *message, ActivityJobInfo **ret);

/* job-watch.c */
/* Has the loop ask again for every watch that is not over. Returns whether there is one. */
bool watches_renew(Session *session);
void watches_on_signal(Session *session, sd_bus_message *message);
void watches_free(Session *session, const ActivityContext *context);

/* connection.c */
void connection_touch(ActivityConnection *connection);
void connection_set_connected(ActivityConnection *connection, const char *bus_name, const char *path,
                              uint64_t binding);
/* For any state but CONNECTED. */
void connection_set_state(ActivityConnection *connection, ActivityConnectionState state, const char *reason);
void connection_report(ActivityConnection *connection);
/* Takes it from its user, and frees it. The daemon is not told. */
void connection_release(ActivityConnection *connection);
int connection_new(ActivityContext *context, const ActivityBindOptions *options, ActivityConnection **ret);
ActivityConnection *connection_unref(ActivityConnection *connection);

static inline void connection_unrefp(ActivityConnection **connection) {
    connection_unref(*connection);
}

/* bind.c */
void bind_again(ActivityConnection *connection);
void bind_accept(ActivityConnection *connection, const char *component);
void bind_refuse(ActivityConnection *connection, const sd_bus_error *error);
/* Ends a connection from this side, and leaves it dead. */
void bind_give_up(ActivityConnection *connection, const char *reason);

/* connection-channel.c */
bool connection_wants_channel(const ActivityConnection *connection);
void connection_open_channel(ActivityConnection *connection);
void connection_close_channel(ActivityConnection *connection);

/* connection-call.c */
void connection_deliver_signal(ActivityConnection *connection, sd_bus_message *message);
