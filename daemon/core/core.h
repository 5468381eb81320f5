#pragma once

/*
 * The lifecycle rules, with no bus, clock, file or process in sight.
 *
 * The caller handles each event in the same four steps:
 *
 *   core_set_time(), and the event's function   change the records
 *   core_commit()                               settles them, has them saved, then gives hosts their orders
 *   the caller's own reply, if it owes one
 *   core_announce()                             tells clients
 *
 * So nothing is heard of before it is saved, and a reply precedes the signals that it causes. Effects never
 * call back into the core, except that save() calls core_save().
 */

#include "common/base/macro.h"
#include "daemon/core/job-records.h"

typedef enum EventKind {
    EVENT_STARTED,        /* uid, start_id */
    EVENT_START_GIVEN_UP, /* uid, start_id, text */
    EVENT_STOPPED,        /* text */
    EVENT_BOUND,          /* uid; text is the client's bus name */
    EVENT_UNBOUND,        /* likewise */
    EVENT_STATE,          /* text is the service's new state, or "gone" */
    EVENT_CALLBACK,       /* has begun to run; text is its kind; start_id */
    EVENT_FAILED,         /* text: a callback's error, a failed launch, a missed deadline */
    EVENT_NOTIFICATION,   /* it, or whether the service is foreground, has changed; uid is the package's */
    EVENT_SPAWNED,
    EVENT_EXITED, /* text, cause */
    EVENT_IMPORTANCE,
    EVENT_FROZEN, /* or thawed */
    EVENT_JOB,    /* uid, start_id; text is its new state */
} EventKind;

/* For logs and monitors. Events come while the records change, so read no record during one. */
typedef struct Event {
    EventKind kind;
    const char *package;
    const char *component; /* NULL if it is about a process alone */
    uint64_t service_id;
    const char *process; /* NULL if the service has none */
    uint64_t process_id;
    int32_t pid;
    uint32_t uid;
    uint32_t start_id;
    uint64_t job_id;
    ExitCause cause;
    bool foreground_changed;
    const char *text;
} Event;

/* Who may call an endpoint. */
typedef struct Admission {
    uint64_t binding;
    const char *client;
    uint32_t uid;
    bool attached;
} Admission;

#define TOKEN_SIZE 33

typedef struct CoreEffects {
    /* Stores what core_save() gives. With reserve, it fails unless the next save is sure to have room. */
    int (*save)(void *userdata, bool reserve);
    /* Before each launch: 0, -ENOENT if the service is gone for good, or -EAGAIN if it may come back. */
    int (*find_spec)(void *userdata, const char *component, const ServiceSpec **spec);
    void (*make_token)(void *userdata, char token[TOKEN_SIZE]);

    void (*launch)(void *userdata, const ProcessRecord *process);
    void (*kill)(void *userdata, const ProcessRecord *process);
    void (*freeze)(void *userdata, const ProcessRecord *process, bool frozen);
    void (*rank)(void *userdata, const ProcessRecord *process);

    void (*callback)(void *userdata, const CallbackRecord *callback);
    void (*admit)(void *userdata, const ProcessRecord *process, const Admission *admission);
    /* Is binding->bus_name the host's user's? Answered by core_endpoint_verified(). */
    void (*verify)(void *userdata, const IntentBindRecord *binding);
    void (*signal)(void *userdata, const SignalRecord *signal);
    /* Asks the host of a running job to stop it. */
    void (*stop_job)(void *userdata, const JobRecord *job);
    /* For those who watch it. */
    void (*job_changed)(void *userdata, const JobRecord *job);

    void (*event)(void *userdata, const Event *event);
} CoreEffects;

typedef struct Notice Notice;

struct Core {
    CoreSettings settings;
    const CoreEffects *effects;
    void *userdata;
    uint64_t now;
    uint64_t wall_time; /* the caller may set it; it is shown to people, and decides nothing */
    Timers timers;

    Record *records;
    Record *touched;
    Buffer freed; /* rows for the records freed since the last save */
    bool behind;  /* the last save failed */
    EpochRecord *epoch;

    ServiceRecord *services;   /* by key */
    ServiceRecord *destroying; /* by key; a successor may be in services */
    ServiceRecord *pending;
    ServiceRecord *restarting;
    ServiceRecord *incarnations;
    IntentBindRecord *endpoints; /* by number */
    AppBindRecord *apps;
    SlotRecord *slots;
    Loan *loans;
    ClientRecord *clients;
    ProcessRecord *processes;
    ProcessRecord *cached; /* oldest first */
    ProcessRecord *processes_by_name, *processes_by_token, *processes_by_pid, *processes_by_attached_pid;
    Usage *usages;
    History *histories;
    AutostartRecord *autostarts;
    QueueRecord *queues;    /* by component */
    JobRecord *jobs;        /* by id */
    JobRecord *unique_jobs; /* by key */
    JobRecord *unstored_jobs;
    bool disk_failed; /* the last write of jobs did */
    uint32_t conditions_met, conditions_unmet;

    /* Work for core_commit() and core_announce(). */
    IntentBindRecord *unsettled_bindings;
    QueueRecord *unsettled_queues;
    ServiceRecord *unsettled_services;
    ProcessRecord *unsettled_processes;
    ProcessRecord *unranked;
    ProcessRecord *ordering;
    ProcessRecord *reranked;
    IntentBindRecord *unverified;
    Notice *notices;
    JobRecord *untold_jobs; /* whose hosts are to hear that they should stop */
    JobRecord *changed_jobs;
    SignalRecord *outbox;
    SignalRecord *unannounced; /* the first of the outbox that has not been sent */

    bool restarts_held;
    bool stopping;
    Timer stop_timer;
};

typedef enum RefusalKind {
    REFUSAL_LIMIT,
    REFUSAL_DENIED,
    REFUSAL_NO_SERVICE,
    REFUSAL_NO_CONNECTION,
    REFUSAL_NOT_CONNECTED,
    REFUSAL_NOT_RECORDED,
    REFUSAL_SHUTTING_DOWN,
    REFUSAL_DISABLED,
    REFUSAL_NO_JOB,
    REFUSAL_JOB_STATE,
} RefusalKind;

/* Why a request changed nothing. A function that takes one returns false or NULL when it refuses. */
typedef struct Refusal {
    RefusalKind kind;
    char text[1024];
} Refusal;

/* Fills it in, and returns false. */
bool refuse(Refusal *refusal, RefusalKind kind, const char *format, ...) _printf_(3, 4);

/* A peer on the bus, as the bus describes it. */
typedef struct Requester {
    const char *name;
    uint32_t uid;
    int32_t pid;
} Requester;

/* The core takes over the buffers that it keeps; the caller releases both afterwards. */
typedef struct IntentData {
    Buffer identity;
    Buffer content;
} IntentData;

typedef struct BindRequest {
    Requester from;
    const ServiceSpec *spec;
    const char *instance; /* or NULL */
    IntentData *intent;
    const char *connection;
    uint32_t flags;
    const char *label; /* or NULL */
} BindRequest;

/* What a callback returned. */
typedef struct Answer {
    const char *error; /* NULL if it succeeded */
    StartMode mode;
    bool wants_rebind;
    const char *bus_name;
    const char *path;
    bool verified; /* the bus has said already that bus_name is the host's user's */
} Answer;

Core *core_new(const CoreSettings *settings, const CoreEffects *effects, void *userdata, uint64_t now);
Core *core_free(Core *core);

void core_set_time(Core *core, uint64_t now);
int core_commit(Core *core); /* returns what save() did */
void core_announce(Core *core);
/* Every announced signal has left the daemon. */
void core_confirm_signals(Core *core);

uint64_t core_deadline(const Core *core);
void core_expire(Core *core);

/* Appends the rows that changed since the last save that succeeded, or those of every record. */
void core_save(Core *core, Buffer *out, bool whole);
/*
 * Rebuilds a new core from a whole save and all later ones, joined. Every process in it is then to be adopted
 * and thawed. If it fails, free the core.
 */
bool core_restore(Core *core, Reader rows);

/* Clients' requests. jobs.h has those about jobs. */
bool core_accepts_requests(Core *core, Refusal *refusal);
const StartRecord *core_start(Core *core, uint32_t uid, const ServiceSpec *spec, IntentData *data,
                              bool foreground, Refusal *refusal);
bool core_stop(Core *core, const char *component); /* returns whether it was started */
const SlotRecord *core_bind(Core *core, const BindRequest *request, Refusal *refusal);
bool core_unbind(Core *core, const char *client, const char *name, Refusal *refusal);
void core_set_client_importance(Core *core, const Requester *from, uint32_t importance);
void core_client_gone(Core *core, const char *name);
void core_set_bus(Core *core, const char *bus_id);

/* Charges a user for memory that is held outside the core, within the limit of stored intents. */
bool core_charge(Core *core, uint32_t uid, uint64_t bytes, Refusal *refusal);
void core_refund(Core *core, uint32_t uid, uint64_t bytes);

/* Administration. An empty package means all. */
void core_force_stop(Core *core, const char *package);
void core_kill_cached(Core *core, const char *package);
void core_packages_reloaded(Core *core);
void core_shut_down(Core *core);
bool core_is_down(const Core *core);

/* Starts it, unless that has been done since the boot or since core_autostart_forget(). */
bool core_autostart(Core *core, const ServiceSpec *spec, uint32_t uid, IntentData *intent, Refusal *refusal);
void core_autostart_forget(Core *core, const char *component);

/* Memory pressure. */
void core_hold_restarts(Core *core, bool held);
void core_kill_for_memory(Core *core, uint64_t process_id);

/* Hosts, by the id of their ProcessRecord. One that is unknown is ignored or refused. */
void core_host_spawned(Core *core, uint64_t process_id, const HostIdentity *identity);
void core_host_attached(Core *core, uint64_t process_id, int32_t pid);
void core_host_detached(Core *core, uint64_t process_id);
void core_host_frozen(Core *core, uint64_t process_id);
void core_host_ended(Core *core, uint64_t process_id, const HostExit *exit);
/* Answers count in the order of their serials alone. */
void core_answer(Core *core, uint64_t process_id, uint64_t serial, const Answer *answer);
/* Gives the running callback at least that long from now. It is not recorded: the host repeats it. */
void core_extend_timeout(Core *core, uint64_t process_id, uint64_t span);
void core_endpoint_verified(Core *core, uint64_t number, const char *error);
bool core_stop_self(Core *core, uint64_t process_id, uint64_t incarnation, uint32_t start_id);
bool core_start_foreground(Core *core, uint64_t process_id, uint64_t incarnation, uint32_t id,
                           Buffer *notification, Refusal *refusal);
bool core_stop_foreground(Core *core, uint64_t process_id, uint64_t incarnation, bool remove,
                          Refusal *refusal);

/* Queries; each gives NULL if there is none. */
ServiceRecord *core_find_service(const Core *core, const char *component, const char *instance, uint32_t uid);
ClientRecord *core_find_client(const Core *core, const char *name);
ProcessRecord *core_find_process(const Core *core, uint64_t id);
ProcessRecord *core_find_token(const Core *core, const char *token);
ProcessRecord *core_find_host(const Core *core, int32_t pid, uint32_t uid);
History *core_find_history(const Core *core, const char *package);
IntentBindRecord *core_find_binding(const ServiceRecord *service, const Buffer *identity);
/* The binding whose endpoint that connection holds. */
const IntentBindRecord *core_find_connected(const Core *core, const char *client, const char *name,
                                            const char *component, Refusal *refusal);

/* Allocated: "200: a/S is bound by b, where b/T is a foreground service". */
char *core_explain_importance(const Core *core, const ProcessRecord *process);

const char *service_state_name(ServiceState state);
const char *slot_state_name(SlotState state);
const char *callback_kind_name(CallbackKind kind);
const char *exit_cause_name(ExitCause cause);
