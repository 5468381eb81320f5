#pragma once

/*
 * The records. Code outside the core may read them between calls into it, and never writes them.
 *
 *   ClientRecord ─ ServiceConnection ─ SlotRecord ─┐
 *                                                  ├─ ConnectionRecord
 *   ServiceRecord ─ IntentBindRecord ─ AppBindRecord ─┘
 *     │     └─ StartRecord
 *   ProcessRecord ─ CallbackRecord
 *   QueueRecord ─ JobRecord, which are in job-records.h
 *
 * In each, the lasting fields come first and the derived ones after a blank line. Times are microseconds on a
 * clock that runs on across restarts of the daemon.
 */

#include "common/manifest/settings.h"
#include "common/protocol/flags.h"
#include "daemon/core/host.h"
#include "daemon/core/record.h"
#include "daemon/core/timer.h"

typedef struct AppBindRecord AppBindRecord;
typedef struct CallbackRecord CallbackRecord;
typedef struct ClientRecord ClientRecord;
typedef struct ConnectionRecord ConnectionRecord;
typedef struct HistoryRecord HistoryRecord;
typedef struct IntentBindRecord IntentBindRecord;
typedef struct JobRecord JobRecord;
typedef struct Loan Loan;
typedef struct ProcessRecord ProcessRecord;
typedef struct ServiceConnection ServiceConnection;
typedef struct ServiceRecord ServiceRecord;
typedef struct SignalRecord SignalRecord;
typedef struct SlotRecord SlotRecord;
typedef struct StartRecord StartRecord;
typedef struct Starter Starter;

#define SERVICE_REMOVED_TEXT "the service has been removed or disabled"

typedef enum StartMode {
    START_STICKY_COMPATIBILITY,
    START_STICKY,
    START_NOT_STICKY,
    START_REDELIVER_INTENT,
    START_JOB, /* the host will say when the job has ended; never a service's mode */
} StartMode;

enum {
    IMPORTANCE_CALLBACK = 0,
    IMPORTANCE_BOUND = 100,
    IMPORTANCE_FOREGROUND = 200,
    IMPORTANCE_NOT_PERCEPTIBLE = 250,
    IMPORTANCE_STARTED = 500,
    IMPORTANCE_SERVICE = 800,
    IMPORTANCE_CACHED = 900,
    IMPORTANCE_LEAST = 999,
};

/* An intent, opaque to the core. Immutable, shared, and charged to the user who sent it. */
typedef struct Intent {
    Record record;
    uint32_t uid;
    Buffer identity; /* equal for intents that are the same; empty for a start's */
    Buffer content;

    unsigned refs;
} Intent;

/* What one uid holds. Exists while that is anything. */
typedef struct Usage {
    uint32_t uid;
    uint64_t bytes;
    uint64_t binds;
    uint64_t instances;
    UT_hash_handle hh;
} Usage;

typedef enum ProcessState {
    PROCESS_LAUNCHING, /* has never attached */
    PROCESS_RUNNING,
    PROCESS_DYING, /* being killed; what it says no longer counts */
} ProcessState;

typedef enum ExitCause {
    EXIT_BY_ITSELF, /* an exit or a crash */
    EXIT_LAUNCH_FAILED,
    EXIT_OVERRUN,
    EXIT_LOW_MEMORY,
    EXIT_FORCE_STOP,
    EXIT_UNUSED, /* ended while it held no service */
    EXIT_SHUTDOWN,
    EXIT_JOB_FAILED, /* no exit, but an attempt that failed within its host */
    EXIT_CAUSES,
} ExitCause;

typedef enum RankReason {
    RANK_LAUNCHING,
    RANK_CALLBACK,
    RANK_FOREGROUND,
    RANK_STARTED,
    RANK_SERVICE,
    RANK_CACHED,
    RANK_BOUND,
} RankReason;

/* A process's importance before ABOVE_CLIENT lowers it, which is what it lends, and the reason for it. */
typedef struct Rank {
    int value;
    int cpu; /* the same, leaving out NOT_FOREGROUND connections */
    RankReason reason;
    uint64_t service; /* the id of the ServiceRecord that gives it, or 0 */
    uint64_t lender;  /* RANK_BOUND: the id of the client's ProcessRecord; 0 for a client that is no host */
    uint64_t cpu_lender; /* the same for cpu */
} Rank;

struct ProcessRecord {
    Record record;
    char *name;
    char *package;
    char *token;
    uint32_t package_uid;
    ProcessState state;
    bool isolated;
    bool shared; /* further services of this process name go here */
    bool stale;  /* not worth caching: its code may be outdated, or failed to load */
    bool seen_on_bus;
    HostIdentity identity; /* pid is 0 until it is spawned */
    int32_t attached_pid;  /* the same, or a descendant's */
    uint64_t launched_at;
    uint64_t cached_at; /* 0 unless cached */
    uint64_t answered;  /* the serial of the last answered callback */
    ExitCause cause;    /* of the kill, while dying */
    char *cause_text;
    char *service_key; /* of the one service that an isolated host is for; otherwise NULL */

    ServiceRecord *services;
    ClientRecord *clients;
    Loan *lent;
    CallbackRecord *callbacks; /* unanswered, oldest first */
    CallbackRecord *unsent;    /* the first of them that its present link has not been given */
    uint64_t repeated;         /* the serial of the last that was unanswered when it last attached */
    size_t callbacks_in_flight;
    size_t bytes_in_flight;
    bool linked;         /* attached now */
    char *verified_name; /* a unique bus name known to be its user's */
    Timer timer;         /* the attach deadline, the running callback's, or the time to freeze */
    int cache_rank;
    Rank rank;
    int importance;
    bool freeze_due;
    bool frozen;
    struct {
        bool launch, kill, freeze;
        int importance, cpu;
    } ordered; /* what the effects table has been asked for */
    LIST_LINKS(ProcessRecord, all);
    LIST_LINKS(ProcessRecord, cached);
    LIST_LINKS(ProcessRecord, unsettled);
    LIST_LINKS(ProcessRecord, unranked);
    LIST_LINKS(ProcessRecord, lending);
    LIST_LINKS(ProcessRecord, ordering);
    LIST_LINKS(ProcessRecord, reranked);
    UT_hash_handle by_name, by_token, by_pid, by_attached_pid;
};

typedef enum CallbackKind {
    CALLBACK_CREATE,
    CALLBACK_START,
    CALLBACK_BIND,
    CALLBACK_REBIND,
    CALLBACK_UNBIND,
    CALLBACK_DESTROY,
    CALLBACK_KINDS,
} CallbackKind;

/* An unanswered callback. Its id is its serial. It may outlive the incarnation and binding that it names. */
struct CallbackRecord {
    Record record;
    ProcessRecord *process;
    CallbackKind kind;
    char *component;
    uint64_t incarnation;
    uint64_t binding;
    Intent *intent; /* NULL for create, destroy and a start with NO_INTENT */
    uint32_t start_id;
    uint32_t flags;
    uint64_t timeout;
    uint64_t job_id; /* if the start is a job */
    uint32_t attempt;
    uint32_t workers;

    LIST_LINKS(CallbackRecord, process);
};

typedef enum ServiceState {
    SERVICE_INACTIVE,   /* bound, but not needed */
    SERVICE_PENDING,    /* waits for its host, or for its predecessor's destroy */
    SERVICE_RUNNING,    /* create has been sent, and so has each start */
    SERVICE_RESTARTING, /* waits out the delay after a death */
    SERVICE_DESTROYING,
    SERVICE_STATES,
} ServiceState;

struct ServiceRecord {
    Record record;
    ServiceSpec spec;
    char *component; /* spec.component, with ":instance" if it has one */
    bool per_user;   /* an instance of an isolated service, which belongs to… */
    uint32_t owner;  /* …this uid */
    ServiceState state;
    ProcessRecord *process; /* while running or destroying, and perhaps while pending */
    uint64_t incarnation;   /* the number that the host knows it by, while running or destroying */
    uint64_t up_since;      /* when this incarnation's create returned, or 0 */
    bool has_run;           /* some incarnation's create returned */
    bool started;
    uint32_t started_by; /* the uid of the latest start */
    uint32_t last_start_id;
    StartMode mode;
    uint32_t deaths;        /* in a row */
    uint32_t create_deaths; /* those of them that are blamed on its first launch */
    uint64_t last_request;
    bool idle;
    uint64_t restart_at; /* each of these three is USEC_NEVER while it does not apply */
    uint64_t linger_until;
    uint64_t foreground_deadline;
    bool foreground;
    uint32_t notification_id;  /* 0 for none */
    Buffer notification;       /* opaque */
    uint32_t last_returned_id; /* the highest of a start that returned a mode */
    bool working;              /* its queue needs it */

    char *key;
    StartRecord *starts; /* that have not returned, in order */
    StartRecord *kept;   /* that returned REDELIVER_INTENT, in order, all before those */
    Starter *starters;
    JobRecord *jobs;            /* that it is running, oldest first */
    IntentBindRecord *bindings; /* by the intent's identity */
    Loan *loans;
    size_t connections;
    size_t auto_connections;
    bool doomed; /* by the daemon's shutdown */
    Timer timer;
    LIST_LINKS(ServiceRecord, process);
    LIST_LINKS(ServiceRecord, state);
    LIST_LINKS(ServiceRecord, unsettled);
    UT_hash_handle hh, by_incarnation;
};

struct StartRecord {
    Record record;
    ServiceRecord *service;
    uint32_t start_id;
    Intent *intent; /* NULL for a sticky restart's */
    bool foreground;
    bool kept;
    uint32_t attempts;     /* deliveries in a row that never returned */
    uint32_t redeliveries; /* deliveries that returned REDELIVER_INTENT */
    bool undone;           /* by a stop during the launch: it is delivered once, and nothing more is owed */

    LIST_LINKS(StartRecord, service);
};

/* How many starts or jobs of one uid wait for one service. */
struct Starter {
    uint32_t uid;
    uint64_t waiting;
    LIST_LINKS(Starter, service);
};

/* What the running incarnation has been told about an intent. */
typedef enum BindPhase {
    BIND_PHASE_UNASKED,
    BIND_PHASE_BOUND, /* bind or rebind was the last */
    BIND_PHASE_UNBINDING,
    BIND_PHASE_REBINDABLE, /* unbind returned true */
    BIND_PHASE_RETIRED,    /* unbind returned false */
    BIND_PHASES,
} BindPhase;

struct IntentBindRecord {
    Record record;
    ServiceRecord *service;
    Intent *intent;
    BindPhase phase;
    uint64_t number; /* that the host knows it by; 0 while unasked */
    char *bus_name;  /* with path, the endpoint that bind answered */
    char *path;
    bool published; /* the endpoint has been verified */

    AppBindRecord *apps;
    LIST_LINKS(IntentBindRecord, unsettled);
    LIST_LINKS(IntentBindRecord, unverified);
    UT_hash_handle hh, by_number;
};

/* One client's hold on one intent. Wholly derived. */
struct AppBindRecord {
    struct AppKey {
        IntentBindRecord *binding;
        ClientRecord *client;
    } key;
    ConnectionRecord *connections;
    LIST_LINKS(AppBindRecord, binding);
    UT_hash_handle hh;
};

/* One BindService call. */
struct ConnectionRecord {
    Record record;
    SlotRecord *slot;
    IntentBindRecord *binding;
    uint32_t flags;
    char *label;
    bool offered; /* its slot has been given this incarnation's endpoint */

    AppBindRecord *app;
    Loan *loan;
    LIST_LINKS(ConnectionRecord, app);
    LIST_LINKS(ConnectionRecord, slot);
};

typedef enum SlotState {
    SLOT_WAITING,
    SLOT_CONNECTED,
    SLOT_NULL,
    SLOT_DEAD, /* has no ConnectionRecords, and counts as one bind */
    SLOT_STATES,
} SlotState;

/* What a client's connection has been told about one component. */
struct SlotRecord {
    Record record;
    ClientRecord *client;
    char *name; /* the connection's */
    char *component;
    SlotState state;
    char *bus_name; /* these three while connected */
    char *path;
    uint64_t binding;
    char *reason; /* once dead */

    ServiceConnection *owner;
    Buffer key;
    ConnectionRecord *connections;
    LIST_LINKS(SlotRecord, owner);
    UT_hash_handle hh;
};

/* A connection name of one client. Wholly derived. */
struct ServiceConnection {
    char *name;
    SlotRecord *slots;
    UT_hash_handle hh;
};

/* A bus peer that has bound, or declared its importance. Lasts until it leaves the bus. */
struct ClientRecord {
    Record record;
    char *name;
    uint32_t uid;
    int32_t pid;
    ProcessRecord *process; /* if it is a host */
    uint32_t importance;    /* if it is not */
    uint64_t sequence;

    ServiceConnection *connections;
    uint64_t binds;
    LIST_LINKS(ClientRecord, process);
    UT_hash_handle hh;
};

/* The connections to one service that lend it the same importance, counted so that ranking skips them. */
struct Loan {
    ServiceRecord *service;
    ProcessRecord *lender; /* NULL for clients that are no hosts, and then… */
    int importance;        /* …this is theirs */
    uint32_t flags;
    size_t count; /* the fields before this one are the key */
    LIST_LINKS(Loan, service);
    LIST_LINKS(Loan, lender);
    UT_hash_handle hh;
};

typedef enum SignalKind {
    SIGNAL_CONNECTED,
    SIGNAL_DISCONNECTED,
    SIGNAL_DIED,
    SIGNAL_NULL,
    SIGNAL_KINDS,
} SignalKind;

/* A signal that is not known to have left the daemon. The next daemon would send it again. */
struct SignalRecord {
    Record record;
    SignalKind kind;
    char *client;
    uint64_t sequence;
    char *connection;
    char *component;
    char *bus_name;
    char *path;
    uint64_t binding;
    char *reason;

    LIST_LINKS(SignalRecord, outbox);
};

/* A host's exit, or a start that was given up. */
struct HistoryRecord {
    Record record;
    char *package;
    char *name;        /* of the process, or the start's component */
    uint32_t start_id; /* 0 for an exit */
    uint32_t uid;      /* the package's user, or who made the start */
    uint64_t time;
    char *reason;
    ExitCause cause; /* from here on, for an exit only */
    int32_t pid;
    int code; /* as in HostExit */
    int status;
    int importance;
    char *output;
    char *service_key; /* as in ProcessRecord */
    uint64_t job_id;   /* of either kind, if it is about a job */

    LIST_LINKS(HistoryRecord, package);
};

/* A package's latest history, oldest first. */
typedef struct History {
    char *package;
    HistoryRecord *exits;
    HistoryRecord *given_up;
    UT_hash_handle hh;
} History;

/* A service that has had its autostart since the boot. */
typedef struct AutostartRecord {
    Record record;
    char *component;

    UT_hash_handle hh;
} AutostartRecord;

typedef struct EpochRecord {
    Record record;
    uint64_t last_id;
    char *bus_id;
    uint64_t first_job_id; /* random; 0 until a job needs it */
} EpochRecord;
