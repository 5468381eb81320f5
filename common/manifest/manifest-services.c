/* The "services" of a manifest. */

#include <sys/param.h>
#include <uthash.h>

#include "common/manifest/manifest-reader.h"

/* A host keeps its program's stop timeout itself. This is for the host to kill what is left, and to answer.
 */
#define STOP_MARGIN (20 * USEC_PER_SEC)

/* Whichever of the two delays is written overrides the default of the other. */
static void reconcile_delays(Node restart, ServiceSpec *spec) {
    Node max_delay = node_member(&restart, "max_delay_ms");

    if (!max_delay.present)
        spec->restart_max_delay = MAX(spec->restart_delay, spec->restart_max_delay);
    if (node_member(&restart, "delay_ms").present && spec->restart_delay > spec->restart_max_delay)
        node_fail(max_delay, "is less than \"delay_ms\"");
    spec->restart_delay = MIN(spec->restart_delay, spec->restart_max_delay);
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

    if (runtime == RUNTIME_PROGRAM || runtime == RUNTIME_JOB || runtime == RUNTIME_UNIT)
        node_fail(node_member(node, "isolated"),
                  "an isolated service is reached only through a direct channel, which a \"%s\" cannot serve",
                  runtime_name(runtime));
    if (service->autostart)
        node_fail(node_member(node, "autostart"), "an isolated service is only bound, never started");
}

static void read_work(Node node, const Package *package, ServiceSpec *spec) {
    WorkSpec *work = &spec->work;

    work->enabled = node.present || package->runtime == RUNTIME_JOB;
    work->stop_timeout = package->stop_timeout;
    if (work->workers > 1 && work->ordered && node_member(&node, "ordered").present)
        node_fail(node_member(&node, "ordered"), "jobs cannot keep their order with more than one worker");
    work->ordered &= work->workers == 1;
    if (node.present && spec->isolated)
        node_fail(node, "an isolated service is only bound, never started, so it can have no jobs");
}

/* Services of the job runtime that say nothing about their work run one job at a time in each process. */
static void share_turns(const Node *services, Package *package) {
    struct Taker {
        ServiceSpec *spec;
        UT_hash_handle hh;
    } *table = NULL, *earlier;
    _free_ struct Taker *takers = xcalloc(package->n_services, sizeof(*takers));

    NODE_EACH(item, services) {
        ServiceSpec *spec = takers[item.index].spec = &package->services[item.index].spec;

        if (node_member(&item, "work").present)
            continue;
        HASH_FIND_STR(table, spec->process, earlier);
        if (earlier)
            earlier->spec->work.takes_turns = spec->work.takes_turns = true;
        else
            HASH_ADD_KEYPTR(hh, table, spec->process, strlen(spec->process), &takers[item.index]);
    }
    HASH_CLEAR(hh, table);
}

static void read_service(Node node, ServiceInfo *service) {
    const Package *package = service->package;
    ServiceSpec *spec = &service->spec;

    keys_read(node, service_keys, service);
    check_keys_suit_runtime(&node, service_keys, package->runtime);
    if (!service->name)
        return;

    if (!service->label)
        service->label = xstrdup(service->name);

    Node timeout = node_member(&node, "timeout_ms");
    spec->component = xasprintf("%s/%s", package->name, service->name);
    spec->package = xstrdup(package->name);
    spec->process = read_process(node_member(&node, "process"), package->name);
    spec->uid = package->account.uid;
    read_work(node_member(&node, "work"), package, spec);
    spec->start_timeout = spec->work.enabled && !timeout.present ? USEC_NEVER : spec->timeout;
    if (package->runtime == RUNTIME_PROGRAM || package->runtime == RUNTIME_UNIT)
        spec->destroy_timeout = package->stop_timeout + STOP_MARGIN;
    reconcile_delays(node_member(&node, "restart"), spec);
    if (spec->isolated)
        check_isolated(&node, service);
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
        check_listen(reader, node_member(&item, "listen"), service);
    }
    if (!node_failed(node))
        check_clashes(&node, package);
    if (!node_failed(node) && package->runtime == RUNTIME_JOB)
        share_turns(&node, package);
}
