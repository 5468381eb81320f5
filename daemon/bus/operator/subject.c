#include "daemon/bus/operator/subject.h"

#include <inttypes.h>

#include "common/protocol/names.h"
#include "daemon/core/jobs.h"

/* One that is being destroyed counts until it has a successor. */
static const ServiceRecord *record_by_key(const Core *core, const char *key) {
    ServiceRecord *record;

    HASH_FIND_STR(core->services, key, record);
    if (!record)
        HASH_FIND_STR(core->destroying, key, record);
    return record;
}

Subject subject_of_record(const Manager *manager, const ServiceRecord *record) {
    return (Subject){registry_service(manager->registry, record->spec.component), record};
}

bool subject_find(const Manager *manager, const char *name, uid_t uid, Subject *ret) {
    _free_ char *own = strchr(name, ':') && !strchr(name, '@') ? xasprintf("%s@%u", name, uid) : NULL;
    const ServiceRecord *record = record_by_key(manager->core, own ?: name);

    *ret = record ? subject_of_record(manager, record)
                  : (Subject){.info = registry_service(manager->registry, name)};
    return ret->info || ret->record;
}

bool subject_at(const Manager *manager, const char *path, Subject *ret) {
    const ServiceRecord *record =
        record_find(manager->core, path_number(INSTANCE_PATH, path), RECORD_SERVICE);
    _free_ char *name = NULL;

    if (record) {
        *ret = subject_of_record(manager, record);
        return record->per_user;
    }
    return sd_bus_path_decode(path, SERVICE_PATH, &name) > 0 && !strchr(name, ':') &&
           subject_find(manager, name, 0, ret);
}

void subjects_visit(const Manager *manager, bool (*visit)(const Subject *subject, void *userdata),
                    void *userdata) {
    const Core *core = manager->core;
    const ServiceRecord *const tables[] = {core->services, core->destroying};
    size_t count;

    Package *const *packages = registry_packages(manager->registry, &count);
    for (size_t i = 0; i < count; i++)
        for (size_t j = 0; j < packages[i]->n_services; j++) {
            const ServiceInfo *info = &packages[i]->services[j];
            if (!visit(&(Subject){info, record_by_key(core, info->spec.component)}, userdata))
                return;
        }

    for (size_t i = 0; i < ELEMENTS(tables); i++)
        TABLE_EACH(record, tables[i]) {
            Subject subject = subject_of_record(manager, record);
            bool apart = (record->per_user || !subject.info) && record_by_key(core, record->key) == record;
            if (apart && !visit(&subject, userdata))
                return;
        }
}

const ServiceSpec *subject_spec(const Subject *subject) {
    return subject->record ? &subject->record->spec : &subject->info->spec;
}

const char *subject_component(const Subject *subject) {
    return subject->record ? subject->record->component : subject->info->spec.component;
}

const char *subject_state(const Subject *subject) {
    return service_state_name(subject->record ? subject->record->state : SERVICE_INACTIVE);
}

bool subject_enabled(const Manager *manager, const Subject *subject) {
    return subject->info && manager_service_enabled(manager, subject->info);
}

bool subject_started(const Manager *manager, const Subject *subject) {
    const QueueRecord *queue = core_find_queue(manager->core, subject_component(subject));

    return (subject->record && subject->record->started) ||
           queue_count_waiting(queue) + queue_count_running(queue) > 0;
}

const ProcessRecord *subject_host(const Subject *subject) {
    return subject->record && subject->record->incarnation ? subject->record->process : NULL;
}

char *service_path(const char *component) {
    char *path;

    if (sd_bus_path_encode(SERVICE_PATH, component, &path) < 0)
        abort();
    return path;
}

char *numbered_path(const char *prefix, uint64_t id) {
    return xasprintf("%s/%" PRIu64, prefix, id);
}

char *subject_path(const Subject *subject) {
    if (subject->record && subject->record->per_user)
        return numbered_path(INSTANCE_PATH, subject->record->record.id);
    return service_path(subject_component(subject));
}

uint64_t path_number(const char *prefix, const char *path) {
    const char *slash = strrchr(path, '/');
    uint64_t id = slash ? strtoull(slash + 1, NULL, 10) : 0;
    _free_ char *proper = numbered_path(prefix, id);

    return streq(proper, path) ? id : 0;
}
