/* The ServiceRecord and the tables that hold it. The rules that move it are in lifecycle.c and death.c. */

#include <inttypes.h>

#include "daemon/core/internal.h"

const char *service_state_name(ServiceState state) {
    static const char *const names[SERVICE_STATES] = {
        [SERVICE_INACTIVE] = "inactive",     [SERVICE_PENDING] = "pending",
        [SERVICE_RUNNING] = "running",       [SERVICE_RESTARTING] = "restarting",
        [SERVICE_DESTROYING] = "destroying",
    };

    return names[state];
}

/* These begin the service's row, so a field that is added here would shift all the others. */
static void spec_describe_head(ServiceSpec *spec, Fields *fields) {
    field_text(fields, &spec->component);
    field_text(fields, &spec->package);
    field_text(fields, &spec->process);
    FIELD_NUMBER(fields, spec->uid);
    FIELD_NUMBER(fields, spec->isolated);
    FIELD_NUMBER(fields, spec->may_foreground);
    FIELD_NUMBER(fields, spec->linger);
    FIELD_NUMBER(fields, spec->timeout);
    FIELD_NUMBER(fields, spec->start_timeout);
    FIELD_NUMBER(fields, spec->foreground_timeout);
    FIELD_NUMBER(fields, spec->restart_delay);
    FIELD_NUMBER(fields, spec->restart_max_delay);
    FIELD_NUMBER(fields, spec->restart_reset);
    FIELD_NUMBER(fields, spec->restart_limit);
}

/* A new key of the spec goes at the end of this group. */
static void spec_describe_more(void *spec, Fields *fields) {
    WorkSpec *work = &((ServiceSpec *)spec)->work;

    FIELD_NUMBER(fields, work->enabled);
    FIELD_NUMBER(fields, work->takes_turns);
    FIELD_NUMBER(fields, work->attempts);
    FIELD_NUMBER(fields, work->workers);
    FIELD_NUMBER(fields, work->ordered);
    FIELD_NUMBER(fields, work->persistent);
    FIELD_NUMBER(fields, work->conditions);
    FIELD_NUMBER(fields, work->stop_timeout);
    FIELD_NUMBER(fields, ((ServiceSpec *)spec)->destroy_timeout);
}

void spec_describe(void *spec, Fields *fields) {
    spec_describe_head(spec, fields);
    spec_describe_more(spec, fields);
}

static void service_describe(void *record, Fields *fields) {
    ServiceRecord *service = record;

    spec_describe_head(&service->spec, fields);
    field_text(fields, &service->component);
    FIELD_NUMBER(fields, service->per_user);
    FIELD_NUMBER(fields, service->owner);
    FIELD_NUMBER(fields, service->state);
    FIELD_RECORD(fields, service->process, RECORD_PROCESS);
    FIELD_NUMBER(fields, service->incarnation);
    FIELD_NUMBER(fields, service->up_since);
    FIELD_NUMBER(fields, service->has_run);
    FIELD_NUMBER(fields, service->started);
    FIELD_NUMBER(fields, service->started_by);
    FIELD_NUMBER(fields, service->last_start_id);
    FIELD_NUMBER(fields, service->mode);
    FIELD_NUMBER(fields, service->deaths);
    FIELD_NUMBER(fields, service->create_deaths);
    FIELD_NUMBER(fields, service->last_request);
    FIELD_NUMBER(fields, service->idle);
    FIELD_NUMBER(fields, service->restart_at);
    FIELD_NUMBER(fields, service->linger_until);
    FIELD_NUMBER(fields, service->foreground_deadline);
    FIELD_NUMBER(fields, service->foreground);
    FIELD_NUMBER(fields, service->notification_id);
    field_buffer(fields, &service->notification);
    FIELD_NUMBER(fields, service->last_returned_id);
    field_group(fields, spec_describe_more, &service->spec);
    FIELD_NUMBER(fields, service->working);
}

static ServiceRecord **table_of(Core *core, const ServiceRecord *service) {
    return service->state == SERVICE_DESTROYING ? &core->destroying : &core->services;
}

static void enter_state_list(Core *core, ServiceRecord *service) {
    if (service->state == SERVICE_PENDING)
        LIST_ADD(state, core->pending, service);
    else if (service->state == SERVICE_RESTARTING)
        LIST_ADD(state, core->restarting, service);
}

static void leave_state_list(Core *core, ServiceRecord *service) {
    if (service->state == SERVICE_PENDING)
        LIST_DROP(state, core->pending, service);
    else if (service->state == SERVICE_RESTARTING)
        LIST_DROP(state, core->restarting, service);
}

/* The component is the spec's, followed by ":instance" exactly if it is an instance. */
static bool is_named_by_spec(const ServiceRecord *service) {
    size_t length = strcspn(service->component, ":");

    return strlen(service->spec.component) == length &&
           strncmp(service->component, service->spec.component, length) == 0 &&
           service->per_user == (service->component[length] == ':');
}

static bool service_is_sound(const Core *core, const ServiceRecord *service) {
    const ServiceSpec *spec = &service->spec;
    const ServiceRecord *twin;

    if (!spec->component || !spec->package || !spec->process || !service->component ||
        !is_named_by_spec(service))
        return false;

    switch (service->state) {
    case SERVICE_INACTIVE:
    case SERVICE_RESTARTING:
        return !service->process && service->incarnation == 0;
    case SERVICE_PENDING:
        return service->incarnation == 0;
    case SERVICE_RUNNING:
    case SERVICE_DESTROYING:
        HASH_FIND(by_incarnation, core->incarnations, &service->incarnation, sizeof(uint64_t), twin);
        return process_has_attached(service->process) && service->incarnation != 0 && !twin;
    default:
        return false;
    }
}

static void service_expire(Core *core, Timer *timer) {
    ServiceRecord *service = CONTAINER_OF(timer, ServiceRecord, timer);

    LIST_ADD(unsettled, core->unsettled_services, service);
}

static bool service_link(Core *core, void *record) {
    ServiceRecord *service = record, *twin;

    if (!service_is_sound(core, service))
        return false;

    _free_ char *key = service->per_user ? xasprintf("%s@%" PRIu32, service->component, service->owner)
                                         : xstrdup(service->component);
    ServiceRecord **table = table_of(core, service);

    /* A successor is younger than the record that it waits for, and has no host until that is gone. */
    HASH_FIND_STR(core->services, key, twin);
    if (twin)
        return false;
    HASH_FIND_STR(core->destroying, key, twin);
    if (twin && service->process)
        return false;

    service->key = TAKE(key);
    HASH_ADD_KEYPTR(hh, *table, service->key, strlen(service->key), service);
    enter_state_list(core, service);
    if (service->incarnation)
        HASH_ADD(by_incarnation, core->incarnations, incarnation, sizeof(uint64_t), service);
    if (service->process)
        LIST_ADD(process, service->process->services, service);
    if (service->per_user)
        usage_add(core, service->owner, 0, 0, 1);
    service->timer.expire = service_expire;
    LIST_ADD(unsettled, core->unsettled_services, service);
    return true;
}

static void service_unlink(Core *core, void *record) {
    ServiceRecord *service = record, **table = table_of(core, service);

    assert(!service->starts && !service->kept && !service->jobs && !service->bindings && !service->loans);
    service_set_incarnation(core, service, 0);
    service_set_process(core, service, NULL);
    HASH_DELETE(hh, *table, service);
    leave_state_list(core, service);
    if (service->per_user)
        usage_add(core, service->owner, 0, 0, -1);
    timers_set(&core->timers, &service->timer, USEC_NEVER);
    LIST_DROP(unsettled, core->unsettled_services, service);
    free(service->key);
}

const RecordType service_type = {sizeof(ServiceRecord), service_describe, service_link, service_unlink};

void spec_set(ServiceSpec *spec, const ServiceSpec *model) {
    ServiceSpec old = *spec;

    *spec = *model;
    spec->component = xstrdup(model->component);
    spec->package = xstrdup(model->package);
    spec->process = xstrdup(model->process);
    spec_describe(&old, &(Fields){});
}

ServiceRecord *service_new(Core *core, const ServiceSpec *spec, const char *instance, uint32_t uid) {
    ServiceRecord *service = record_new(core, RECORD_SERVICE);

    spec_set(&service->spec, spec);
    service->component = instance ? xasprintf("%s:%s", spec->component, instance) : xstrdup(spec->component);
    service->per_user = instance != NULL;
    service->owner = instance ? uid : 0;
    service->mode = START_NOT_STICKY;
    service->last_request = core->now;
    service->restart_at = service->linger_until = service->foreground_deadline = USEC_NEVER;
    record_link(core, service);
    return service;
}

ServiceRecord *core_find_service(const Core *core, const char *component, const char *instance,
                                 uint32_t uid) {
    _free_ char *own = instance ? xasprintf("%s:%s@%" PRIu32, component, instance, uid) : NULL;
    const char *key = own ?: component;
    ServiceRecord *service;

    HASH_FIND_STR(core->services, key, service);
    return service && service->per_user == (instance != NULL) ? service : NULL;
}

/* A host is heard about its own incarnations only. */
ServiceRecord *service_of_incarnation(const Core *core, const ProcessRecord *process, uint64_t incarnation) {
    ServiceRecord *service;

    HASH_FIND(by_incarnation, core->incarnations, &incarnation, sizeof(incarnation), service);
    return service && service->process == process ? service : NULL;
}

/* The same for a host's request, which no longer counts once the host is being killed. */
ServiceRecord *service_of_request(const Core *core, uint64_t process, uint64_t incarnation) {
    ServiceRecord *service = service_of_incarnation(core, core_find_process(core, process), incarnation);

    return service && service->process->state == PROCESS_RUNNING ? service : NULL;
}

void service_changed(Core *core, ServiceRecord *service) {
    record_touch(core, service);
    LIST_ADD(unsettled, core->unsettled_services, service);
    queue_service_changed(core, service);
    if (service->process)
        LIST_ADD(unranked, core->unranked, service->process);
}

void service_set_state(Core *core, ServiceRecord *service, ServiceState state) {
    assert(service->state != SERVICE_DESTROYING);
    leave_state_list(core, service);
    if (state == SERVICE_DESTROYING) {
        HASH_DELETE(hh, core->services, service);
        HASH_ADD_KEYPTR(hh, core->destroying, service->key, strlen(service->key), service);
    }
    service->state = state;
    enter_state_list(core, service);

    service_changed(core, service);
    emit_service(core, service, (Event){.kind = EVENT_STATE, .text = service_state_name(state)});
}

void service_set_process(Core *core, ServiceRecord *service, ProcessRecord *process) {
    if (service->process) {
        LIST_DROP(process, service->process->services, service);
        process_changed(core, service->process);
    }
    service->process = process;
    if (process) {
        LIST_ADD(process, process->services, service);
        cache_remove(core, process);
        process_changed(core, process);
    }
    service_changed(core, service);
}

void service_set_incarnation(Core *core, ServiceRecord *service, uint64_t incarnation) {
    if (service->incarnation)
        HASH_DELETE(by_incarnation, core->incarnations, service);
    service->incarnation = incarnation;
    service->up_since = 0;
    if (incarnation)
        HASH_ADD(by_incarnation, core->incarnations, incarnation, sizeof(uint64_t), service);
    service_changed(core, service);
}
