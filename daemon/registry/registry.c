#include "daemon/registry/registry.h"

#include "common/manifest/manifest.h"
#include "daemon/registry/scan.h"

/* Names never change after loading, so a sorted array serves, at three words an entry. */
typedef struct Entry {
    const char *name;
    const void *item;
    size_t package; /* its place among the packages */
} Entry;

typedef struct Index {
    Entry *entries;
    size_t count;
} Index;

struct Registry {
    Scan scan;
    Index services, permissions;
};

static int by_entry_name(const void *a, const void *b) {
    return strcmp(((const Entry *)a)->name, ((const Entry *)b)->name);
}

static int by_entry_name_and_package(const void *left, const void *right) {
    const Entry *a = left, *b = right;

    return by_entry_name(a, b) ?: (a->package > b->package) - (a->package < b->package);
}

static const void *index_find(const Index *index, const char *name) {
    const Entry *entry =
        bsearch(&(Entry){.name = name}, index->entries, index->count, sizeof(Entry), by_entry_name);

    return entry ? entry->item : NULL;
}

static void index_packages(Registry *registry) {
    Index *services = &registry->services, *permissions = &registry->permissions;
    const Scan *scan = &registry->scan;
    size_t n_services = 0, n_permissions = 0;

    for (size_t i = 0; i < scan->n_packages; i++) {
        n_services += scan->packages[i]->n_services;
        n_permissions += scan->packages[i]->n_permissions;
    }
    *services = (Index){xreallocarray(services->entries, n_services, sizeof(Entry)), 0};
    *permissions = (Index){xreallocarray(permissions->entries, n_permissions, sizeof(Entry)), 0};

    for (size_t i = 0; i < scan->n_packages; i++) {
        const Package *package = scan->packages[i];

        for (size_t j = 0; j < package->n_services; j++)
            services->entries[services->count++] =
                (Entry){package->services[j].spec.component, &package->services[j], i};
        for (size_t j = 0; j < package->n_permissions; j++)
            permissions->entries[permissions->count++] =
                (Entry){package->permissions[j].name, &package->permissions[j], i};
    }
    qsort(services->entries, services->count, sizeof(Entry), by_entry_name);
    qsort(permissions->entries, permissions->count, sizeof(Entry), by_entry_name_and_package);
}

/*
 * Both "a" and "a.b" may name a permission "a.b.USE". If both do, it is the second's, which sorts later, and
 * the first is left out. Returns whether any was.
 */
static bool drop_trespassers(Registry *registry) {
    const Index *index = &registry->permissions;
    Scan *scan = &registry->scan;
    _free_ bool *dropped = xcalloc(scan->n_packages, sizeof(bool));
    size_t before = scan->n_packages;

    for (size_t i = 1; i < index->count; i++) {
        const Entry *outer = &index->entries[i - 1], *inner = &index->entries[i];
        if (!streq(outer->name, inner->name) || dropped[outer->package])
            continue;

        const char *file = scan->packages[outer->package]->file;
        _free_ char *message =
            xasprintf("%s: permissions: \"%s\" belongs to the package %s, which defines it too", file,
                      outer->name, scan->packages[inner->package]->name);
        problems_add(&scan->problems, file, message);
        dropped[outer->package] = true;
    }

    scan->n_packages = 0;
    for (size_t i = 0; i < before; i++)
        if (dropped[i])
            package_unref(scan->packages[i]);
        else
            scan->packages[scan->n_packages++] = scan->packages[i];
    return scan->n_packages < before;
}

static bool warn_if_undefined(Registry *registry, const Package *package, const char *user,
                              const char *name) {
    if (!name || registry_permission(registry, name))
        return false;

    _free_ char *message = xasprintf("%s: %s: no package defines the permission \"%s\", so nobody holds it",
                                     package->file, user, name);
    problems_add(&registry->scan.warnings, package->file, message);
    return true;
}

/* Once for each of the two keys, however many services repeat the mistake. */
static void check_permissions_exist(Registry *registry, const Package *package) {
    for (size_t i = 0; i < package->n_services; i++)
        if (warn_if_undefined(registry, package, package->services[i].name, package->services[i].permission))
            break;
    STRV_EACH(name, package->uses_permissions)
        if (!streq(*name, FOREGROUND_PERMISSION) &&
            warn_if_undefined(registry, package, "uses_permissions", *name))
            break;
}

static int by_file(const void *left, const void *right) {
    const Problem *a = left, *b = right;

    return strcmp(a->file, b->file) ?: strcmp(a->message, b->message);
}

static void problems_sort(Problems *problems) {
    if (problems->count > 0)
        qsort(problems->items, problems->count, sizeof(Problem), by_file);
}

Registry *registry_load(char *const *directories, bool system, uint64_t manifest_bytes) {
    Registry *registry = NEW(Registry);
    Scan *scan = &registry->scan;

    *scan = scan_directories(directories, system, manifest_bytes);
    index_packages(registry);
    if (drop_trespassers(registry))
        index_packages(registry);

    for (size_t i = 0; i < scan->n_packages; i++)
        check_permissions_exist(registry, scan->packages[i]);
    problems_sort(&scan->problems);
    problems_sort(&scan->warnings);
    return registry;
}

Registry *registry_free(Registry *registry) {
    if (!registry)
        return NULL;

    for (size_t i = 0; i < registry->scan.n_packages; i++)
        package_unref(registry->scan.packages[i]);
    free(registry->scan.packages);
    problems_deinit(&registry->scan.problems);
    problems_deinit(&registry->scan.warnings);
    free(registry->services.entries);
    free(registry->permissions.entries);
    free(registry);
    return NULL;
}

Package *const *registry_packages(const Registry *registry, size_t *count) {
    *count = registry->scan.n_packages;
    return registry->scan.packages;
}

const Problem *registry_problems(const Registry *registry, size_t *count) {
    *count = registry->scan.problems.count;
    return registry->scan.problems.items;
}

const Problem *registry_warnings(const Registry *registry, size_t *count) {
    *count = registry->scan.warnings.count;
    return registry->scan.warnings.items;
}

static int name_against_package(const void *name, const void *package) {
    return strcmp(name, (*(Package *const *)package)->name);
}

Package *registry_package(const Registry *registry, const char *name) {
    Package **found = bsearch(name, registry->scan.packages, registry->scan.n_packages, sizeof(Package *),
                              name_against_package);

    return found ? *found : NULL;
}

const ServiceInfo *registry_service(const Registry *registry, const char *component) {
    return index_find(&registry->services, component);
}

const Permission *registry_permission(const Registry *registry, const char *name) {
    return index_find(&registry->permissions, name);
}

static size_t match_package(const Package *package, const IntentQuery *query, Match *matches) {
    size_t count = 0;

    for (size_t i = 0; i < package->n_services; i++) {
        const ServiceInfo *service = &package->services[i];
        const Filter *best = NULL;

        for (size_t j = 0; j < service->n_filters; j++) {
            const Filter *filter = &service->filters[j];
            if ((!best || filter->priority > best->priority) && filter_matches(filter, query))
                best = filter;
        }
        if (best)
            matches[count++] = (Match){service, best->priority};
    }
    return count;
}

static int by_rank(const void *left, const void *right) {
    const Match *a = left, *b = right;

    if (a->priority != b->priority)
        return a->priority > b->priority ? -1 : 1;
    if (a->service->package != b->service->package)
        return strcmp(a->service->package->name, b->service->package->name);
    return (a->service > b->service) - (a->service < b->service);
}

Match *registry_match(const Registry *registry, const Package *package, const IntentQuery *query,
                      size_t *count) {
    Match *matches =
        xreallocarray(NULL, package ? package->n_services : registry->services.count, sizeof(Match));

    *count = package ? match_package(package, query, matches) : 0;
    for (size_t i = 0; !package && i < registry->scan.n_packages; i++)
        *count += match_package(registry->scan.packages[i], query, matches + *count);
    qsort(matches, *count, sizeof(Match), by_rank);
    return matches;
}
