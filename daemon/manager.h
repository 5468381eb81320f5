#pragma once

/*
 * The daemon's parts, and the steps around each event that changes the core:
 *
 *   core_…(manager_core(manager), …);
 *   manager_flush(manager);    or, in a method,    return manager_reply(manager, call, "types", …);
 */

#include <systemd/sd-bus.h>
#include <systemd/sd-event.h>

#include "common/manifest/config.h"
#include "daemon/core/core.h"
#include "daemon/options.h"
#include "daemon/process/launcher.h"
#include "daemon/state/overrides.h"
#include "daemon/state/store.h"

typedef struct Bus Bus;
typedef struct Conditions Conditions;
typedef struct HostSocket HostSocket;
typedef struct JobStore JobStore;
typedef struct Listeners Listeners;
typedef struct LowMemory LowMemory;
typedef struct Reloader Reloader;
typedef struct WeightedUnit WeightedUnit;

typedef struct Manager {
    const Options *options;
    const Config *config;
    sd_event *event;
    int runtime_dir;
    int lock;

    Registry *registry;
    char **removed; /* the packages whose files this daemon has seen go */
    Reloader *reloader;
    Core *core;
    Store *store;
    Overrides *overrides;
    JobStore *jobs;         /* NULL until a package has persistent jobs */
    Conditions *conditions; /* NULL until a job requires one */
    LauncherSettings launcher_settings;
    Launcher *launcher;
    Listeners *listeners;
    WeightedUnit *weighted_units;
    LowMemory *low_memory;
    HostSocket *hosts;
    Bus *bus;

    sd_event_source *timer;
    sd_event_source *confirmer; /* on while the bus has signals of ours queued */
    bool announcing;            /* until then, and again before a re-execution, signals stay in the outbox */
    bool save_failed;
    bool reexecute;
} Manager;

/* Logs why it fails. The daemon serves once the loop runs. */
int manager_new(const Options *options, const Config *config, Manager **ret);
Manager *manager_free(Manager *manager);

/* The core, with its time set to now. */
Core *manager_core(Manager *manager);
void manager_flush(Manager *manager);

/* Commits, replies, announces. */
int manager_reply(Manager *manager, sd_bus_message *call, const char *types, ...);

/* The halves of manager_flush(), for a reply that depends on the first. */
int manager_commit(Manager *manager);
void manager_announce(Manager *manager);

/* The daemon owns its bus name, for the first time or again. */
void manager_on_bus(Manager *manager);

void manager_shut_down(Manager *manager);
/* On a failure other than -ESHUTDOWN, *error says why; the caller frees it. */
int manager_reexecute(Manager *manager, char **error);

/* manager-packages.c */
bool manager_service_enabled(const Manager *manager, const ServiceInfo *service);

/* After an override has changed: gives the service its autostart now, or when it is next enabled. */
void manager_apply_enabled(Manager *manager, const ServiceInfo *service);

/* Whether no manifest declares it any more, as against one that may be unreadable for now. */
bool manager_service_is_gone(const Manager *manager, const char *component);

void manager_autostart(Manager *manager);

/* Each takes over a newly read registry: the first, and one after a reload. */
void manager_adopt_registry(Manager *manager, Registry *registry);
void manager_set_registry(Manager *manager, Registry *registry);

/* manager-jobs.c. For each new registry: sets up what its jobs need, and no more. */
void manager_prepare_jobs(Manager *manager);

/* effects.c */
extern const CoreEffects manager_effects;
extern const LauncherCallbacks manager_launcher_callbacks;
