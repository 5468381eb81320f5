/* The parts that only jobs need: the store, and the watch on their conditions. */

#include <unistd.h>

#include "daemon/conditions/conditions.h"
#include "daemon/jobs/job-store.h"
#include "daemon/log.h"

typedef struct Needs {
    bool jobs;
    bool disk;
    uint32_t conditions;
} Needs;

static void add_needs(Needs *needs, const WorkSpec *work) {
    needs->jobs |= work->enabled;
    needs->disk |= work->persistent;
    needs->conditions |= work->conditions;
}

static void on_conditions(void *userdata, uint32_t met, uint32_t unmet) {
    core_set_conditions(manager_core(userdata), met, unmet);
    manager_flush(userdata);
}

/* Jobs that were submitted as persistent are still owed after their manifest has stopped asking for that. */
static bool has_old_database(const Manager *manager) {
    _free_ char *path = xasprintf("%s/" DATABASE_FILE, manager->options->state_dir);

    return access(path, F_OK) == 0;
}

void manager_prepare_jobs(Manager *manager) {
    Core *core = manager_core(manager);
    Needs needs = {};
    size_t count;

    core_refresh_queues(core);
    Package *const *packages = registry_packages(manager->registry, &count);
    for (size_t i = 0; i < count; i++)
        for (size_t j = 0; j < packages[i]->n_services; j++)
            add_needs(&needs, &packages[i]->services[j].spec.work);
    TABLE_EACH(queue, core->queues)
        add_needs(&needs, &queue->spec.work);

    if (needs.conditions && !manager->conditions)
        manager->conditions = conditions_new(manager->event, on_conditions, manager);
    if (manager->conditions)
        conditions_want(manager->conditions, needs.conditions);

    if (!manager->jobs && (needs.disk || core->unstored_jobs || (needs.jobs && has_old_database(manager)))) {
        int r = job_store_new(manager, &manager->jobs);
        if (r < 0)
            log_error("Cannot prepare for persistent jobs: %s", strerror(-r));
    }
    if (manager->jobs)
        job_store_survey(manager->jobs);
}
