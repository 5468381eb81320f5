/* Every key of a manifest. Run tools/update-keys.py after changing one. */

#include <systemd/sd-bus.h>

#include "common/manifest/filter.h"
#include "common/manifest/manifest-reader.h"

#define MAX_TASKS 4194304 /* the kernel's PID_MAX_LIMIT */
#define FOR(runtime) (1U << RUNTIME_##runtime)

static const char *node_scheme(Node node) {
    const char *scheme = node_line(node);

    if (scheme && scheme[uri_scheme_length(scheme)])
        node_fail_type(node, "a URI scheme alone, such as \"https\"");
    return scheme;
}

static const char *node_mime_type(Node node) {
    const char *type = node_line(node);

    if (type && !mime_pattern_is_valid(type))
        node_fail_type(node, "a MIME type such as \"audio/ogg\", \"audio/*\" or \"*/*\"");
    return type;
}

static const char *node_service_name(Node node) {
    return node_name(node, SERVICE_NAME_BYTES);
}

static const char *node_permission(Node node) {
    return node_name(node, PERMISSION_NAME_BYTES);
}

/* A name with no dot is under no package, so only the daemon could define it. */
static const char *node_used_permission(Node node) {
    static const char *const built_in[] = {FOREGROUND_PERMISSION, NULL};
    const char *name = node_permission(node);

    if (name && !strchr(name, '.'))
        node_choice(node, "built-in permission", built_in, 0);
    return name;
}

static const char *node_bus_name(Node node) {
    const char *name = node_line(node);

    if (name && (name[0] == ':' || sd_bus_service_name_is_valid(name) <= 0))
        node_fail_type(node, "a well-known bus name such as \"org.example.Daemon\"");
    return name;
}

static const char *node_object_path(Node node) {
    const char *path = node_line(node);

    if (path && sd_bus_object_path_is_valid(path) <= 0)
        node_fail_type(node, "an object path such as \"/org/example/Daemon\"");
    return path;
}

static const Key filter_keys[] = {
    {"actions", "The actions that it accepts", AS_STRINGS(Filter, actions, line)},
    {"categories", "The categories that it accepts", AS_STRINGS(Filter, categories, line)},
    {"schemes", "The URI schemes that it accepts in an intent's data", AS_STRINGS(Filter, schemes, scheme)},
    {"types", "The MIME types that it accepts, such as `audio/*`", AS_STRINGS(Filter, types, mime_type)},
    {"priority", "The highest wins", AS_NUMBER(Filter, priority, 0, INT32_MIN, INT32_MAX)},
    {0},
};

static const Key restart_keys[] = {
    {"delay_ms", "The wait after a first death. Each further death multiplies it by 4.",
     AS_DURATION(ServiceInfo, spec.restart_delay, 100, 0)},
    {"max_delay_ms", "The longest wait. The default rises to `delay_ms` if that is more.",
     AS_DURATION(ServiceInfo, spec.restart_max_delay, 60000, 0)},
    {"reset_ms", "After living this long, the wait starts over",
     AS_DURATION(ServiceInfo, spec.restart_reset, 60000, 0)},
    {"limit", "Give up after so many deaths in a row",
     AS_NUMBER(ServiceInfo, spec.restart_limit, 0, 1, UINT32_MAX)},
    {0},
};

const char *const condition_names[] = {
    [CONDITION_NETWORK] = "network",
    [CONDITION_UNMETERED_NETWORK] = "unmetered_network",
    [CONDITION_MAINS_POWER] = "mains_power",
    NULL,
};

static const Key work_keys[] = {
    {"attempts", "How often a job is tried before it has failed",
     AS_NUMBER(ServiceInfo, spec.work.attempts, 3, 1, INT32_MAX), .infinity = true},
    {"workers", "How many jobs run at once", AS_NUMBER(ServiceInfo, spec.work.workers, 1, 1, 256)},
    {"ordered",
     "A job that waits for its next attempt holds up the jobs behind it. It needs a single worker.",
     AS_BOOL(ServiceInfo, spec.work.ordered, true), .absent = "true with one worker"},
    {"persistent", "Jobs are kept on the disk, and so outlive a reboot",
     AS_BOOL(ServiceInfo, spec.work.persistent, false)},
    {"requires", "What a job waits for, and is stopped without",
     AS_CHOICES(ServiceInfo, spec.work.conditions, "condition", condition_names)},
    {0},
};

static const Key listen_keys[] = {
    {"address", "Where clients connect: `127.0.0.1:6379`, `[::1]:6379` or a Unix socket's path",
     AS_STRING(ListenInfo, address, socket_address), .required = true},
    {"to", "Where the service itself listens, in the same forms", AS_STRING(ListenInfo, to, socket_address),
     .required = true},
    {"max_connections", "How many are relayed at once. Further clients wait.",
     AS_NUMBER(ListenInfo, max_connections, 1024, 1, 1000000)},
    {"proxy_protocol", "Tell the service each client's address, in this version of the PROXY protocol",
     AS_NUMBER(ListenInfo, proxy_protocol, 0, 1, 2)},
    {0},
};

const Key service_keys[] = {
    {"name", "With the package, it makes the component: `org.example.printer/Queue`",
     AS_STRING(ServiceInfo, name, service_name), .required = true},
    {"label", "For listings and notifications", AS_STRING(ServiceInfo, label, line), .absent = "the name"},
    {"icon", "An icon's name or absolute path, for the same", AS_STRING(ServiceInfo, icon, line)},
    {"enabled", "A disabled service cannot be started or bound", AS_BOOL(ServiceInfo, enabled, true)},
    {"exported", "Other users may start, stop and bind it", AS_BOOL(ServiceInfo, exported, false)},
    {"permission", "Other users must also hold this", AS_STRING(ServiceInfo, permission, permission)},
    {"process", "`:name`, short for `package:name`. Services with the same process share a host.",
     AS_CUSTOM(process), .absent = "the package's name"},
    {"isolated", "Each instance gets a process and a throwaway uid",
     AS_BOOL(ServiceInfo, spec.isolated, false)},
    {"autostart", "Start it with an empty intent once per boot, or when its package is added",
     AS_BOOL(ServiceInfo, autostart, false)},
    {"filters", "The intents that resolve to it", AS_OBJECTS(ServiceInfo, filters, filter_keys)},
    {"listen", "Addresses at which a connection brings it up and holds it",
     AS_OBJECTS(ServiceInfo, listen, listen_keys),
     .runtimes = FOR(NATIVE) | FOR(PYTHON) | FOR(EXEC) | FOR(PROGRAM) | FOR(UNIT)},
    {"linger_ms", "How long it stays after its last AUTO_CREATE connection",
     AS_DURATION(ServiceInfo, spec.linger, 0, 0)},
    {"timeout_ms",
     "The deadline of one callback, and of one attempt at a job. A job has none unless this is set.",
     AS_DURATION(ServiceInfo, spec.timeout, 20000, 1), .infinity = true},
    {"foreground_timeout_ms", "The deadline for StartForeground after a foreground start",
     AS_DURATION(ServiceInfo, spec.foreground_timeout, 10000, 1)},
    {"restart", "The wait after its host's death, or after a job's failed attempt", AS_OBJECT(restart_keys)},
    {"work", "Makes each start a job, and says how jobs are run", AS_OBJECT(work_keys),
     .runtimes = FOR(NATIVE) | FOR(PYTHON) | FOR(EXEC) | FOR(JOB)},
    {0},
};

const Key audience_keys[] = {
    {"users", "These users see them", AS_CUSTOM(accounts)},
    {"groups", "The members of these groups see them", AS_CUSTOM(accounts)},
    {0},
};

const Key permission_keys[] = {
    {"users", "These users hold it", AS_CUSTOM(accounts)},
    {"groups", "The members of these groups hold it", AS_CUSTOM(accounts)},
    {"polkit", "Anyone else whom polkit authorises for this action id holds it",
     AS_STRING(Permission, polkit, permission)},
    {0},
};

const Key package_keys[] = {
    {"package", "Its name, such as `org.example.music`", AS_CUSTOM(package_name), .required = true},
    {"user", "The account that its hosts run as, with that account's groups. A session daemon ignores it.",
     AS_CUSTOM(account), .absent = "required on the system bus"},
    {"services", "Its services. There may be none.", AS_CUSTOM(objects), .keys = service_keys,
     .required = true},
    {"permissions", "The permissions that it defines", AS_CUSTOM(named_objects), .keys = permission_keys},
    {"uses_permissions", "The permissions that its hosts hold",
     AS_STRINGS(Package, uses_permissions, used_permission)},
    {"notification_audience", "Who sees its notifications, besides root and its own user", AS_CUSTOM(object),
     .keys = audience_keys, .absent = "nobody"},

    {"runtime", "How a host runs the package", AS_CHOICE(Package, runtime, "runtime", runtime_names),
     .fallback = RUNTIME_NATIVE, .section = "runtime"},
    {"library", "The shared object to load", AS_CUSTOM(line), .runtimes = FOR(NATIVE), .required = true},
    {"module", "The module to import", AS_STRING(Package, module, module), .runtimes = FOR(PYTHON),
     .required = true},
    {"command", "The program and its arguments, which no shell reads", AS_CUSTOM(command),
     .runtimes = FOR(EXEC) | FOR(PROGRAM) | FOR(JOB), .required = true},
    {"unit", "The systemd service that runs while it is needed", AS_STRING(Package, unit, unit),
     .runtimes = FOR(UNIT), .required = true},
    {"environment", "Variables that are added to the hosts' environment", AS_CUSTOM(environment)},
    {"environment_file", "A file of further variables, which the package's user need not be able to read",
     AS_CUSTOM(line)},
    {"state_directory", "A directory of its own in `/var/lib`, named in `$STATE_DIRECTORY`",
     AS_STRING(Package, directories[DIRECTORY_STATE], directory)},
    {"cache_directory", "A directory of its own in `/var/cache`, named in `$CACHE_DIRECTORY`",
     AS_STRING(Package, directories[DIRECTORY_CACHE], directory)},
    {"runtime_directory", "A directory of its own in `/run`, named in `$RUNTIME_DIRECTORY`",
     AS_STRING(Package, directories[DIRECTORY_RUNTIME], directory)},
    {"preload", "Libraries or modules that a zygote of the package's own loads once", AS_CUSTOM(lines),
     .runtimes = FOR(NATIVE) | FOR(PYTHON)},
    {"preload_at_boot", "Start that zygote with the daemon, and not at first need",
     AS_BOOL(Package, preload_at_boot, false), .runtimes = FOR(NATIVE) | FOR(PYTHON)},
    {"ready", "When the service counts as created", AS_CUSTOM(choice), .choices = ready_names,
     .runtimes = FOR(PROGRAM), .absent = "`bus_name` if that key is set, else `exec`"},
    {"bus_name", "The well-known name that the program takes. Clients get it as their endpoint.",
     AS_STRING(Package, bus_name, bus_name), .runtimes = FOR(PROGRAM) | FOR(UNIT)},
    {"object_path", "The endpoint's path", AS_STRING(Package, object_path, object_path),
     .runtimes = FOR(PROGRAM) | FOR(UNIT), .absent = "`/org/example/Name` for `org.example.Name`"},
    {"stop_timeout_ms", "How long a program or a job has to stop before it is killed",
     AS_DURATION(Package, stop_timeout, 5000, 0)},
    {"stop_signal", "What all of a program's processes get when it is to stop",
     AS_CHOICE(Package, stop_signal, "signal", stop_signal_names), .runtimes = FOR(PROGRAM)},
    {"watchdog_ms", "A program that is ready and sends no `WATCHDOG=1` for this long is aborted",
     AS_DURATION(Package, watchdog, 0, 1), .runtimes = FOR(PROGRAM)},

    {"capabilities", "The capabilities that hosts keep, such as `CAP_NET_BIND_SERVICE`",
     AS_CHOICES(Package, confinement.capabilities, "capability", capability_names), .section = "confinement"},
    {"no_new_privileges", "Setuid programs and file capabilities grant nothing",
     AS_BOOL(Package, confinement.no_new_privileges, true)},
    {"rlimits", "The resource limits of setrlimit(2)", AS_CUSTOM(rlimits), .choices = rlimit_names,
     .absent = "the daemon's, with 1024 open files"},
    {"memory_max", "The memory of each host. It needs cgroup2's memory controller.",
     AS_BYTES(Package, confinement.memory_max, 0, 4096, MAX_EXACT_NUMBER)},
    {"tasks_max", "The processes and threads of each host. It needs the pids controller.",
     AS_NUMBER(Package, confinement.tasks_max, 0, 1, MAX_TASKS)},
    {"private_tmp", "Each host has its own `/tmp` and `/var/tmp`",
     AS_BOOL(Package, confinement.private_tmp, false)},
    {"read_only_system", "Everything is read-only but `/dev`, `/proc` and a private `/tmp`",
     AS_BOOL(Package, confinement.read_only_system, false)},
    {"writable_paths", "More exceptions to `read_only_system`. They must exist.", AS_CUSTOM(lines)},
    {"private_network", "Each host has no network but a loopback device of its own",
     AS_BOOL(Package, confinement.private_network, false)},
    {"fresh_exec", "Each host is executed anew, so that it does not share the zygote's address layout",
     AS_BOOL(Package, confinement.fresh_exec, false)},
    {"$schema", "For editors. The daemon ignores it.", AS_CUSTOM(anything)},
    {0},
};
