/*
 * A host's queue of callbacks. The oldest is the one running: it alone is timed, and it alone is blamed for a
 * death. Callbacks are sent without waiting for answers, within a window that bounds what a stalled host
 * can make the daemon buffer.
 */

#include "daemon/core/internal.h"

#define WINDOW_CALLBACKS 32
#define WINDOW_BYTES (1 << 20)

const char *callback_kind_name(CallbackKind kind) {
    static const char *const names[CALLBACK_KINDS] = {
        [CALLBACK_CREATE] = "create", [CALLBACK_START] = "start",   [CALLBACK_BIND] = "bind",
        [CALLBACK_REBIND] = "rebind", [CALLBACK_UNBIND] = "unbind", [CALLBACK_DESTROY] = "destroy",
    };

    return names[kind];
}

static size_t callback_size(const CallbackRecord *callback) {
    return callback->intent ? callback->intent->content.size : 0;
}

static void callback_describe(void *record, Fields *fields) {
    CallbackRecord *callback = record;

    FIELD_RECORD(fields, callback->process, RECORD_PROCESS);
    FIELD_NUMBER(fields, callback->kind);
    field_text(fields, &callback->component);
    FIELD_NUMBER(fields, callback->incarnation);
    FIELD_NUMBER(fields, callback->binding);
    FIELD_RECORD(fields, callback->intent, RECORD_INTENT);
    FIELD_NUMBER(fields, callback->start_id);
    FIELD_NUMBER(fields, callback->flags);
    FIELD_NUMBER(fields, callback->timeout);
    FIELD_NUMBER(fields, callback->job_id);
    FIELD_NUMBER(fields, callback->attempt);
    FIELD_NUMBER(fields, callback->workers);
}

static bool callback_link(Core *core, void *record) {
    CallbackRecord *callback = record;
    ProcessRecord *process = callback->process;
    bool about_binding = callback->kind == CALLBACK_BIND || callback->kind == CALLBACK_REBIND ||
                         callback->kind == CALLBACK_UNBIND;

    if (!process_has_attached(process) || callback->kind >= CALLBACK_KINDS || !callback->component ||
        (about_binding && !callback->intent))
        return false;
    intent_ref(callback->intent);
    LIST_ADD(process, process->callbacks, callback);
    process->unsent = process->unsent ?: callback;
    LIST_ADD(ordering, core->ordering, process);
    return true;
}

/* Only the oldest is ever freed while the process lives. */
static void callback_unlink(Core *core, void *record) {
    CallbackRecord *callback = record;
    ProcessRecord *process = callback->process;

    if (process->unsent == callback) {
        process->unsent = callback->process_next;
    } else {
        assert(process->callbacks_in_flight > 0);
        process->callbacks_in_flight--;
        process->bytes_in_flight -= callback_size(callback);
    }
    LIST_DROP(process, process->callbacks, callback);
    intent_unref(core, callback->intent);
}

const RecordType callback_type = {sizeof(CallbackRecord), callback_describe, callback_link, callback_unlink};

/* Gives the running callback its whole time from now. */
void callbacks_set_deadline(Core *core, ProcessRecord *process) {
    const CallbackRecord *callback = process->callbacks;

    timers_set(&core->timers, &process->timer,
               callback ? usec_add(core->now, callback->timeout) : USEC_NEVER);
}

void core_extend_timeout(Core *core, uint64_t process_id, uint64_t span) {
    ProcessRecord *process = core_find_process(core, process_id);
    uint64_t deadline = usec_add(core->now, span);

    if (process && process->state == PROCESS_RUNNING && process->callbacks && process->timer.position > 0 &&
        deadline > process->timer.deadline)
        timers_set(&core->timers, &process->timer, deadline);
}

/* The oldest callback has become the running one, or there is none. */
static void callbacks_begin(Core *core, ProcessRecord *process) {
    const CallbackRecord *callback = process->callbacks;

    process_changed(core, process);
    if (process->state != PROCESS_RUNNING)
        return;
    callbacks_set_deadline(core, process);

    ServiceRecord *service = callback ? service_of_incarnation(core, process, callback->incarnation) : NULL;
    if (!service)
        return;

    const StartRecord *start = start_of_callback(service, callback);
    if (start && start->foreground)
        foreground_expect(core, service);
    attempt_callback_began(core, service, callback);
    emit_service(core, service,
                 (Event){
                     .kind = EVENT_CALLBACK,
                     .text = callback_kind_name(callback->kind),
                     .start_id = callback->start_id,
                 });
}

/* Returns its serial. */
uint64_t callback_queue(Core *core, ServiceRecord *service, const CallbackRecord *details) {
    CallbackRecord *callback = record_new(core, RECORD_CALLBACK);
    Record record = callback->record;

    assert(service->state == SERVICE_RUNNING && service->incarnation != 0);
    *callback = *details;
    callback->record = record;
    callback->process = service->process;
    callback->component = xstrdup(service->component);
    callback->incarnation = service->incarnation;
    callback->timeout = details->kind == CALLBACK_START ? service->spec.start_timeout : service->spec.timeout;
    if (details->kind == CALLBACK_DESTROY && service->spec.destroy_timeout > 0)
        callback->timeout = service->spec.destroy_timeout;
    if (callback->job_id)
        callback->timeout = USEC_NEVER; /* the job has its own */
    record_link(core, callback);
    if (service->process->callbacks == callback)
        callbacks_begin(core, service->process);
    return record.id;
}

void callbacks_send(Core *core, ProcessRecord *process) {
    assert(process->linked && process->state == PROCESS_RUNNING);
    while (process->unsent && process->callbacks_in_flight < WINDOW_CALLBACKS &&
           process->bytes_in_flight < WINDOW_BYTES) {
        const CallbackRecord *callback = process->unsent;

        process->unsent = callback->process_next;
        process->callbacks_in_flight++;
        process->bytes_in_flight += callback_size(callback);
        core->effects->callback(core->userdata, callback);
    }
}

/* The next link is given every unanswered callback again. */
void callbacks_rewind(ProcessRecord *process) {
    process->unsent = process->callbacks;
    process->repeated = process->callbacks ? process->callbacks->process_prev->record.id : 0;
    process->callbacks_in_flight = process->bytes_in_flight = 0;
}

static void create_answered(Core *core, ServiceRecord *service, const Answer *answer) {
    if (!answer->error) {
        service->up_since = core->now;
        service->has_run = true;
        record_touch(core, service);
        queue_launched(core, service);
        return;
    }

    _free_ char *reason = xasprintf("the create callback failed: %s", answer->error);
    service->process->stale = true;
    service_died(core, service, &(Death){.reason = reason, .hopeless = true});
}

static void dispatch(Core *core, ServiceRecord *service, const CallbackRecord *callback,
                     const Answer *answer) {
    IntentBindRecord *binding = binding_of_number(core, callback->binding);

    if (answer->error && !callback->job_id) {
        _free_ char *text =
            xasprintf("the %s callback failed: %s", callback_kind_name(callback->kind), answer->error);
        emit_service(core, service,
                     (Event){.kind = EVENT_FAILED, .text = text, .start_id = callback->start_id});
    }

    switch (callback->kind) {
    case CALLBACK_CREATE:
        create_answered(core, service, answer);
        break;
    case CALLBACK_START:
        (callback->job_id ? attempt_answered : start_answered)(core, service, callback, answer);
        break;
    case CALLBACK_BIND:
    case CALLBACK_REBIND:
    case CALLBACK_UNBIND:
        if (binding && binding->service == service)
            binding_answered(core, binding, callback->kind, answer);
        break;
    case CALLBACK_DESTROY:
        if (service->state == SERVICE_DESTROYING)
            service_destroyed(core, service, "the daemon shut down before it was finished");
        break;
    case CALLBACK_KINDS:
        break;
    }
}

void core_answer(Core *core, uint64_t process_id, uint64_t serial, const Answer *answer) {
    ProcessRecord *process = core_find_process(core, process_id);

    if (!process || process->state != PROCESS_RUNNING || !process->callbacks ||
        process->callbacks->record.id != serial)
        return;

    _free_ char *error = answer->error ? text_clip(answer->error, REASON_MAX) : NULL;
    Answer clipped = *answer;
    clipped.error = error;

    CallbackRecord *callback = process->callbacks;
    if (!error && callback->kind == CALLBACK_START && answer->mode == START_JOB && !callback->job_id)
        clipped.error = "its answer is no start mode";

    ServiceRecord *service = service_of_incarnation(core, process, callback->incarnation);
    if (service)
        dispatch(core, service, callback, &clipped);

    process->answered = serial;
    record_touch(core, process);
    record_free(core, callback);
    callbacks_begin(core, process);
}
