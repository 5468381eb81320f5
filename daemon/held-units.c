#include "daemon/held-units.h"

#include <unistd.h>

#include "common/protocol/names.h"
#include "daemon/bus/bus.h"
#include "daemon/log.h"

/* A unit whose CPU weight has been changed. */
struct WeightedUnit {
    uint64_t process_id;
    char *name;
    int weight;
    LIST_LINKS(WeightedUnit, all);
};

static int on_answer(sd_bus_message *reply, void *userdata, sd_bus_error *error) {
    const sd_bus_error *refusal = sd_bus_message_get_error(reply);

    if (refusal)
        log_warning("systemd refused a request about a unit: %s", refusal->message ?: refusal->name);
    return 1;
}

static const char *unit_of(const Manager *manager, const ProcessRecord *process) {
    const Package *package = registry_package(manager->registry, process->package);

    return package ? package->unit : NULL;
}

static char *claim_of(const Manager *manager, const char *unit) {
    return xasprintf("%s/" UNIT_CLAIMS "/%s", manager->options->runtime_dir, unit);
}

static void weighted_free(Manager *manager, WeightedUnit *unit) {
    LIST_DROP(all, manager->weighted_units, unit);
    free(unit->name);
    free(unit);
}

static WeightedUnit *find_weighted(const Manager *manager, uint64_t process_id) {
    LIST_EACH(all, unit, manager->weighted_units)
        if (unit->process_id == process_id)
            return unit;
    return NULL;
}

static void set_weight(Manager *manager, WeightedUnit *unit, int weight) {
    if (weight != unit->weight && manager->bus && manager->bus->connection &&
        sd_bus_call_method_async(manager->bus->connection, NULL, SYSTEMD_MANAGER, "SetUnitProperties",
                                 on_answer, NULL, "sba(sv)", unit->name, true, 1, "CPUWeight", "t",
                                 (uint64_t)weight) >= 0)
        unit->weight = weight;
    if (weight == CPU_WEIGHT_DEFAULT)
        weighted_free(manager, unit);
}

void held_unit_rank(Manager *manager, const ProcessRecord *process) {
    WeightedUnit *unit = find_weighted(manager, process->record.id);
    int weight = process->services ? launcher_cpu_weight(process->rank.cpu) : CPU_WEIGHT_DEFAULT;
    const char *name = unit || weight == CPU_WEIGHT_DEFAULT ? NULL : unit_of(manager, process);
    _free_ char *claim = name ? claim_of(manager, name) : NULL;

    if (claim && access(claim, F_OK) == 0) {
        unit = NEW(WeightedUnit);
        *unit = (WeightedUnit){.process_id = process->record.id, .name = xstrdup(name)};
        LIST_ADD(all, manager->weighted_units, unit);
    }
    if (unit)
        set_weight(manager, unit, weight);
}

void held_unit_host_ended(Manager *manager, uint64_t process_id) {
    const ProcessRecord *process = core_find_process(manager->core, process_id);
    WeightedUnit *unit = find_weighted(manager, process_id);

    if (unit)
        set_weight(manager, unit, CPU_WEIGHT_DEFAULT);

    bool forced = process && process->state == PROCESS_DYING && process->cause == EXIT_FORCE_STOP;
    const char *name = forced && manager->bus->joined ? unit_of(manager, process) : NULL;
    _free_ char *claim = name ? claim_of(manager, name) : NULL;
    if (claim && unlink(claim) == 0)
        sd_bus_call_method_async(manager->bus->connection, NULL, SYSTEMD_MANAGER, "StopUnit", on_answer, NULL,
                                 "ss", name, "replace");
}

void held_units_free(Manager *manager) {
    LIST_EACH(all, unit, manager->weighted_units)
        weighted_free(manager, unit);
}
