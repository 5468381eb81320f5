#pragma once

/* One manifest, read and checked. Immutable once read; names of users and groups are already numbers. */

#include <sys/resource.h>
#include <sys/types.h>

#include "common/manifest/settings.h"

#define HOST_PATH_DEFAULT "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"

typedef struct Package Package;

typedef enum Runtime {
    RUNTIME_NATIVE,
    RUNTIME_PYTHON,
    RUNTIME_EXEC,
    RUNTIME_PROGRAM,
    RUNTIME_JOB,
    RUNTIME_UNIT,
} Runtime;

typedef enum DirectoryKind {
    DIRECTORY_STATE,
    DIRECTORY_CACHE,
    DIRECTORY_RUNTIME,
    DIRECTORY_KINDS,
} DirectoryKind;

typedef struct Account {
    char *name;
    char *home;
    uid_t uid;
    gid_t gid;
    gid_t *groups;
    size_t n_groups;
} Account;

/* A set of users, by uid or by group. */
typedef struct Audience {
    uid_t *users;
    size_t n_users;
    gid_t *groups;
    size_t n_groups;
} Audience;

typedef struct Permission {
    char *name;
    Audience holders;
    char *polkit; /* an action id, or NULL */
} Permission;

typedef struct Filter {
    char **actions;
    char **categories;
    char **schemes;
    char **types;
    int32_t priority;
} Filter;

typedef struct ResourceLimit {
    int resource; /* RLIMIT_… */
    struct rlimit value;
} ResourceLimit;

/* Each field is the manifest key of its name. */
typedef struct Confinement {
    uint64_t capabilities; /* a bit for each CAP_… */
    bool no_new_privileges;
    ResourceLimit *rlimits;
    size_t n_rlimits;
    uint64_t memory_max; /* bytes for each host; 0 for no limit */
    uint64_t tasks_max;  /* 0 for no limit */
    bool private_tmp;
    bool read_only_system;
    char **writable_paths; /* exceptions to read_only_system */
    bool private_network;
    bool fresh_exec;
} Confinement;

typedef struct ListenInfo {
    char *address; /* both as socket_address_parse() takes them */
    char *to;
    uint32_t max_connections;
    uint32_t proxy_protocol; /* its version, or 0 */
} ListenInfo;

typedef struct ServiceInfo {
    Package *package;
    ServiceSpec spec;
    char *name;
    char *label;
    char *icon;       /* or NULL */
    char *permission; /* or NULL */
    bool enabled;
    bool exported;
    bool autostart;
    Filter *filters;
    size_t n_filters;
    ListenInfo *listen;
    size_t n_listen;
} ServiceInfo;

struct Package {
    unsigned refs;
    char *name;
    char *file;      /* as found in a package directory */
    char *directory; /* the folder that really holds it */
    Account account; /* on the session bus, the daemon's own */

    Runtime runtime;
    char *library;      /* native: absolute */
    char *module;       /* python: imported with directory first on the path */
    char **command;     /* the others: command[0] is absolute, or a name to find on PATH */
    char **environment; /* "NAME=value" */
    char **preload;     /* native: absolute, or a name for the dynamic loader; python: modules */
    bool preload_at_boot;
    char *environment_file;
    char *directories[DIRECTORY_KINDS]; /* each a single name, or NULL */

    /* program and unit only */
    char *unit;
    char *ready;       /* "exec", "notify" or "bus_name" */
    char *bus_name;    /* or NULL */
    char *object_path; /* of the endpoint; by default made from bus_name */
    uint64_t stop_timeout;
    uint32_t stop_signal; /* an index for stop_signal_number() */
    uint64_t watchdog;    /* 0 for none */

    Confinement confinement;
    Audience notification_audience; /* besides root and the package's user; empty means nobody else */
    Permission *permissions;
    size_t n_permissions;
    char **uses_permissions;
    ServiceInfo *services;
    size_t n_services;
};

Package *package_ref(Package *package);
Package *package_unref(Package *package); /* accepts and returns NULL */

/* "CAP_CHOWN" and so on, for a bit that a Confinement can have. */
const char *capability_name(unsigned bit);

int stop_signal_number(uint32_t index);

bool audience_includes(const Audience *audience, uid_t uid, const gid_t *groups, size_t n_groups);
