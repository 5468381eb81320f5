#include "common/manifest/config.h"

#include <errno.h>
#include <syslog.h>

#include "common/manifest/manifest.h"
#include "common/manifest/values.h"

#define CONFIG_BYTES (1 << 20)
#define MAX_COUNT UINT32_MAX
#define MAX_SPARES 64
#define MAX_UID (UINT32_MAX - 1)
#define NOBODY_UID 65534

/* D-Bus carries no array above 64 MiB and no nesting beyond 64, of which a message uses some itself. */
#define MAX_INTENT_BYTES (32 << 20)
#define MAX_INTENT_DEPTH 32

/* What the kernel takes for a PSI trigger. */
#define MIN_WINDOW_MS 500
#define MAX_WINDOW_MS 10000

static const Config defaults = {
    .manifest_bytes = MANIFEST_BYTES_DEFAULT,
    .log_level = LOG_INFO,
    .cgroups = true,
    .spares = 2,
    .zygote_idle = USEC_PER_SEC * 30 * 60,
    /* Just below systemd's dynamic users, and within the 65536 uids that a container has. */
    .isolated_uid_first = 60706,
    .isolated_uid_count = 478,
    .pressure = true,
    .pressure_stall = 200 * USEC_PER_MSEC,
    .pressure_window = 2 * USEC_PER_SEC,
};

static void read_count(const Node *object, const char *key, uint64_t min, uint64_t max, uint64_t *field) {
    *field = node_number(node_member(object, key), min, max, *field);
}

static void read_size(const Node *object, const char *key, uint64_t min, uint64_t max, uint64_t *field) {
    *field = node_bytes(node_member(object, key), min, max, *field);
}

static void read_limits(Node node, Config *config) {
    static const char *const keys[] = {
        "intent_bytes", "intent_depth", "name_bytes",     "waiting_starts", "client_binds",
        "user_bytes",   "user_binds",   "user_instances", "manifest_bytes", NULL};
    Limits *limits = &config->core.limits;

    node_object(node, keys);
    read_size(&node, "intent_bytes", 1, MAX_INTENT_BYTES, &limits->intent_bytes);
    read_count(&node, "intent_depth", 1, MAX_INTENT_DEPTH, &limits->intent_depth);
    read_size(&node, "name_bytes", 1, 64 << 10, &limits->name_bytes);
    read_count(&node, "waiting_starts", 1, MAX_COUNT, &limits->waiting_starts);
    read_count(&node, "client_binds", 1, MAX_COUNT, &limits->client_binds);
    read_size(&node, "user_bytes", 1, MAX_EXACT_NUMBER, &limits->user_bytes);
    read_count(&node, "user_binds", 1, MAX_COUNT, &limits->user_binds);
    read_count(&node, "user_instances", 0, MAX_COUNT, &limits->user_instances);
    read_size(&node, "manifest_bytes", 1, 1 << 30, &config->manifest_bytes);
}

static void read_isolated_uids(Node node, Config *config) {
    static const char *const keys[] = {"first", "count", NULL};

    if (!node_object(node, keys))
        return;

    uint64_t first = node_number(node_required(node_member(&node, "first")), 1000, MAX_UID, 0);
    uint64_t count = node_number(node_required(node_member(&node, "count")), 1, 1 << 20, 0);
    if (first + count - 1 > MAX_UID)
        node_fail(node, "the range goes past the last uid, %u", MAX_UID);
    if (first <= NOBODY_UID + 1 && first + count > NOBODY_UID)
        node_fail(node, "the range must not include the reserved uids %d and %d", NOBODY_UID, NOBODY_UID + 1);
    config->isolated_uid_first = (uid_t)first;
    config->isolated_uid_count = count;
}

static void read_pressure(Node node, Config *config) {
    static const char *const keys[] = {"enabled", "file", "stall_ms", "window_ms", NULL};
    Node file = node_member(&node, "file"), stall = node_member(&node, "stall_ms");
    uint64_t window_ms = config->pressure_window / USEC_PER_MSEC;

    node_object(node, keys);
    config->pressure = node_bool(node_member(&node, "enabled"), config->pressure);
    config->pressure_file = xstrdup(node_line(file));
    if (config->pressure_file && config->pressure_file[0] != '/')
        node_fail_type(file, "an absolute path");

    read_count(&node, "window_ms", MIN_WINDOW_MS, MAX_WINDOW_MS, &window_ms);
    config->pressure_window = window_ms * USEC_PER_MSEC;
    config->pressure_stall = node_duration(stall, 1, config->pressure_stall);
    if (config->pressure_stall > config->pressure_window)
        node_fail(stall, "is more than \"window_ms\", within which it is counted");
}

static int read_log_level(Node node, int fallback) {
    static const char *const names[] = {"error", "warning", "notice", "info", "debug", NULL};

    return LOG_ERR + node_choice(node, "level", names, fallback - LOG_ERR);
}

static void read_config(Node root, Config *config) {
    static const char *const keys[] = {"log_level",
                                       "attach_timeout_ms",
                                       "shutdown_timeout_ms",
                                       "idle_after_ms",
                                       "freeze_after_ms",
                                       "cached_hosts",
                                       "exits_per_package",
                                       "cgroups",
                                       "spares",
                                       "zygote_idle_ms",
                                       "isolated_uids",
                                       "pressure",
                                       "limits",
                                       "$schema",
                                       NULL};
    CoreSettings *core = &config->core;

    node_object(root, keys);
    config->log_level = read_log_level(node_member(&root, "log_level"), config->log_level);
    core->attach_timeout = node_duration(node_member(&root, "attach_timeout_ms"), 1, core->attach_timeout);
    core->shutdown_timeout =
        node_duration(node_member(&root, "shutdown_timeout_ms"), 0, core->shutdown_timeout);
    core->idle_after = node_duration(node_member(&root, "idle_after_ms"), 0, core->idle_after);
    core->freeze_after = node_deadline(node_member(&root, "freeze_after_ms"), 0, core->freeze_after);
    read_count(&root, "cached_hosts", 0, MAX_COUNT, &core->cached_hosts);
    read_count(&root, "exits_per_package", 1, 1024, &core->exits_per_package);
    config->cgroups = node_bool(node_member(&root, "cgroups"), config->cgroups);
    read_count(&root, "spares", 0, MAX_SPARES, &config->spares);
    config->zygote_idle = node_duration(node_member(&root, "zygote_idle_ms"), 1, config->zygote_idle);
    read_isolated_uids(node_member(&root, "isolated_uids"), config);
    read_pressure(node_member(&root, "pressure"), config);
    read_limits(node_member(&root, "limits"), config);
}

static void config_init(Config *config) {
    *config = defaults;
    config->core = CORE_SETTINGS_DEFAULT;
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
    free(TAKE(config->pressure_file));
}
