/* The "services" of a manifest. */

#include <sys/param.h>

#include "common/manifest/filter.h"
#include "common/manifest/manifest-reader.h"

#define TIMEOUT_DEFAULT (20 * USEC_PER_SEC)
#define FOREGROUND_TIMEOUT_DEFAULT (10 * USEC_PER_SEC)
#define RESTART_DELAY_DEFAULT (100 * USEC_PER_MSEC)
#define RESTART_MAX_DELAY_DEFAULT (60 * USEC_PER_SEC)
#define RESTART_RESET_DEFAULT (60 * USEC_PER_SEC)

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

static void read_filter(Node node, Filter *filter) {
    static const char *const keys[] = {"actions", "categories", "schemes", "types", "priority", NULL};

    node_object(node, keys);
    filter->actions = node_strings(node_member(&node, "actions"), node_line);
    filter->categories = node_strings(node_member(&node, "categories"), node_line);
    filter->schemes = node_strings(node_member(&node, "schemes"), node_scheme);
    filter->types = node_strings(node_member(&node, "types"), node_mime_type);
    filter->priority = node_signed(node_member(&node, "priority"), 0);
}

static void read_restart(Node node, ServiceSpec *spec) {
    static const char *const keys[] = {"delay_ms", "max_delay_ms", "reset_ms", "limit", NULL};
    Node delay = node_member(&node, "delay_ms"), max_delay = node_member(&node, "max_delay_ms");

    node_object(node, keys);
    spec->restart_delay = node_duration(delay, 0, RESTART_DELAY_DEFAULT);
    spec->restart_max_delay =
        node_duration(max_delay, 0, MAX(spec->restart_delay, RESTART_MAX_DELAY_DEFAULT));
    if (delay.present && spec->restart_delay > spec->restart_max_delay)
        node_fail(max_delay, "is less than \"delay_ms\"");
    spec->restart_delay = MIN(spec->restart_delay, spec->restart_max_delay);
    spec->restart_reset = node_duration(node_member(&node, "reset_ms"), 0, RESTART_RESET_DEFAULT);
    spec->restart_limit = (uint32_t)node_number(node_member(&node, "limit"), 1, UINT32_MAX, 0);
}

/* No package's name has a colon, so these cannot be the name of another package's process. */
static char *read_process(Node node, const char *package) {
    const char *name = node_line(node);
    size_t length = strlen(package);

    if (!name || streq(name, package))
        return xstrdup(package);
    if (strncmp(name, package, length) == 0 && name[length] == ':')
        name += length;

    if (name[0] == ':')
        check_name(node, name + 1, PROCESS_SUFFIX_BYTES);
    else
        node_fail(node,
                  "\"%s\" could be another package's process; write \":name\" for one of this package's own",
                  name);
    return xasprintf("%s%s", package, name);
}

static void check_isolated(const Node *node, const ServiceInfo *service) {
    Runtime runtime = service->package->runtime;

    if (runtime == RUNTIME_PROGRAM || runtime == RUNTIME_JOB)
        node_fail(node_member(node, "isolated"),
                  "an isolated service is reached only through a direct channel, which a \"%s\" cannot serve",
                  runtime_name(runtime));
    if (service->autostart)
        node_fail(node_member(node, "autostart"), "an isolated service is only bound, never started");
}

static void read_service(Node node, ServiceInfo *service) {
    static const char *const keys[] = {"name",
                                       "label",
                                       "icon",
                                       "enabled",
                                       "exported",
                                       "permission",
                                       "process",
                                       "isolated",
                                       "autostart",
                                       "filters",
                                       "linger_ms",
                                       "timeout_ms",
                                       "foreground_timeout_ms",
                                       "restart",
                                       NULL};
    const Package *package = service->package;
    ServiceSpec *spec = &service->spec;

    node_object(node, keys);
    service->name = xstrdup(node_name(node_required(node_member(&node, "name")), SERVICE_NAME_BYTES));
    if (!service->name)
        return;

    service->label = xstrdup(node_line(node_member(&node, "label")) ?: service->name);
    service->icon = xstrdup(node_line(node_member(&node, "icon")));
    service->permission = xstrdup(node_name(node_member(&node, "permission"), PERMISSION_NAME_BYTES));
    service->enabled = node_bool(node_member(&node, "enabled"), true);
    service->exported = node_bool(node_member(&node, "exported"), false);
    service->autostart = node_bool(node_member(&node, "autostart"), false);

    Node timeout = node_member(&node, "timeout_ms");
    spec->component = xasprintf("%s/%s", package->name, service->name);
    spec->package = xstrdup(package->name);
    spec->process = read_process(node_member(&node, "process"), package->name);
    spec->uid = package->account.uid;
    spec->isolated = node_bool(node_member(&node, "isolated"), false);
    spec->linger = node_duration(node_member(&node, "linger_ms"), 0, 0);
    spec->timeout = node_deadline(timeout, 1, TIMEOUT_DEFAULT);
    spec->start_timeout = package->runtime == RUNTIME_JOB && !timeout.present ? USEC_NEVER : spec->timeout;
    spec->foreground_timeout =
        node_duration(node_member(&node, "foreground_timeout_ms"), 1, FOREGROUND_TIMEOUT_DEFAULT);
    read_restart(node_member(&node, "restart"), spec);
    if (spec->isolated)
        check_isolated(&node, service);

    Node filters = node_member(&node, "filters");
    if (node_array(filters)) {
        service->filters = xcalloc(node_length(filters), sizeof(Filter));
        NODE_EACH(item, &filters)
            read_filter(item, &service->filters[service->n_filters++]);
    }
}

/* Fails the key of the service at that place in the array. */
static void fail_service(const Node *services, size_t index, const char *key, const char *message,
                         const char *subject) {
    NODE_EACH(item, services)
        if (item.index == index)
            node_fail(node_member(&item, key), "%s \"%s\"", message, subject);
}

static int by_place(const ServiceInfo *a, const ServiceInfo *b) {
    return (a > b) - (a < b);
}

static int by_name(const void *left, const void *right) {
    const ServiceInfo *a = *(ServiceInfo *const *)left, *b = *(ServiceInfo *const *)right;

    return strcmp(a->name, b->name) ?: by_place(a, b);
}

static int by_process(const void *left, const void *right) {
    const ServiceInfo *a = *(ServiceInfo *const *)left, *b = *(ServiceInfo *const *)right;

    return strcmp(a->spec.process, b->spec.process) ?: by_place(a, b);
}

static void check_clashes(const Node *node, const Package *package) {
    _free_ const ServiceInfo **sorted = xcalloc(package->n_services, sizeof(*sorted));

    for (size_t i = 0; i < package->n_services; i++)
        sorted[i] = &package->services[i];

    qsort(sorted, package->n_services, sizeof(*sorted), by_name);
    for (size_t i = 1; i < package->n_services; i++)
        if (streq(sorted[i - 1]->name, sorted[i]->name))
            fail_service(node, (size_t)(sorted[i] - package->services), "name",
                         "an earlier service is already called", sorted[i]->name);

    /* With the default name nobody has asked to share, and each isolated instance gets its own process. */
    qsort(sorted, package->n_services, sizeof(*sorted), by_process);
    for (size_t i = 1; i < package->n_services; i++) {
        const ServiceInfo *a = sorted[i - 1], *b = sorted[i];

        if ((a->spec.isolated || b->spec.isolated) && streq(a->spec.process, b->spec.process) &&
            !streq(a->spec.process, package->name))
            fail_service(node, (size_t)((b->spec.isolated ? b : a) - package->services), "process",
                         "an isolated service cannot share a process, and this is also that of",
                         (b->spec.isolated ? a : b)->name);
    }
}

void read_services(Reader *reader) {
    Node node = node_required(node_member(&reader->root, "services"));
    Package *package = reader->package;
    bool may_foreground = strv_contains(package->uses_permissions, FOREGROUND_PERMISSION);

    if (!node_array(node))
        return;

    package->services = xcalloc(node_length(node), sizeof(ServiceInfo));
    NODE_EACH(item, &node) {
        ServiceInfo *service = &package->services[package->n_services++];

        service->package = package;
        service->spec.may_foreground = may_foreground;
        read_service(item, service);
    }
    if (!node_failed(node))
        check_clashes(&node, package);
}
