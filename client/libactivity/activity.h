/* SPDX-License-Identifier: MIT */
#ifndef ACTIVITY_H
#define ACTIVITY_H

/*
 * libactivity: write a service for activityd, or start and bind one. docs/c-api.md is the guide.
 *
 * Errors    Functions return 0 or more on success and a negative errno on failure, which leaves their outputs
 *           untouched. An sd_bus_error argument may be NULL; otherwise a failure puts its cause there.
 * Ownership Arguments are copied, vtables aside. What a getter returns and what a callback is given is
 *           borrowed. The functions that free accept NULL and return NULL; those ending in p suit the
 *           cleanup attribute.
 * Threads   A host, a context and what hangs on them belong to the thread that made them. Any thread may use
 *           an ActivityHandler, and read, ref and unref an intent that nobody is changing. The section
 *           "Workers" says which of a job's functions any thread may use.
 * Growth    A struct that you fill starts with its own size, so that later versions can add members. The
 *           macro beside each sets it. Members that you leave zero have the default meaning.
 */

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/types.h>
#include <systemd/sd-bus.h>
#include <systemd/sd-event.h>

/*
 * A pointer to a struct that has its size and the given members. In C it is valid to the end of the block. In
 * C++20 it is valid to the end of the full expression, and the members must be named in their order.
 */
#ifdef __cplusplus
extern "C++" template <typename Type> inline const Type *ActivityAddressOf(const Type &value) {
    return &value;
}
#define ACTIVITY_SIZED(Type, ...) ActivityAddressOf(Type{.size = sizeof(Type), __VA_ARGS__})
#else
#define ACTIVITY_SIZED(Type, ...) (&(const Type){.size = sizeof(Type), __VA_ARGS__})
#endif

#ifdef __cplusplus
extern "C" {
#endif

typedef struct ActivityConnection ActivityConnection;
typedef struct ActivityContext ActivityContext;
typedef struct ActivityEndpoint ActivityEndpoint;
typedef struct ActivityHandler ActivityHandler;
typedef struct ActivityHost ActivityHost;
typedef struct ActivityIntent ActivityIntent;
typedef struct ActivityJob ActivityJob;
typedef struct ActivityJobInfo ActivityJobInfo;
typedef struct ActivityJobWatch ActivityJobWatch;
typedef struct ActivityRequest ActivityRequest;
typedef struct ActivityService ActivityService;

/* The outcome of an asynchronous request. Members that do not apply to it are zero. */
typedef struct ActivityResult {
    const sd_bus_error *error;     /* NULL on success */
    const char *component;         /* start, bind, peek, submit */
    uint32_t start_id;             /* start, submit */
    bool stopped;                  /* stop: it had been started; stop_self: it is now stopped */
    const char *bus_name;          /* peek */
    const char *path;              /* peek: "/" if nothing is published */
    size_t n_matches;              /* resolve, best first */
    const char *const *components; /* resolve */
    const int32_t *priorities;     /* resolve */
    const char *job_id;            /* submit, and wherever job is set */
    bool existing;                 /* submit: the option unique found a job, so none was submitted */
    const ActivityJobInfo *job;    /* get, cancel, retry and watch a job */
} ActivityResult;

/* Runs on the loop, never from inside the function that took it. It may always be NULL. */
typedef void (*ActivityDone)(const ActivityResult *result, void *userdata);

/*
 * Intents
 *
 * What is asked of a service. Wherever a function sends an intent, NULL stands for an empty one. Text that is
 * not UTF-8 is -EINVAL.
 */

/* action may be NULL. */
int activity_intent_new(const char *action, ActivityIntent **ret);
ActivityIntent *activity_intent_ref(ActivityIntent *intent);
ActivityIntent *activity_intent_unref(ActivityIntent *intent);

/* NULL means absent. data is a URI and type a MIME type. */
int activity_intent_set_action(ActivityIntent *intent, const char *action);
int activity_intent_set_data(ActivityIntent *intent, const char *data);
int activity_intent_set_type(ActivityIntent *intent, const char *type);
int activity_intent_set_identifier(ActivityIntent *intent, const char *identifier);
const char *activity_intent_get_action(const ActivityIntent *intent);
const char *activity_intent_get_data(const ActivityIntent *intent);
const char *activity_intent_get_type(const ActivityIntent *intent);
const char *activity_intent_get_identifier(const ActivityIntent *intent);

int activity_intent_add_category(ActivityIntent *intent, const char *category);
bool activity_intent_has_category(const ActivityIntent *intent, const char *category);
/* Ends with NULL, and is never NULL itself. */
const char *const *activity_intent_get_categories(const ActivityIntent *intent);

/* Each replaces the extra of that key. Their D-Bus types are s, x, t, d, b, ay and as. */
int activity_intent_put_string(ActivityIntent *intent, const char *key, const char *value);
int activity_intent_put_int(ActivityIntent *intent, const char *key, int64_t value);
int activity_intent_put_uint(ActivityIntent *intent, const char *key, uint64_t value);
int activity_intent_put_double(ActivityIntent *intent, const char *key, double value);
int activity_intent_put_bool(ActivityIntent *intent, const char *key, bool value);
int activity_intent_put_bytes(ActivityIntent *intent, const char *key, const void *data, size_t size);
int activity_intent_put_strv(ActivityIntent *intent, const char *key, const char *const *values);

/*
 * -ENOENT if there is no such extra, and -EMEDIUMTYPE if it has another type. The integer getters take every
 * D-Bus integer type, and give -ERANGE if the value does not fit; the getter of doubles takes integers too.
 */
int activity_intent_get_string(const ActivityIntent *intent, const char *key, const char **ret);
int activity_intent_get_int(const ActivityIntent *intent, const char *key, int64_t *ret);
int activity_intent_get_uint(const ActivityIntent *intent, const char *key, uint64_t *ret);
int activity_intent_get_double(const ActivityIntent *intent, const char *key, double *ret);
int activity_intent_get_bool(const ActivityIntent *intent, const char *key, bool *ret);
int activity_intent_get_bytes(const ActivityIntent *intent, const char *key, const void **ret, size_t *size);
int activity_intent_get_strv(const ActivityIntent *intent, const char *key, const char *const **ret);

/* The key of the extra after key, of the first if key is NULL, and NULL after the last. */
const char *activity_intent_next_extra(const ActivityIntent *intent, const char *key);
/* An extra's D-Bus signature, or NULL if there is none of that key. */
const char *activity_intent_get_signature(const ActivityIntent *intent, const char *key);

/* A whole intent as the a{sv} at the message's cursor. Extras may have any type that holds no descriptor. */
int activity_intent_read(sd_bus_message *message, ActivityIntent **ret);
int activity_intent_append(const ActivityIntent *intent, sd_bus_message *message);

/*
 * Services
 *
 * The lifecycle callbacks of all services in a host run on its loop, one at a time and in order. A callback
 * fails by returning a negative errno, with the cause in error if it has words for it.
 */

/* What start returns: what is to happen if the host dies while the service is started. */
enum {
    ACTIVITY_START_STICKY_COMPATIBILITY = 0, /* create it again, with no start */
    ACTIVITY_START_STICKY = 1,               /* create and start it again, with an empty intent */
    ACTIVITY_START_NOT_STICKY = 2,           /* leave it, unless starts wait */
    ACTIVITY_START_REDELIVER_INTENT = 3,     /* deliver again each start that stop_self has not covered */
};

enum {
    ACTIVITY_START_FLAG_REDELIVERY = 1, /* delivered before, and it returned REDELIVER_INTENT */
    ACTIVITY_START_FLAG_RETRY = 2,      /* the host died while this start ran */
    ACTIVITY_START_FLAG_NO_INTENT = 4,  /* a sticky restart; the intent is empty */
};

/* What unbind returns to get rebind for the intent's next first client. Otherwise it returns 0. */
enum {
    ACTIVITY_WANT_REBIND = 1
};

/* What any lifecycle callback returns to answer later, with activity_service_finish(). */
enum {
    ACTIVITY_DEFERRED = 0x7fffffff
};

/* The levels of trim_memory, from mild to severe. Compare with >=. */
enum {
    ACTIVITY_TRIM_RUNNING_LOW = 10,
    ACTIVITY_TRIM_RUNNING_CRITICAL = 15,
    ACTIVITY_TRIM_BACKGROUND = 40,
    ACTIVITY_TRIM_COMPLETE = 80,
};

typedef struct ActivityStart {
    ActivityIntent *intent; /* never NULL */
    uint32_t id;
    uint32_t flags;
    uid_t caller_uid; /* (uid_t)-1 if nobody asked, as in a sticky restart */
} ActivityStart;

/* Every callback is optional. The arguments of a deferred one stay valid until it is finished. */
typedef struct ActivityServiceClass {
    size_t size;

    /* If it fails, no other callback follows, not even destroy. */
    int (*create)(ActivityService *service, sd_bus_error *error);
    /* Returns an ACTIVITY_START_ mode; the default is STICKY. Failure gives up this start. */
    int (*start)(ActivityService *service, const ActivityStart *start, sd_bus_error *error);
    /* Fills the endpoint, once for each distinct intent. An endpoint left empty is a null binding. */
    int (*bind)(ActivityService *service, ActivityIntent *intent, ActivityEndpoint *endpoint,
                sd_bus_error *error);
    int (*rebind)(ActivityService *service, ActivityIntent *intent, ActivityEndpoint *endpoint,
                  sd_bus_error *error);
    /* The intent has lost its last client. The endpoint stays, for later ones. */
    int (*unbind)(ActivityService *service, ActivityIntent *intent, ActivityEndpoint *endpoint,
                  sd_bus_error *error);
    /* The endpoints take no more calls. They and the service are freed when this has finished. */
    int (*destroy)(ActivityService *service, sd_bus_error *error);

    /* These three are notices, which do not wait for a deferred callback. client is a unique bus name. */
    void (*client_attached)(ActivityService *service, ActivityEndpoint *endpoint, const char *client,
                            uid_t uid);
    void (*client_detached)(ActivityService *service, ActivityEndpoint *endpoint, const char *client,
                            uid_t uid);
    void (*trim_memory)(ActivityService *service, unsigned level);

    /*
     * Does one job, on a thread of its own, and returns an ACTIVITY_WORK_ outcome. userdata is the service's.
     * It takes the place of start, and is not used in a class that has one.
     */
    int (*work)(ActivityJob *job, void *userdata, sd_bus_error *error);
} ActivityServiceClass;

#define ACTIVITY_SERVICE_CLASS(...) ACTIVITY_SIZED(ActivityServiceClass, __VA_ARGS__)

/* Begins as the userdata that came with the class. */
void *activity_service_get_userdata(const ActivityService *service);
void activity_service_set_userdata(ActivityService *service, void *userdata);
/* "package/Name", with ":instance" after it if the service is isolated; and the Name alone. */
const char *activity_service_get_component(const ActivityService *service);
const char *activity_service_get_name(const ActivityService *service);
ActivityHost *activity_service_get_host(const ActivityService *service);
/* A context that is freed after destroy, with any connections left in it. -ENOTSUP in an isolated host. */
int activity_service_get_context(ActivityService *service, ActivityContext **ret);

/*
 * Ends the service's deferred callback, with what it would have returned and, on failure, an optional error.
 * -EINVAL if none is open. It may be called before that callback has returned ACTIVITY_DEFERRED.
 */
int activity_service_finish(ActivityService *service, int result, const sd_bus_error *error);

/*
 * The requests below never block. While the daemon is away they are kept, and sent when it is back. done runs
 * exactly once, before destroy; without it a refusal is logged. A create that fails cancels them. Once
 * destroy has begun they give -ESTALE.
 */

/*
 * Marks the starts up to start_id as done, and stops the service if none came later, or only such as failed.
 * 0 stops it anyway.
 */
int activity_service_stop_self(ActivityService *service, uint32_t start_id);
int activity_service_stop_self_result(ActivityService *service, uint32_t start_id, ActivityDone done,
                                      void *userdata);

/* What a click on a notification starts, with the package's own rights. */
typedef struct ActivityAction {
    size_t size;
    const char *label; /* the button's text; unused for content */
    const char *target;
    const ActivityIntent *intent;
} ActivityAction;

#define ACTIVITY_ACTION(...) ACTIVITY_SIZED(ActivityAction, __VA_ARGS__)

enum {
    ACTIVITY_PROGRESS_INDETERMINATE = -1
};

typedef struct ActivityNotification {
    size_t size;
    const char *title; /* required */
    const char *text;
    const char *icon;
    const char *channel;
    bool has_progress;
    int32_t progress; /* 0 to 100, or ACTIVITY_PROGRESS_INDETERMINATE */
    const ActivityAction *content;
    const ActivityAction *const *actions; /* ends with NULL */
} ActivityNotification;

#define ACTIVITY_NOTIFICATION(...) ACTIVITY_SIZED(ActivityNotification, __VA_ARGS__)

/* Needs the permission FOREGROUND_SERVICE. id is not 0; the same id updates the notification. */
int activity_service_start_foreground(ActivityService *service, uint32_t id,
                                      const ActivityNotification *notification, ActivityDone done,
                                      void *userdata);
int activity_service_stop_foreground(ActivityService *service, bool remove_notification, ActivityDone done,
                                     void *userdata);

/*
 * Workers
 *
 * An ActivityJob is one attempt at a job; docs/jobs.md has the rules. A class's work function is given one,
 * and a start callback can take one. The service is not destroyed while it has a job that is not finished.
 */

/* How an attempt ends. A negative errno means RETRY. For all but DONE, an sd_bus_error can give the reason.
 */
enum {
    ACTIVITY_WORK_DONE = 0,  /* the job has succeeded, unless it has seen a request to stop */
    ACTIVITY_WORK_RETRY = 1, /* this attempt has failed */
    ACTIVITY_WORK_LATER = 2, /* run the job again, and do not count this attempt */
    ACTIVITY_WORK_NEVER = 3, /* the job has failed, whatever attempts are left */
};

/* Any thread may use the functions from here to activity_job_set_delay(). */

/* A job is valid until it is finished. A reference keeps it beyond that, when changes have no effect. */
ActivityJob *activity_job_ref(ActivityJob *job);
ActivityJob *activity_job_unref(ActivityJob *job);

ActivityIntent *activity_job_get_intent(const ActivityJob *job);
const ActivityStart *activity_job_get_start(const ActivityJob *job);
/* NULL if the service's starts are not jobs, because its manifest lacks the key "work". */
const char *activity_job_get_id(const ActivityJob *job);
/* Counts from 1. */
uint32_t activity_job_get_attempt(const ActivityJob *job);

/*
 * Whether the job has been asked to stop. A job that has seen the request, in any of these three ways or by
 * its stop callback, is taken to have left its work undone even if it returns ACTIVITY_WORK_DONE.
 */
bool activity_job_is_stopping(ActivityJob *job);
/* Returns true after usec, or false as soon as the job is asked to stop. */
bool activity_job_sleep(ActivityJob *job, uint64_t usec);
/* Readable once the job is asked to stop, which then counts as seen. Neither read it nor close it. */
int activity_job_get_stop_fd(ActivityJob *job);

/* percent is 0 to 100, or ACTIVITY_PROGRESS_INDETERMINATE. text may be NULL. Call it as often as you like. */
int activity_job_set_progress(ActivityJob *job, int32_t percent, const char *text);

/*
 * The result is one D-Bus value with no descriptor in it, given as to sd_bus_message_append(), or as the
 * variant at the message's cursor. One that is invalid (-EINVAL) or above 16 KiB (-E2BIG) is dropped: the job
 * can still be done, and its error then says so.
 */
int activity_job_set_result(ActivityJob *job, const char *type, ...);
int activity_job_set_result_from(ActivityJob *job, sd_bus_message *message);

/* How long to wait after ACTIVITY_WORK_LATER. The default is as long as after a failure. */
void activity_job_set_delay(ActivityJob *job, uint64_t usec);

/* Runs on the loop, at most once. If the job is not finished within grace_usec, the host is killed. */
typedef void (*ActivityJobStop)(ActivityJob *job, uint64_t grace_usec, void *userdata);

/*
 * For work that is done on the loop. It takes the start whose callback is open, or gives -EINVAL. That
 * callback then returns ACTIVITY_DEFERRED, and needs no activity_service_finish(). stop may be NULL.
 */
int activity_service_take_job(ActivityService *service, ActivityJobStop stop, void *userdata,
                              ActivityJob **ret);
/*
 * Ends a job that you took, with what a work function would have returned. The report is kept for as long as
 * the daemon is away, and done runs once it is on record. -EINVAL if the job is not yours to finish.
 */
int activity_job_finish(ActivityJob *job, int outcome, const sd_bus_error *error, ActivityDone done,
                        void *userdata);
ActivityService *activity_job_get_service(const ActivityJob *job);

/*
 * Handlers
 *
 * The way back to the host's loop from another thread. A handler may outlive its service and its host.
 */

/* service is NULL if it has been destroyed since: free userdata, and do no more. */
typedef void (*ActivityTask)(ActivityService *service, void *userdata);

/* Call this one on the host's thread. */
int activity_handler_new(ActivityService *service, ActivityHandler **ret);
ActivityHandler *activity_handler_ref(ActivityHandler *handler);
ActivityHandler *activity_handler_unref(ActivityHandler *handler);
/* On success the task runs exactly once, in the order posted. -ESTALE if the host has been freed. */
int activity_handler_post(ActivityHandler *handler, ActivityTask task, void *userdata);

/*
 * Endpoints
 *
 * What the clients of one intent call, on the bus or on a direct channel. Only they, root and the host's own
 * user can, so SD_BUS_VTABLE_UNPRIVILEGED makes no difference. An endpoint is freed with its service, after a
 * bind that failed, or when a new bind replaces it.
 */

/* These three are for bind, and give -EBUSY after it. The vtable must last as long as the endpoint. */
int activity_endpoint_add_vtable(ActivityEndpoint *endpoint, const char *interface,
                                 const sd_bus_vtable *vtable, void *userdata);
/* Keeps the endpoint off the bus. In an isolated host all endpoints are so. */
int activity_endpoint_set_channel_only(ActivityEndpoint *endpoint);
/* Publishes an object that another process of the same user serves and guards. Excludes the two above. */
int activity_endpoint_set_foreign(ActivityEndpoint *endpoint, const char *bus_name, const char *path);

/* release, if not NULL, runs when the endpoint is freed, after the last use of its vtables. */
void activity_endpoint_set_userdata(ActivityEndpoint *endpoint, void *userdata, void (*release)(void *));
void *activity_endpoint_get_userdata(const ActivityEndpoint *endpoint);
ActivityService *activity_endpoint_get_service(const ActivityEndpoint *endpoint);
const char *activity_endpoint_get_path(const ActivityEndpoint *endpoint);

/* Writes a signal's arguments. It runs once for each recipient. */
typedef int (*ActivityAppend)(sd_bus_message *signal, void *userdata);

/* These reach the bound clients alone, on the bus and on their channels. sd_bus_emit_signal() would not. */
int activity_endpoint_emit_signal(ActivityEndpoint *endpoint, const char *interface, const char *member,
                                  const char *types, ...);
int activity_endpoint_emit_signal_with(ActivityEndpoint *endpoint, const char *interface, const char *member,
                                       ActivityAppend append, void *userdata);
/* names ends with NULL. Each needs SD_BUS_VTABLE_PROPERTY_EMITS_CHANGE or _EMITS_INVALIDATION. */
int activity_endpoint_emit_properties_changed(ActivityEndpoint *endpoint, const char *interface,
                                              const char *const *names);

/*
 * Who made this call to an endpoint. In a property's getter, pass sd_bus_get_current_message(bus). Ask before
 * the handler returns: later the caller may have gone, which gives -ENXIO.
 */
int activity_get_caller_uid(sd_bus_message *call, uid_t *ret);

/*
 * Hosts
 *
 * The process that services run in. A package of the native runtime is given one. A program of the exec
 * runtime makes its own.
 */

/*
 * The application hook, which a native package defines and libactivity calls: once per process, before the
 * first service is created. It adds the package's services. If it fails, so does each create, with its error.
 */
__attribute__((visibility("default"))) int activity_application_create(ActivityHost *host,
                                                                       sd_bus_error *error);

/* name is the service's name in the manifest. -EEXIST if it has been added before. */
int activity_host_add_service(ActivityHost *host, const char *name, const ActivityServiceClass *service_class,
                              void *userdata);

/* Asked at each create of a service that was not added. The class that it gives is copied at once. */
typedef int (*ActivityLookup)(ActivityHost *host, const char *name, void *userdata,
                              const ActivityServiceClass **ret_class, void **ret_userdata,
                              sd_bus_error *error);
void activity_host_set_lookup(ActivityHost *host, ActivityLookup lookup, void *userdata);

/* The application hook of a host that you made. */
typedef int (*ActivityApplication)(ActivityHost *host, void *userdata, sd_bus_error *error);
void activity_host_set_application(ActivityHost *host, ActivityApplication create, void *userdata);

/* Runs after the services' trim_memory, and also while the host holds no service. */
typedef void (*ActivityTrimMemory)(ActivityHost *host, unsigned level, void *userdata);
void activity_host_set_trim_memory(ActivityHost *host, ActivityTrimMemory trim, void *userdata);

sd_event *activity_host_get_event(const ActivityHost *host);
const char *activity_host_get_package(const ActivityHost *host);
/* A context that lasts as long as the host. -ENOTSUP in an isolated host. */
int activity_host_get_context(ActivityHost *host, ActivityContext **ret);

/*
 * Makes this process's host, on event or, if that is NULL, on the thread's default loop. It takes
 * ACTIVITYD_HOST_TOKEN out of the environment; -ENXIO means that activityd did not launch this process. The
 * host touches no signal, and starts threads only for work functions. When it has to end, it calls
 * sd_event_exit() with a status.
 */
int activity_host_new(sd_event *event, ActivityHost **ret);
/*
 * Runs no lifecycle callback, but asks the work functions to stop and waits for them. Not to be called from
 * inside one of the host's callbacks.
 */
ActivityHost *activity_host_free(ActivityHost *host);
/* Runs the loop for as long as the host is wanted, and returns the status for main() to return. */
int activity_host_run(ActivityHost *host);

/*
 * For a loop other than sd-event. Before each wait, call dispatch until it returns 0; then wait, with no
 * timeout, for the descriptor to be readable. -ESHUTDOWN means that the process should exit.
 */
int activity_host_get_fd(const ActivityHost *host);
int activity_host_dispatch(ActivityHost *host);

/*
 * Contexts
 *
 * A client's way to the daemon, and the owner of its connections and requests. A target is "package/Name", or
 * "package" to choose a service by the intent.
 */

typedef enum ActivityBus {
    ACTIVITY_BUS_DEFAULT = 0, /* the session bus if $ACTIVITYD_BUS is "session", else the system bus */
    ACTIVITY_BUS_SYSTEM = 1,
    ACTIVITY_BUS_SESSION = 2,
} ActivityBus;

/*
 * Opens a bus connection of its own, on event or, if that is NULL, on a new loop. If the bus restarts, the
 * context joins it again and repeats its binds.
 */
int activity_context_new(ActivityBus bus, sd_event *event, ActivityContext **ret);
/* Uses your bus, which must be attached to an sd_event. When that bus closes, the connections die. */
int activity_context_new_for_bus(sd_bus *bus, ActivityContext **ret);
/*
 * Cancels the requests, and unbinds and frees the connections that are left, each with a line on stderr. It
 * may be called inside a callback. Not for the context of a host or a service.
 */
ActivityContext *activity_context_free(ActivityContext *context);

sd_event *activity_context_get_event(const ActivityContext *context);
/* For a loop other than sd-event; they are used as activity_host_get_fd() and activity_host_dispatch() are.
 */
int activity_context_get_fd(const ActivityContext *context);
int activity_context_dispatch(ActivityContext *context);

/*
 * Each request has a form that blocks until the daemon has answered, never for the service, and one that does
 * not block. Every output is optional; free the strings with free(). A request is valid until its done runs.
 */

/* done will not run. The daemon may still carry the request out. */
ActivityRequest *activity_request_cancel(ActivityRequest *request);

/* An option of a start: the service must call activity_service_start_foreground() within its deadline. */
enum {
    ACTIVITY_START_OPTION_FOREGROUND = 1
};

int activity_start_service(ActivityContext *context, const char *target, const ActivityIntent *intent,
                           uint32_t options, char **ret_component, uint32_t *ret_start_id,
                           sd_bus_error *error);
int activity_start_service_async(ActivityContext *context, const char *target, const ActivityIntent *intent,
                                 uint32_t options, ActivityDone done, void *userdata, ActivityRequest **ret);

/* Returns 1 if the service had been started, else 0. */
int activity_stop_service(ActivityContext *context, const char *target, const ActivityIntent *intent,
                          sd_bus_error *error);
int activity_stop_service_async(ActivityContext *context, const char *target, const ActivityIntent *intent,
                                ActivityDone done, void *userdata, ActivityRequest **ret);

/* Returns 1 if an endpoint is published for the intent, else 0. It starts nothing, and grants no access. */
int activity_peek_service(ActivityContext *context, const char *target, const ActivityIntent *intent,
                          char **ret_bus_name, char **ret_path, sd_bus_error *error);
int activity_peek_service_async(ActivityContext *context, const char *target, const ActivityIntent *intent,
                                ActivityDone done, void *userdata, ActivityRequest **ret);

/* Returns how many services match, and their components, best first: one block that ends with NULL. */
int activity_resolve_intent(ActivityContext *context, const ActivityIntent *intent, char ***ret_components,
                            sd_bus_error *error);
int activity_resolve_intent_async(ActivityContext *context, const ActivityIntent *intent, ActivityDone done,
                                  void *userdata, ActivityRequest **ret);

/* What a client that is not a host lends to the services it binds: from 0, the default and most, to 999. */
int activity_set_client_importance(ActivityContext *context, uint32_t importance, sd_bus_error *error);
int activity_set_client_importance_async(ActivityContext *context, uint32_t importance, ActivityDone done,
                                         void *userdata, ActivityRequest **ret);

/*
 * Jobs
 *
 * A client's side of docs/jobs.md. A job is named by its id, which any process of the same user can use.
 */

/* The last three are final. */
typedef enum ActivityJobState {
    ACTIVITY_JOB_WAITING = 0,
    ACTIVITY_JOB_RUNNING = 1,
    ACTIVITY_JOB_DONE = 2,
    ACTIVITY_JOB_FAILED = 3,
    ACTIVITY_JOB_CANCELLED = 4,
} ActivityJobState;

/* A job at one moment. Only the library makes these, and later versions may append members. */
struct ActivityJobInfo {
    const char *id;
    const char *component;
    ActivityJobState state;
    uint32_t attempts;
    const char *const *waiting_for; /* ends with NULL, and is never NULL itself */
    bool has_progress;
    int32_t progress;
    const char *progress_text;
    const char *result_type; /* the result's D-Bus signature, or NULL if there is none */
    const char *error;
    /* Microseconds since 1970, or 0. */
    uint64_t submitted_usec;
    uint64_t started_usec;
    uint64_t finished_usec;
    uint64_t due_usec;
};

ActivityJobInfo *activity_job_info_free(ActivityJobInfo *info);
/* As sd_bus_message_read(). -ENOENT if there is no result, and -EMEDIUMTYPE if it has another type. */
int activity_job_info_read_result(const ActivityJobInfo *info, const char *type, ...);
/* The daemon's message, with its cursor at the a{sv} that has every key of the job. */
sd_bus_message *activity_job_info_get_message(const ActivityJobInfo *info);

typedef struct ActivityJobOptions {
    size_t size;
    const char *unique;  /* if you have an unfinished job of this service with this key, you get that one */
    uint64_t after_usec; /* the job begins no sooner than this from now */
    bool foreground;     /* the service is a foreground service while the job runs */
} ActivityJobOptions;

#define ACTIVITY_JOB_OPTIONS(...) ACTIVITY_SIZED(ActivityJobOptions, __VA_ARGS__)

/* options may be NULL. Returns 1 if the job is new, and 0 if the option unique found one. */
int activity_submit_job(ActivityContext *context, const char *target, const ActivityIntent *intent,
                        const ActivityJobOptions *options, char **ret_id, sd_bus_error *error);
int activity_submit_job_async(ActivityContext *context, const char *target, const ActivityIntent *intent,
                              const ActivityJobOptions *options, ActivityDone done, void *userdata,
                              ActivityRequest **ret);

int activity_get_job(ActivityContext *context, const char *id, ActivityJobInfo **ret, sd_bus_error *error);
int activity_get_job_async(ActivityContext *context, const char *id, ActivityDone done, void *userdata,
                           ActivityRequest **ret);

/* A running job is asked to stop, and is still running in the answer. */
int activity_cancel_job(ActivityContext *context, const char *id, ActivityJobInfo **ret, sd_bus_error *error);
int activity_cancel_job_async(ActivityContext *context, const char *id, ActivityDone done, void *userdata,
                              ActivityRequest **ret);

/* Ends a waiting job's delay, or makes a failed or cancelled job wait again. */
int activity_retry_job(ActivityContext *context, const char *id, ActivityJobInfo **ret, sd_bus_error *error);
int activity_retry_job_async(ActivityContext *context, const char *id, ActivityDone done, void *userdata,
                             ActivityRequest **ret);

/*
 * changed, which is required, gets the job as it is now and after each change. Its last call has a final
 * state or an error. A watch waits out the absence of the daemon and of the bus, after which a state may come
 * twice. It is yours until you free it or its context, which you may do inside changed.
 */
int activity_watch_job(ActivityContext *context, const char *id, ActivityDone changed, void *userdata,
                       ActivityJobWatch **ret);
ActivityJobWatch *activity_job_watch_free(ActivityJobWatch *watch);

/*
 * For a program with no loop of its own: runs the context's until the job's state is final, for at most
 * timeout_usec (UINT64_MAX: no limit). Returns 1 if the job is done, and 0 if it has failed or was cancelled.
 * -EBUSY from inside that loop. No callback may free the context meanwhile.
 */
int activity_wait_job(ActivityContext *context, const char *id, uint64_t timeout_usec, ActivityJobInfo **ret,
                      sd_bus_error *error);

/*
 * Connections
 *
 * One bind to one service. A connection follows its service through restarts, and is yours until you unbind
 * it, even once it has died.
 */

enum {
    ACTIVITY_BIND_AUTO_CREATE = 0x1, /* create the service, and keep it */
    ACTIVITY_BIND_NOT_FOREGROUND = 0x4,
    ACTIVITY_BIND_ABOVE_CLIENT = 0x8,
    ACTIVITY_BIND_ALLOW_OOM_MANAGEMENT = 0x10,
    ACTIVITY_BIND_WAIVE_PRIORITY = 0x20,
    ACTIVITY_BIND_IMPORTANT = 0x40,
    ACTIVITY_BIND_NOT_PERCEPTIBLE = 0x100,
};

/* The callbacks are optional. They run on the context's loop, may unbind, and never run after an unbind. */
typedef struct ActivityBindOptions {
    size_t size;
    uint32_t flags;
    bool channel;         /* call the service directly, not through the bus */
    const char *label;    /* why you hold it, for listings */
    const char *instance; /* which instance of an isolated service */
    void *userdata;

    /* The service can be called. This and disconnected alternate. */
    void (*connected)(ActivityConnection *connection, void *userdata);
    void (*disconnected)(ActivityConnection *connection, const char *reason, void *userdata);
    /* It will never connect again. */
    void (*binding_died)(ActivityConnection *connection, const char *reason, void *userdata);
    /* The service publishes nothing for this intent. */
    void (*null_binding)(ActivityConnection *connection, void *userdata);
    /* A signal that the endpoint emitted while connected, PropertiesChanged included. */
    void (*signal)(ActivityConnection *connection, sd_bus_message *signal, void *userdata);
} ActivityBindOptions;

#define ACTIVITY_BIND_OPTIONS(...) ACTIVITY_SIZED(ActivityBindOptions, __VA_ARGS__)

/*
 * options may be NULL, which means ACTIVITY_BIND_AUTO_CREATE and nothing else. Options that lack that flag
 * only watch: the connection waits until someone else brings the service up.
 */
int activity_bind_service(ActivityContext *context, const char *target, const ActivityIntent *intent,
                          const ActivityBindOptions *options, ActivityConnection **ret, sd_bus_error *error);
/*
 * done gets the options' userdata, and runs before the other callbacks; unbinding cancels it. A refusal
 * leaves the connection dead, and is told to done or, without one, to binding_died.
 */
int activity_bind_service_async(ActivityContext *context, const char *target, const ActivityIntent *intent,
                                const ActivityBindOptions *options, ActivityDone done,
                                ActivityConnection **ret);

/* Both free the connection, whatever they return. If the daemon is away, it is told when it is back. */
int activity_unbind_service(ActivityConnection *connection, sd_bus_error *error);
int activity_unbind_service_async(ActivityConnection *connection, ActivityDone done, void *userdata,
                                  ActivityRequest **ret);

typedef enum ActivityConnectionState {
    ACTIVITY_CONNECTION_WAITING = 0,
    ACTIVITY_CONNECTION_CONNECTED = 1,
    ACTIVITY_CONNECTION_NULL = 2,
    ACTIVITY_CONNECTION_DEAD = 3,
} ActivityConnectionState;

ActivityConnectionState activity_connection_get_state(const ActivityConnection *connection);
/* NULL until the daemon has accepted the bind. */
const char *activity_connection_get_component(const ActivityConnection *connection);
ActivityContext *activity_connection_get_context(const ActivityConnection *connection);

/*
 * For a program with no loop of its own: runs the context's until the connection is no longer waiting, for at
 * most timeout_usec (UINT64_MAX: no limit). Succeeds if it is connected. -EBUSY from inside that loop.
 */
int activity_connection_wait(ActivityConnection *connection, uint64_t timeout_usec, sd_bus_error *error);

/*
 * Calls the endpoint as sd_bus_call_method() and sd_bus_call_method_async() do. -ENOTCONN unless connected.
 * A blocking call to a service in this same host would never return, and gives -EDEADLK. A handler belongs
 * to its call, and can run after an unbind: if its userdata may go first, keep the slot and unref it then.
 */
int activity_connection_call(ActivityConnection *connection, const char *interface, const char *member,
                             sd_bus_error *error, sd_bus_message **reply, const char *types, ...);
int activity_connection_call_async(ActivityConnection *connection, sd_bus_slot **slot, const char *interface,
                                   const char *member, sd_bus_message_handler_t handler, void *userdata,
                                   const char *types, ...);
/* A call for you to fill, and to send with sd_bus_call(NULL, ...) or sd_bus_call_async(NULL, ...). */
int activity_connection_new_call(ActivityConnection *connection, const char *interface, const char *member,
                                 sd_bus_message **ret);
/* Where the endpoint is, until it disconnects. The destination is NULL on a channel. Each is optional. */
int activity_connection_get_address(const ActivityConnection *connection, sd_bus **ret_bus,
                                    const char **ret_destination, const char **ret_path);
/*
 * The endpoint itself, if the service is connected and lives in this thread's host, else NULL. Its userdata
 * and its service's are then in reach. Ask each time: the service may be destroyed once you are back in the
 * loop.
 */
ActivityEndpoint *activity_connection_get_local(const ActivityConnection *connection);

static inline void activity_intent_unrefp(ActivityIntent **intent) {
    activity_intent_unref(*intent);
}

static inline void activity_handler_unrefp(ActivityHandler **handler) {
    activity_handler_unref(*handler);
}

static inline void activity_job_unrefp(ActivityJob **job) {
    activity_job_unref(*job);
}

static inline void activity_job_info_freep(ActivityJobInfo **info) {
    activity_job_info_free(*info);
}

static inline void activity_job_watch_freep(ActivityJobWatch **watch) {
    activity_job_watch_free(*watch);
}

static inline void activity_host_freep(ActivityHost **host) {
    activity_host_free(*host);
}

static inline void activity_context_freep(ActivityContext **context) {
    activity_context_free(*context);
}

#ifdef __cplusplus
}
#endif

#endif
