/* One intent of one service: bind, unbind and rebind, and the endpoint that bind publishes. */

#include "daemon/core/internal.h"

IntentBindRecord *core_find_binding(const ServiceRecord *service, const Buffer *identity) {
    IntentBindRecord *binding = NULL;

    if (service && identity->size > 0)
        HASH_FIND(hh, service->bindings, identity->data, identity->size, binding);
    return binding;
}

IntentBindRecord *binding_of_number(const Core *core, uint64_t number) {
    IntentBindRecord *binding;

    HASH_FIND(by_number, core->endpoints, &number, sizeof(number), binding);
    return binding;
}

static void set_number(Core *core, IntentBindRecord *binding, uint64_t number) {
    if (binding->number)
        HASH_DELETE(by_number, core->endpoints, binding);
    binding->number = number;
    if (number)
        HASH_ADD(by_number, core->endpoints, number, sizeof(number), binding);
}

static void binding_describe(void *record, Fields *fields) {
    IntentBindRecord *binding = record;

    FIELD_RECORD(fields, binding->service, RECORD_SERVICE);
    FIELD_RECORD(fields, binding->intent, RECORD_INTENT);
    FIELD_NUMBER(fields, binding->phase);
    FIELD_NUMBER(fields, binding->number);
    field_text(fields, &binding->bus_name);
    field_text(fields, &binding->path);
    FIELD_NUMBER(fields, binding->published);
}

static bool binding_is_sound(const Core *core, const IntentBindRecord *binding) {
    const ServiceRecord *service = binding->service;

    if (!service || service->state == SERVICE_DESTROYING || !binding->intent ||
        binding->intent->identity.size == 0 || core_find_binding(service, &binding->intent->identity))
        return false;
    if (!binding->bus_name != !binding->path || (binding->published && !binding->path))
        return false;
    if (binding->phase == BIND_PHASE_UNASKED)
        return binding->number == 0 && !binding->path;
    return binding->phase < BIND_PHASES && service->state == SERVICE_RUNNING && binding->number != 0 &&
           !binding_of_number(core, binding->number);
}

static bool binding_link(Core *core, void *record) {
    IntentBindRecord *binding = record;

    if (!binding_is_sound(core, binding))
        return false;

    const Buffer *identity = &intent_ref(binding->intent)->identity;
    HASH_ADD_KEYPTR(hh, binding->service->bindings, identity->data, identity->size, binding);
    if (binding->number)
        HASH_ADD(by_number, core->endpoints, number, sizeof(binding->number), binding);
    if (binding->path && !binding->published)
        LIST_ADD(unverified, core->unverified, binding);
    LIST_ADD(unsettled, core->unsettled_bindings, binding);
    return true;
}

static void binding_unlink(Core *core, void *record) {
    IntentBindRecord *binding = record;

    assert(!binding->apps);
    set_number(core, binding, 0);
    HASH_DELETE(hh, binding->service->bindings, binding);
    LIST_DROP(unsettled, core->unsettled_bindings, binding);
    LIST_DROP(unverified, core->unverified, binding);
    LIST_ADD(unsettled, core->unsettled_services, binding->service);
    intent_unref(core, binding->intent);
}

const RecordType binding_type = {sizeof(IntentBindRecord), binding_describe, binding_link, binding_unlink};

IntentBindRecord *binding_new(Core *core, ServiceRecord *service, Intent *intent) {
    IntentBindRecord *binding = record_new(core, RECORD_BINDING);

    binding->service = service;
    binding->intent = intent;
    record_link(core, binding);
    return binding;
}

static void ask(Core *core, IntentBindRecord *binding, CallbackKind kind, BindPhase phase) {
    binding->phase = phase;
    record_touch(core, binding);
    callback_queue(core, binding->service,
                   &(CallbackRecord){.kind = kind, .binding = binding->number, .intent = binding->intent});
}

void binding_settle(Core *core, IntentBindRecord *binding) {
    switch (binding->phase) {
    case BIND_PHASE_UNASKED:
        if (!binding->apps) {
            record_free(core, binding);
        } else if (binding->service->state == SERVICE_RUNNING) {
            set_number(core, binding, record_next_id(core));
            ask(core, binding, CALLBACK_BIND, BIND_PHASE_BOUND);
        }
        break;

    case BIND_PHASE_BOUND:
        if (!binding->apps)
            ask(core, binding, CALLBACK_UNBIND, BIND_PHASE_UNBINDING);
        break;

    case BIND_PHASE_REBINDABLE:
        if (binding->apps)
            ask(core, binding, CALLBACK_REBIND, BIND_PHASE_BOUND);
        break;

    case BIND_PHASE_UNBINDING:
    case BIND_PHASE_RETIRED:
    case BIND_PHASES:
        break;
    }
}

/* A host that is not attached now is told of its clients when it is again. */
void binding_admit(Core *core, const AppBindRecord *app, bool attached) {
    const IntentBindRecord *binding = app->key.binding;

    if (!binding->published || !binding->service->process->linked)
        return;

    Notice *notice = NEW(Notice);
    notice->process = binding->service->process->record.id;
    notice->binding = binding->number;
    notice->client = xstrdup(app->key.client->name);
    notice->uid = app->key.client->uid;
    notice->attached = attached;
    LIST_ADD(core, core->notices, notice);
}

/* Tells the host of every client, and those clients who do not know it yet of the endpoint. */
void binding_announce(Core *core, IntentBindRecord *binding) {
    LIST_EACH(binding, app, binding->apps) {
        binding_admit(core, app, true);
        LIST_EACH(app, connection, app->connections)
            connection_offer(core, connection);
    }
}

static void kill_connections(Core *core, IntentBindRecord *binding, const char *reason) {
    while (binding->apps)
        slot_kill(core, binding->apps->connections->slot, reason);
}

void binding_end(Core *core, IntentBindRecord *binding, const char *reason) {
    kill_connections(core, binding, reason);
    if (binding->phase == BIND_PHASE_BOUND)
        ask(core, binding, CALLBACK_UNBIND, BIND_PHASE_UNBINDING);
    record_free(core, binding);
}

/* The incarnation is gone; the next one is asked anew. */
void binding_reset(Core *core, IntentBindRecord *binding, const char *reason) {
    LIST_EACH(binding, app, binding->apps)
        LIST_EACH(app, connection, app->connections)
            if (connection->offered) {
                connection->offered = false;
                record_touch(core, connection);
                slot_disconnect(core, connection->slot, reason);
            }

    set_number(core, binding, 0);
    text_set(&binding->bus_name, NULL);
    text_set(&binding->path, NULL);
    binding->phase = BIND_PHASE_UNASKED;
    binding->published = false;
    record_touch(core, binding);
    LIST_DROP(unverified, core->unverified, binding);
    LIST_ADD(unsettled, core->unsettled_bindings, binding);
}

static void publish(Core *core, IntentBindRecord *binding) {
    assert(binding->path && binding->service->state == SERVICE_RUNNING);
    binding->published = true;
    record_touch(core, binding);
    binding_announce(core, binding);
}

void core_endpoint_verified(Core *core, uint64_t number, const char *error) {
    IntentBindRecord *binding = binding_of_number(core, number);

    if (!binding || !binding->path || binding->published)
        return;
    LIST_DROP(unverified, core->unverified, binding);

    if (error) {
        emit_service(core, binding->service, (Event){.kind = EVENT_FAILED, .text = error});
        binding_end(core, binding, error);
        return;
    }

    /* A unique name keeps its owner for the life of the bus; a well-known one need not. */
    if (binding->bus_name[0] == ':')
        text_set(&binding->service->process->verified_name, binding->bus_name);
    publish(core, binding);
}

static void bind_answered(Core *core, IntentBindRecord *binding, const Answer *answer) {
    ProcessRecord *process = binding->service->process;

    if (answer->error) {
        _free_ char *reason = xasprintf("the bind callback failed: %s", answer->error);
        kill_connections(core, binding, reason);
        record_free(core, binding);
        return;
    }

    bool null = streq(answer->path, "/");
    text_set(&binding->bus_name, null ? "" : answer->bus_name);
    text_set(&binding->path, answer->path);
    record_touch(core, binding);
    if (binding->bus_name[0] != '\0')
        process_seen_on_bus(core, process);

    if (binding->bus_name[0] == '\0' || answer->verified ||
        (process->verified_name && streq(process->verified_name, binding->bus_name)))
        publish(core, binding);
    else
        LIST_ADD(unverified, core->unverified, binding);
}

void binding_answered(Core *core, IntentBindRecord *binding, CallbackKind kind, const Answer *answer) {
    if (kind == CALLBACK_BIND && !binding->path) {
        bind_answered(core, binding, answer);
    } else if (kind == CALLBACK_UNBIND && binding->phase == BIND_PHASE_UNBINDING) {
        binding->phase = answer->wants_rebind && !answer->error ? BIND_PHASE_REBINDABLE : BIND_PHASE_RETIRED;
        record_touch(core, binding);
        LIST_ADD(unsettled, core->unsettled_bindings, binding);
    }
}
