#include "common/manifest/config.h"

#include <errno.h>
#include <syslog.h>

#include "common/manifest/keys.h"
#include "common/manifest/manifest.h"

#define CONFIG_BYTES (1 << 20)
#define MAX_UID (UINT32_MAX - 1)
#define NOBODY_UID 65534

static const char *const log_levels[] = {"error", "warning", "notice", "info", "debug", NULL};

static const char *node_absolute_path(Node node) {
    const char *path = node_line(node);

    if (path && path[0] != '/')
        node_fail_type(node, "an absolute path");
    return path;
}

static const Key limits_keys[] = {
    /* D-Bus carries no array above 64 MiB and no nesting beyond 64, of which a message uses some itself. */
    {"intent_bytes", "One intent", AS_BYTES(Config, core.limits.intent_bytes, 4 << 20, 1, 32 << 20)},
    {"intent_depth", "The nesting of one intent", AS_NUMBER(Config, core.limits.intent_depth, 16, 1, 32)},
    {"name_bytes", "The name of a connection or an instance, a label, or a job's key",
     AS_BYTES(Config, core.limits.name_bytes, 255, 1, 64 << 10)},
    {"waiting_starts", "The starts of one uid that wait for one service, not counting persistent jobs",
     AS_NUMBER(Config, core.limits.waiting_starts, 10000, 1, UINT32_MAX)},
    {"client_binds", "The binds of one client",
     AS_NUMBER(Config, core.limits.client_binds, 4096, 1, UINT32_MAX)},
    {"user_bytes", "The stored intents of one uid other than root",
     AS_BYTES(Config, core.limits.user_bytes, 64 << 20, 1, MAX_EXACT_NUMBER)},
    {"user_binds", "The binds of one uid other than root",
     AS_NUMBER(Config, core.limits.user_binds, 65536, 1, UINT32_MAX)},
    {"user_instances", "The isolated instances of one uid other than root",
     AS_NUMBER(Config, core.limits.user_instances, 64, 0, UINT32_MAX)},
    {"user_disk_bytes", "The persistent jobs of one uid other than root",
     AS_BYTES(Config, core.limits.user_disk_bytes, 256 << 20, 1, MAX_EXACT_NUMBER)},
    {"manifest_bytes", "One manifest. A larger one is not loaded.",
     AS_BYTES(Config, manifest_bytes, MANIFEST_BYTES_DEFAULT, 1, 1 << 30)},
    {0},
};

/* The default is just below systemd's dynamic users, and within the 65536 uids that a container has. */
static const Key isolated_uids_keys[] = {
    {"first", "The first uid", AS_NUMBER(Config, isolated_uid_first, 60706, 1000, MAX_UID), .required = true},
    {"count", "The number of uids", AS_NUMBER(Config, isolated_uid_count, 478, 1, 1 << 20), .required = true},
    {0},
};

static const Key pressure_keys[] = {
    {"enabled", "Trim and kill hosts when memory is short", AS_BOOL(Config, pressure, true)},
    {"file", "The PSI file to watch, such as a cgroup's `memory.pressure`",
     AS_STRING(Config, pressure_file, absolute_path), .absent = "the whole machine's"},
    {"stall_ms", "So much time stalled on memory within the window is pressure",
     AS_DURATION(Config, pressure_stall, 200, 1)},
    /* The range is what the kernel takes for a PSI trigger. read_config() makes microseconds of it. */
    {"window_ms", "The length of the window", AS_NUMBER(Config, pressure_window, 2000, 500, 10000)},
    {0},
};

/* Run tools/update-keys.py after changing a key. */
const Key config_keys[] = {
    {"log_level", "The least serious of the daemon's own lines to log. The hosts' output is always logged.",
     AS_CHOICE(Config, log_level, "level", log_levels), .min = LOG_ERR, .fallback = LOG_INFO},
    {"attach_timeout_ms", "How long a new host has to attach",
     AS_DURATION(Config, core.attach_timeout, 10000, 1)},
    {"shutdown_timeout_ms", "How long services have to go down after SIGTERM",
     AS_DURATION(Config, core.shutdown_timeout, 10000, 0)},
    {"idle_after_ms", "How long after its last request a service counts as idle, and so less important",
     AS_DURATION(Config, core.idle_after, 1800000, 0)},
    {"freeze_after_ms", "How long a host with no service in it runs before it is frozen",
     AS_DURATION(Config, core.freeze_after, 10000, 0), .infinity = true},
    {"cached_hosts", "The most hosts that are kept with no service in them",
     AS_NUMBER(Config, core.cached_hosts, 32, 0, UINT32_MAX)},
    {"exits_per_package", "The length of each package's exit history",
     AS_NUMBER(Config, core.exits_per_package, 16, 1, 1024)},
    {"finished_jobs", "The most jobs of one service that are kept in each final state",
     AS_NUMBER(Config, core.finished_jobs, 1000, 1, 1000000)},
    {"finished_jobs_ms", "How long a finished job is kept",
     AS_DURATION(Config, core.finished_jobs_time, 604800000, 1)},
    {"cgroups", "Give each host a cgroup. If false, hosts get process groups, and are not frozen.",
     AS_BOOL(Config, cgroups, true)},
    {"spares", "The children that each zygote keeps ready for a launch", AS_NUMBER(Config, spares, 2, 0, 64)},
    {"zygote_idle_ms", "How long a package's zygote, or a primed spare, stays unused",
     AS_DURATION(Config, zygote_idle, 1800000, 1)},
    {"isolated_uids", "The uids for isolated hosts. No account may have one.", AS_OBJECT(isolated_uids_keys)},
    {"pressure", "How memory pressure is detected", AS_OBJECT(pressure_keys)},
    {"limits", "What a caller or a package may ask for", AS_OBJECT(limits_keys)},
    {"$schema", "For editors. The daemon ignores it.", AS_CUSTOM(anything)},
    {0},
};

static void read_config(Node root, Config *config) {
    Node uids = node_member(&root, "isolated_uids"), pressure = node_member(&root, "pressure");

    *config = (Config){0};
    keys_read(root, config_keys, config);

    uint64_t first = config->isolated_uid_first, count = config->isolated_uid_count;
    if (first + count - 1 > MAX_UID)
        node_fail(uids, "the range goes past the last uid, %u", MAX_UID);
    if (first <= NOBODY_UID + 1 && first + count > NOBODY_UID)
        node_fail(uids, "the range must not include the reserved uids %d and %d", NOBODY_UID, NOBODY_UID + 1);

    config->pressure_window *= USEC_PER_MSEC;
    if (config->pressure_stall > config->pressure_window)
        node_fail(node_member(&pressure, "stall_ms"),
                  "is more than \"window_ms\", within which it is counted");
}

static void config_init(Config *config) {
    read_config((Node){.document = &(Document){0}}, config);
}

const CoreSettings *core_settings_default(void) {
    static Config config;

    config_init(&config);
    return &config.core;
}

int config_load(Config *config, const char *path, bool required, char **error) {
    _free_ char *message = NULL;
    struct stat status;
    Document document;
    FileText text;

    config_init(config);
    if (!path)
        return 0;

    int r = file_text_read(&text, path, CONFIG_BYTES, &message);
    if (r >= 0) {
        read_config(document_parse(&document, path, text.bytes, text.size), config);
        message = TAKE(document.error);
        r = message ? -EINVAL : 0;
        document_deinit(&document);
    }
    /* A dangling symlink was meant to be read. */
    bool absent = file_text_is_dev_null(&text) || (r == -ENOENT && !required && lstat(path, &status) < 0);
    file_text_deinit(&text);
    if (r >= 0 || absent)
        return 0;

    config_deinit(config);
    config_init(config);
    *error = TAKE(message);
    return r;
}

void config_deinit(Config *config) {
    keys_free(config_keys, config);
}
