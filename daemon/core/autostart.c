/* Which services have had their one start of this boot. */

#include "daemon/core/internal.h"

static AutostartRecord *autostart_find(const Core *core, const char *component) {
    AutostartRecord *autostart;

    HASH_FIND_STR(core->autostarts, component, autostart);
    return autostart;
}

static void autostart_describe(void *record, Fields *fields) {
    AutostartRecord *autostart = record;

    field_text(fields, &autostart->component);
}

static bool autostart_link(Core *core, void *record) {
    AutostartRecord *autostart = record;

    if (!autostart->component || autostart_find(core, autostart->component))
        return false;
    HASH_ADD_KEYPTR(hh, core->autostarts, autostart->component, strlen(autostart->component), autostart);
    return true;
}

static void autostart_unlink(Core *core, void *record) {
    HASH_DELETE(hh, core->autostarts, (AutostartRecord *)record);
}

const RecordType autostart_type = {sizeof(AutostartRecord), autostart_describe, autostart_link,
                                   autostart_unlink};

bool core_autostart(Core *core, const ServiceSpec *spec, uint32_t uid, IntentData *intent, Refusal *refusal) {
    if (autostart_find(core, spec->component))
        return true;
    /* Each boot has an autostart of its own, so this job need not outlast the boot. */
    if (spec->work.enabled
            ? !core_submit(core, &(JobRequest){.uid = uid, .spec = spec, .intent = intent}, refusal)
            : !core_start(core, uid, spec, intent, false, refusal))
        return false;

    AutostartRecord *autostart = record_new(core, RECORD_AUTOSTART);
    autostart->component = xstrdup(spec->component);
    record_link(core, autostart);
    return true;
}

void core_autostart_forget(Core *core, const char *component) {
    AutostartRecord *autostart = autostart_find(core, component);

    if (autostart)
        record_free(core, autostart);
}
