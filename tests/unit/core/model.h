#pragma once

/*
 * The world around the core in the property test. It knows what it asked for and what the effects told it,
 * and from that alone what must be true. model-hosts.c watches callbacks, model-starts.c the fate of each
 * start, model-clients.c the signals; test-core-random.c picks the steps.
 */

#include "common/base/alloc.h"
#include "daemon/core/core.h"
#include "tests/unit/core/journal.h"
#include "tests/unit/core/random.h"

enum {
    SHARED_SERVICES = 5,
    SERVICES = SHARED_SERVICES + 2, /* and an isolated instance for each of two users */
    INTENTS = 3,
    HOSTS = 16,
    OUTSIDERS = 3,
    CLIENTS = OUTSIDERS + HOSTS, /* the rest are the hosts */
    CONNECTIONS = 2,
    FIRST_USER = 1000,
    HOST_USER = 2000,
};

/* An accepted start that is still owed something. */
typedef struct Job {
    uint64_t number; /* its intent's content; 0 for a sticky restart's */
    uint32_t id;
    bool stopped;  /* during a launch, so it is still to be delivered */
    bool released; /* stopped, and on its way to an instance, whose death undoes it */
    uint64_t seen; /* the last instance that was given it */
    unsigned returns;
    unsigned crashes; /* in a row, of hosts that are known to have been running it */
    LIST_LINKS(struct Job, service);
} Job;

typedef struct Service {
    ServiceSpec spec;
    const char *instance;
    const char *component;
    int manifest_error;

    uint64_t record;         /* the id that events give it */
    uint64_t first_instance; /* instances numbered up to this are gone, or a predecessor's */
    bool started;
    StartMode mode; /* the last that was returned */
    uint32_t last_id;
    uint32_t returned_id; /* the highest whose callback returned a mode */
    uint32_t stopped_at;  /* the last id at the last stop */
    Job *jobs;
    uint64_t foreground_due; /* no deadline can pass before this */
    uint64_t linger_until;   /* nor does it linger beyond this */
    bool held;               /* by an AUTO_CREATE connection, at the last check */
    bool gave_up;            /* a start, in this step */
    bool excused;            /* something in this step may end AUTO_CREATE connections */
} Service;

typedef enum Told {
    TOLD_BIND,
    TOLD_UNBIND,
    TOLD_REBIND_WANTED,
    TOLD_NOTHING_MORE
} Told;

typedef struct Endpoint {
    uint64_t number;
    Told told;
    bool answered;
    bool failed;
    bool unverified;
    uint32_t admitted; /* a bit for each client */
} Endpoint;

typedef struct Instance {
    uint64_t number; /* 0 for none */
    Service *service;
    bool destroyed; /* it has been told so */
    bool failed;    /* to be created */
    uint32_t last_id;
    uint32_t returned_id;
    Endpoint endpoints[INTENTS];
    LIST_LINKS(struct Instance, host);
} Instance;

typedef struct Call {
    uint64_t serial;
    CallbackKind kind;
    Instance *instance;
    uint64_t binding;
    unsigned intent;
    uint32_t start_id;
    LIST_LINKS(struct Call, host);
} Call;

typedef struct Host {
    uint64_t id; /* 0 for none */
    char name[32];
    int32_t pid;
    bool linked, killed, frozen;
    uint64_t newest;   /* the highest serial that it has seen */
    uint64_t received; /* the same on its present link */
    Call *calls;
    Instance *instances;
} Host;

typedef struct Hold {
    uint32_t intents; /* a bit for each that is bound */
    bool automatic;
    SlotState state;
    uint64_t binding;
} Hold;

typedef struct Client {
    char name[32]; /* empty while it is not on the bus */
    uint64_t sequence;
    bool bound[CONNECTIONS];
    Hold holds[CONNECTIONS][SERVICES];
} Client;

typedef struct World {
    Core *core;
    CoreSettings settings;
    Journal journal;
    uint64_t now;
    uint64_t counter; /* for pids, tokens and jobs */
    unsigned names;   /* given out by this bus */
    unsigned buses;
    uint64_t bus_changed_at; /* bindings numbered up to this were forgotten */
    bool deaf;               /* the daemon is about to be killed, and its orders go nowhere */
    bool lost;               /* before it has saved, so nothing that it does has happened */
    bool stopping;

    Service services[SERVICES];
    Host hosts[HOSTS];
    Client clients[CLIENTS];
} World;

extern World world;

/* model-hosts.c */
void on_launch(void *userdata, const ProcessRecord *process);
void on_kill(void *userdata, const ProcessRecord *process);
void on_freeze(void *userdata, const ProcessRecord *process, bool frozen);
void on_callback(void *userdata, const CallbackRecord *callback);
void on_admit(void *userdata, const ProcessRecord *process, const Admission *admission);
void on_verify(void *userdata, const IntentBindRecord *binding);
Instance *instance_of(const Service *service);
Endpoint *endpoint_of(uint64_t number, Instance **owner);
bool host_advance(Host *host, bool faults);
void host_detach(Host *host);
void host_forget(Host *host);
void host_end(Host *host, const HostExit *exit);

/* model-starts.c */
Service *service_named(const char *component);
void on_event(void *userdata, const Event *event);
void service_start(Service *service, bool foreground);
void service_stopped(Service *service, bool launching);
void service_ended(Service *service);
void instance_stop_self(Host *host, Instance *instance);
void instance_lost(const Instance *instance, const Call *running);
void start_received(Instance *instance, const CallbackRecord *callback);
void start_returning(const Instance *instance, uint32_t id, StartMode mode);
void check_starts(Service *service);

/* model-clients.c */
void on_signal(void *userdata, const SignalRecord *signal);
Client *client_named(const char *name);
void client_bind(Client *client);
void client_unbind(Client *client);
void client_declare_importance(Client *client);
void client_leave(Client *client);
bool service_is_held(const Service *service);
void check_clients(void);
void check_bindings_at_rest(const Service *service);
