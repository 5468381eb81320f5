#pragma once

/*
 * The service side. A host has two links: a socket to the daemon, which sends it callbacks and says who is
 * bound, and, once something needs it, the bus. The first has the higher priority, so whatever the daemon has
 * said is known before the next call from a client is looked at.
 *
 * Services, endpoints, clients and channels are freed only from the library's own event sources, never from
 * inside a public function. Package code can therefore call anything from any callback.
 */

#include "link.h"

typedef struct Callback Callback;
typedef struct Caller Caller;
typedef struct Channel Channel;
typedef struct Mailbox Mailbox;
typedef struct Registration Registration;
typedef struct ServiceRequest ServiceRequest;
typedef struct Session Session;

typedef enum NameState {
    NAME_UNASKED,
    NAME_ASKED,
    NAME_QUEUED,
} NameState;

/* The arguments of a StartCommand. */
typedef struct StartCommand {
    ActivityStart start;
    uint64_t serial;
    const char *job_id; /* NULL unless the start is a job */
    uint32_t attempt, workers;
} StartCommand;

struct ActivityHost {
    sd_event *event;
    char *package;
    uid_t uid;

    /* host.c */
    Registration *registrations;
    ActivityLookup lookup;
    void *lookup_userdata;
    ActivityApplication application; /* NULL once it has run */
    void *application_userdata;
    sd_bus_error application_error;
    ActivityTrimMemory trim;
    void *trim_userdata;
    ActivityContext *context;

    /* host-daemon.c */
    Link daemon;
    char *token; /* NULL in a primed spare */
    bool attached;
    bool has_stale_clients;
    sd_bus_slot *ping;
    uint64_t pings_sent, pings_wanted, pings_answered;
    uint64_t replied_before_ping;
    pid_t main_pid;
    uint64_t extended_until;

    /* host-bus.c */
    Link bus;
    Session *session;
    sd_bus_slot *gate, *name_request;
    NameState name_state;
    bool joining; /* a bind waits for the name, or for join_error */
    sd_bus_error join_error;
    sd_id128_t bus_id;
    bool wants_name;
    bool joined_early; /* and no endpoint has needed it yet */
    bool lost_endpoints;

    /* lifecycle.c */
    Callback *callbacks; /* by serial, oldest first: the answered ones, then current, then those that wait */
    Callback *current;
    size_t n_answers;
    uint64_t replied;   /* the last serial that was answered on this socket */
    uint64_t forgotten; /* the last serial whose answer the daemon is known to have */
    sd_event_source *resume;

    /* job.c */
    ActivityJob *jobs; /* oldest first */
    sd_event_source *jobs_wake;

    /* gate.c */
    Caller *callers;
    size_t n_held, held_bytes;
    sd_event_source *gate_timer;

    ActivityService *services;   /* by id */
    ActivityEndpoint *endpoints; /* by binding */
    Channel *channels;           /* by sd_bus */
    ServiceRequest *requests;    /* oldest first */
    size_t n_requests;
    Mailbox *mailbox;
};

struct ActivityService {
    ActivityHost *host;
    uint64_t id;
    char *component, *name;
    ActivityServiceClass class;
    void *userdata;
    ActivityContext *context;
    ActivityEndpoint *endpoints;
    uint32_t last_start_id;
    bool created, destroying;
    UT_hash_handle hh;
};

typedef struct Interface {
    const sd_bus_vtable *vtable;
    void *userdata;
    sd_bus_slot *slot; /* on the bus */
    struct Interface *next;
    char name[];
} Interface;

typedef struct Client {
    ActivityEndpoint *endpoint;
    uid_t uid;
    bool stale; /* not yet announced again since the host attached */
    Channel *channels;
    UT_hash_handle hh;
    char name[];
} Client;

struct ActivityEndpoint {
    ActivityService *service;
    uint64_t binding;
    char *path;
    char *foreign_name;
    Interface *interfaces;
    bool channel_only;
    bool sealed; /* bind has returned */
    bool on_bus;
    Client *clients; /* by name */
    void *userdata;
    void (*release)(void *);
    ActivityEndpoint *prev, *next; /* in the service */
    UT_hash_handle hh;
};

/* host.c */
ActivityHost *host_of_thread(void);
/* The two halves of activity_host_new(): connecting, and attaching with the environment's token. */
int host_new(sd_event *event, ActivityHost **ret);
int host_identify(ActivityHost *host);
/* Runs the application hook if it is due, and finds the class of a service. */
int host_find_class(ActivityHost *host, const char *name, ActivityServiceClass *ret, void **ret_userdata,
                    sd_bus_error *error);

/* host-daemon.c */
extern const LinkOps host_daemon_ops;
int host_new_call(const ActivityHost *host, const char *member, sd_bus_message **ret);
/* Sends AttachApplication on the open socket. */
int host_attach(ActivityHost *host);
/* Once pings_answered has reached the result, all that the daemon had said by now has been read. */
uint64_t host_ping(ActivityHost *host);

/* host-bus.c */
extern const LinkOps host_bus_ops;
/* Makes the host callable on the bus. Returns 0 while that is under way, and lifecycle_resume() follows. */
int host_join_bus(ActivityHost *host, sd_bus_error *error);
/* Begins that before any endpoint exists. host_review_early_join() undoes it if none has come of it. */
void host_join_bus_early(ActivityHost *host);
void host_introduce_itself(ActivityHost *host);
void host_review_early_join(ActivityHost *host);
bool host_leave_bus(ActivityHost *host);
int host_get_context(ActivityHost *host, ActivityContext **context, ActivityContext **ret);

/* lifecycle.c */
int lifecycle_init(ActivityHost *host);
void lifecycle_deinit(ActivityHost *host);
int lifecycle_on_call(sd_bus_message *call, void *userdata, sd_bus_error *error);
/* What the current callback was waiting for may have happened. */
void lifecycle_resume(ActivityHost *host);
/* The daemon has recorded the answers up to serial. */
void lifecycle_forget(ActivityHost *host, uint64_t serial);
/* The service's start whose callback is open and has not been taken, or NULL. */
const StartCommand *lifecycle_open_start(const ActivityService *service);
/* Answers that start with JOB. One that is no job stays open until lifecycle_end_taken_start(). */
void lifecycle_take_start(ActivityService *service);
void lifecycle_end_taken_start(ActivityService *service, int result, const sd_bus_error *error);

/* job.c, job-report.c and job-thread.c */
int jobs_on_stop(sd_bus_message *call, void *userdata, sd_bus_error *error);
bool jobs_are_open(const ActivityService *service);
void jobs_deinit(ActivityHost *host);
void jobs_send_all(ActivityHost *host);
/* The start callback of a class that has a work function. */
int job_start_thread(ActivityService *service);

/* service.c */
int service_new(ActivityHost *host, uint64_t id, const char *component, ActivityService **ret,
                sd_bus_error *error);
void service_free(ActivityService *service);
ActivityService *service_find(ActivityHost *host, uint64_t id);

/* service-requests.c */
void requests_send_all(ActivityHost *host);
bool requests_are_awaited(const ActivityService *service);
void requests_drop(ActivityService *service);

/* notification.c */
int notification_append(const ActivityNotification *notification, sd_bus_message *message);

/* endpoint.c */
int endpoint_new(ActivityService *service, uint64_t binding, ActivityEndpoint **ret);
void endpoint_free(ActivityEndpoint *endpoint);
ActivityEndpoint *endpoint_find(ActivityHost *host, uint64_t binding);
/* Finds only an endpoint that this host serves itself. */
ActivityEndpoint *endpoint_find_by_path(ActivityHost *host, const char *path);
/* Gives the answer to Bind. Returns 0 while the host is joining the bus. */
int endpoint_publish(ActivityEndpoint *endpoint, const char **ret_bus_name, const char **ret_path,
                     sd_bus_error *error);
void endpoint_leave_bus(ActivityEndpoint *endpoint);
/* Detaches its clients, and takes it off the bus. */
void endpoint_close(ActivityEndpoint *endpoint);
Client *client_find(const ActivityEndpoint *endpoint, const char *name);
int client_attach(ActivityEndpoint *endpoint, const char *name, uid_t uid);
void client_detach(Client *client);

/* channel.c */
int channel_accept(Client *client, int fd);
void channel_free(Channel *channel);
const Client *channel_find_client(ActivityHost *host, sd_bus *bus);
typedef int (*ChannelVisit)(sd_bus *bus, void *userdata);
/* Visits the client's channels that can take a signal. */
int channels_visit(Client *client, ChannelVisit visit, void *userdata);

/* gate.c */
int gate_filter(sd_bus_message *message, void *userdata, sd_bus_error *error);
/* Looks at the held calls again, after news from the daemon. */
void gate_review(ActivityHost *host);
void gate_clear(ActivityHost *host);

/* handler.c */
void mailbox_close(Mailbox *mailbox);
