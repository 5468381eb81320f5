#include "daemon/process/launch-message.h"

#include <unistd.h>

#include "common/manifest/package-runtime.h"
#include "common/protocol/zygote.h"

#define ISOLATED_USER "activityd-isolated"

/* For a process name in ps; see the zygote's title.c. */
#define TITLE_ROOM 600

static void inherit(Strings *environment, const char *name) {
    const char *value = getenv(name);

    if (value)
        xstrings_addf(environment, "%s=%s", name, value);
}

static void inherit_sanitizer_options(Strings *environment) {
#ifdef SANITIZED
    inherit(environment, "ASAN_OPTIONS");
    inherit(environment, "LSAN_OPTIONS");
    inherit(environment, "UBSAN_OPTIONS");
#endif
}

char **first_zygote_environment(void) {
    Strings environment = {0};

    xstrings_addf(&environment, "ACTIVITYD_TITLE=%*s", TITLE_ROOM, "");
    inherit_sanitizer_options(&environment);
    return environment.items;
}

static const struct {
    const char *variable, *system, *session_variable, *in_home;
} directory_kinds[DIRECTORY_KINDS] = {
    [DIRECTORY_STATE] = {"STATE_DIRECTORY", "/var/lib", "XDG_STATE_HOME", ".local/state"},
    [DIRECTORY_CACHE] = {"CACHE_DIRECTORY", "/var/cache", "XDG_CACHE_HOME", ".cache"},
    [DIRECTORY_RUNTIME] = {"RUNTIME_DIRECTORY", "/run", "XDG_RUNTIME_DIR", ".cache/run"},
};

char *package_directory(const LauncherSettings *settings, const Package *package, DirectoryKind kind) {
    const char *name = package->directories[kind], *home = getenv("HOME");
    const char *base =
        settings->system ? directory_kinds[kind].system : getenv(directory_kinds[kind].session_variable);

    if (!name)
        return NULL;
    if (base && base[0] == '/')
        return xasprintf("%s/%s", base, name);
    return xasprintf("%s/%s/%s", home && home[0] == '/' ? home : package->account.home ?: "",
                     directory_kinds[kind].in_home, name);
}

/* An isolated host has another uid each time, and is trusted with nothing of the package's. */
static void list_directories(Strings *paths, Strings *environment, const LauncherSettings *settings,
                             const LaunchRequest *launch) {
    for (DirectoryKind kind = 0; kind < DIRECTORY_KINDS && !launch->isolated; kind++) {
        _free_ char *path = package_directory(settings, launch->package, kind);

        if (!path)
            continue;
        xstrings_add(paths, path);
        xstrings_addf(environment, "%s=%s", directory_kinds[kind].variable, path);
    }
}

/* Later entries win, so the manifest can change the first few only. */
static void list_environment(Strings *environment, const LauncherSettings *settings,
                             const LaunchRequest *launch, bool priming) {
    const Package *package = launch->package;
    const char *user = launch->isolated ? ISOLATED_USER : package->account.name;
    const char *home = launch->isolated ? NULL : package->account.home;

    xstrings_addf(environment, "PATH=" HOST_PATH_DEFAULT);
    xstrings_addf(environment, "HOME=%s", home ?: "/");
    if (user) {
        xstrings_addf(environment, "USER=%s", user);
        xstrings_addf(environment, "LOGNAME=%s", user);
    }
    if (!settings->system && !launch->isolated)
        inherit(environment, "XDG_RUNTIME_DIR");
    inherit_sanitizer_options(environment);

    STRV_EACH(variable, package->environment)
        xstrings_add(environment, *variable);

    if (settings->bus_address && !launch->isolated)
        xstrings_addf(environment, "DBUS_%s_BUS_ADDRESS=%s", settings->system ? "SYSTEM" : "SESSION",
                      settings->bus_address);
    xstrings_addf(environment, "ACTIVITYD_BUS=%s",
                  launch->isolated   ? "none"
                  : settings->system ? "system"
                                     : "session");
    if (launch->token)
        xstrings_addf(environment, "ACTIVITYD_HOST_ADDRESS=%s", settings->host_address);
    if (priming)
        return;

    package_runtime_variables(package, environment);
    if (package->unit)
        xstrings_addf(environment, RUNTIME_UNIT_CLAIM "=%s/" UNIT_CLAIMS "/%s", settings->runtime_dir,
                      package->unit);
    xstrings_addf(environment, "ACTIVITYD_PACKAGE=%s", package->name);
    if (launch->token)
        xstrings_addf(environment, "ACTIVITYD_HOST_TOKEN=%s", launch->token);
}

static void need(Strings *paths, const char *path) {
    if (path && path[0] == '/')
        xstrings_add(paths, path);
}

/* The folder too, if it can be had: a bus that restarts makes a new socket. */
static void need_bus_socket(Strings *paths, const char *address) {
    const char *value = address ? strstr(address, "path=/") : NULL;
    if (!value)
        return;

    _free_ char *path = xstrdup(value + strlen("path="));
    char *end = path;
    for (const char *next = path; *next && *next != ',' && *next != ';'; next++) {
        if (next[0] == '%' && next[1] && next[2]) {
            *end++ = (char)strtol((char[]){next[1], next[2], '\0'}, NULL, 16);
            next += 2;
        } else {
            *end++ = *next;
        }
    }
    *end = '\0';

    char *slash = strrchr(path, '/');
    if (streq(path, "/tmp") || slash == path)
        return;
    *slash = '\0';
    if (streq(path, "/tmp") || streq(path, "/var/tmp"))
        *slash = '/';
    need(paths, path);
}

static void list_needed_paths(Strings *paths, const LauncherSettings *settings, const LaunchRequest *launch) {
    const Package *package = launch->package;

    xstrings_addf(paths, "%s/" PKGLIBDIR_TO_PREFIX, settings->pkglibdir);
    need(paths, settings->runtime_dir);
    need(paths, package->directory);
    need(paths, package->library);
    if (package->command)
        need(paths, package->command[0]);
    STRV_EACH(library, package->preload)
        need(paths, *library);
    if (!launch->isolated)
        need_bus_socket(paths, settings->bus_address);
}

static uint32_t request_flags(const LaunchRequest *launch) {
    const Confinement *confinement = &launch->package->confinement;
    bool execs_anyway = launch->package->runtime == RUNTIME_EXEC;

    return (launch->token ? 0 : REQUEST_ZYGOTE) | (launch->for_bind ? REQUEST_FOR_BIND : 0) |
           (confinement->no_new_privileges || launch->isolated ? REQUEST_NO_NEW_PRIVILEGES : 0) |
           (confinement->private_network || (launch->isolated && !launch->relay) ? REQUEST_PRIVATE_NETWORK
                                                                                 : 0) |
           (confinement->private_tmp ? REQUEST_PRIVATE_TMP : 0) |
           (confinement->read_only_system ? REQUEST_READ_ONLY_SYSTEM : 0) |
           (confinement->fresh_exec && !execs_anyway ? REQUEST_FRESH_EXEC : 0);
}

void *launch_message_encode(const LauncherSettings *settings, const LaunchRequest *launch, uid_t uid,
                            bool priming, size_t *size) {
    const Package *package = launch->package;
    const Confinement *confinement = &package->confinement;
    const char *module = package_runtime_module(package);
    _cleanup_(strings_clear) Strings environment = {0}, needed = {0}, directories = {0}, writable = {0};
    bool has_groups = !package->unit && (!launch->isolated || launch->relay);
    _free_ char *zygote = xasprintf("%s/" ZYGOTE_NAME, settings->pkglibdir);
    _free_ char *module_path = module ? xasprintf("%s/%s", settings->pkglibdir, module) : NULL;
    _free_ ZygoteRequestLimit *limits = xcalloc(confinement->n_rlimits + 1, sizeof(ZygoteRequestLimit));

    list_environment(&environment, settings, launch, priming);
    list_directories(&directories, &environment, settings, launch);
    STRV_EACH(path, confinement->writable_paths)
        xstrings_add(&writable, *path);
    STRV_EACH(path, directories.items)
        xstrings_add(&writable, *path);
    if (confinement->private_tmp)
        list_needed_paths(&needed, settings, launch);
    for (size_t i = 0; i < confinement->n_rlimits; i++) {
        const ResourceLimit *limit = &confinement->rlimits[i];
        limits[i] = (ZygoteRequestLimit){limit->resource, limit->value.rlim_cur, limit->value.rlim_max};
    }

    ZygoteRequest request = {
        .flags = request_flags(launch) | (priming ? REQUEST_PRIME : 0),
        .uid = uid,
        .gid = launch->isolated ? uid
               : package->unit  ? getegid()
                                : package->account.gid,
        .capabilities = launch->isolated ? 0 : confinement->capabilities,
        .groups = package->account.groups,
        .n_groups = has_groups ? package->account.n_groups : 0,
        .limits = limits,
        .n_limits = confinement->n_rlimits,
        .title = SPARE_NAME,
        .zygote = zygote,
        .environment = environment.items,
        .writable_paths = writable.items,
        .directories = directories.items,
        .environment_file = launch->isolated ? NULL : package->environment_file,
        .needed_paths = needed.items,
        .spec.directory = "/",
    };
    if (!priming) {
        request.title = launch->process;
        request.library = package->library;
        request.runtime_module = module_path;
        request.spec = package_runtime_spec(package);
    }
    return zygote_request_encode(&request, size);
}

/* A bus address can name a program, which sd-bus would then run in the spare. */
static bool chooses_bus(const Package *package) {
    STRV_EACH(variable, package->environment)
        if (strncmp(*variable, "DBUS_", strlen("DBUS_")) == 0)
            return true;
    return false;
}

/* These are seen to at each launch, by a spare that is still root. */
static bool needs_providing(const Package *package) {
    for (DirectoryKind kind = 0; kind < DIRECTORY_KINDS; kind++)
        if (package->directories[kind])
            return true;
    return package->environment_file;
}

/* A mount namespace that was made ahead of need would lack what has been mounted or created since. */
bool priming_for_launch(const LauncherSettings *settings, const LaunchRequest *launch, Priming *ret) {
    const uint32_t allowed = REQUEST_NO_NEW_PRIVILEGES | REQUEST_FOR_BIND;

    if (launch->package->runtime != RUNTIME_NATIVE || (request_flags(launch) & ~allowed) ||
        chooses_bus(launch->package) || needs_providing(launch->package))
        return false;
    ret->uid = launch->package->account.uid;
    ret->message = launch_message_encode(settings, launch, ret->uid, true, &ret->size);
    return true;
}
