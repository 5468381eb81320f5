/* What the manifests, and an administrator's overrides, mean for the records. */

#include <unistd.h>

#include "daemon/bus/notification-methods.h"
#include "daemon/bus/operator/operator.h"
#include "daemon/core/jobs.h"
#include "daemon/listen/listen.h"
#include "daemon/log.h"
#include "daemon/manager.h"

bool manager_service_enabled(const Manager *manager, const ServiceInfo *service) {
    Override override = overrides_get(manager->overrides, service->spec.component);

    return override == OVERRIDE_NONE ? service->enabled : override == OVERRIDE_ENABLED;
}

/* A file that cannot be read does not say whose it is, and a typing error must not cost any starts. */
bool manager_service_is_gone(const Manager *manager, const char *component) {
    _free_ char *package = text_clip(component, strcspn(component, "/"));
    size_t problems;

    if (registry_package(manager->registry, package))
        return !registry_service(manager->registry, component);
    registry_problems(manager->registry, &problems);
    return problems == 0 || strv_contains(manager->removed, package);
}

static bool has_problem(const Registry *registry, const char *file) {
    size_t count;
    const Problem *problems = registry_problems(registry, &count);

    /* The file of the same name in another directory may have taken its place. */
    for (size_t i = 0; i < count; i++)
        if (streq(basename(problems[i].file), basename(file)))
            return true;
    return false;
}

static void note_removals(Manager *manager, const Registry *next) {
    Buffer removed = {};
    size_t count = 0;
    Package *const *packages = manager->registry ? registry_packages(manager->registry, &count) : NULL;

    STRV_EACH(name, manager->removed)
        if (!registry_package(next, *name))
            buffer_put(&removed, &(char *){xstrdup(*name)}, sizeof(char *));
    for (size_t i = 0; i < count; i++)
        if (!registry_package(next, packages[i]->name) && !has_problem(next, packages[i]->file))
            buffer_put(&removed, &(char *){xstrdup(packages[i]->name)}, sizeof(char *));
    buffer_put(&removed, &(char *){NULL}, sizeof(char *));

    strv_free(manager->removed);
    manager->removed = (char **)removed.data;
}

void manager_autostart(Manager *manager) {
    Core *core = manager_core(manager);
    size_t count;

    /* A package that is back after its removal starts again; one that was merely unreadable does not. */
    TABLE_EACH(done, core->autostarts)
        if (manager_service_is_gone(manager, done->component))
            core_autostart_forget(core, done->component);

    Package *const *packages = registry_packages(manager->registry, &count);
    for (size_t i = 0; i < count; i++)
        for (size_t j = 0; j < packages[i]->n_services; j++) {
            const ServiceInfo *service = &packages[i]->services[j];
            Refusal refusal;

            if (service->autostart && manager_service_enabled(manager, service) &&
                !core_autostart(core, &service->spec, geteuid(), &(IntentData){}, &refusal))
                log_about(LOG_WARNING, &(LogSubject){packages[i]->name, service->spec.component, NULL},
                          "%s was not started: %s", service->spec.component, refusal.text);
        }
}

void manager_apply_enabled(Manager *manager, const ServiceInfo *service) {
    listeners_update(manager->listeners);
    if (manager_service_enabled(manager, service)) {
        core_refresh_queues(manager_core(manager));
        manager_autostart(manager);
    } else {
        core_autostart_forget(manager_core(manager), service->spec.component);
    }
}

void manager_adopt_registry(Manager *manager, Registry *registry) {
    size_t count;
    const Problem *problems = registry_problems(registry, &count);

    for (size_t i = 0; i < count; i++)
        log_error("%s", problems[i].message);
    problems = registry_warnings(registry, &count);
    for (size_t i = 0; i < count; i++)
        log_warning("%s", problems[i].message);
    registry_packages(registry, &count);
    log_info("Read %zu package%s", count, count == 1 ? "" : "s");

    note_removals(manager, registry);
    launcher_set_packages(manager->launcher, registry);
    registry_free(manager->registry);
    manager->registry = registry;
    manager_prepare_jobs(manager);
    listeners_update(manager->listeners);
}

void manager_set_registry(Manager *manager, Registry *registry) {
    operator_on_registry(manager->bus->op, registry);
    manager_adopt_registry(manager, registry);
    core_packages_reloaded(manager_core(manager));
    notifications_packages_reloaded(manager->bus);
    manager_autostart(manager);
    manager_flush(manager);
}
