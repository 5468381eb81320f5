/* Starts: their ids, their delivery, what a death does to them, and stopping. */

#include "daemon/core/internal.h"

#define ATTEMPTS_MAX 3
#define REDELIVERIES_MAX 6

/* Ids may have wrapped around. */
bool start_is_before(uint32_t a, uint32_t b) {
    return (int32_t)(a - b) < 0;
}

static bool covers(uint32_t start_id, const StartRecord *start) {
    return start && !start_is_before(start_id, start->start_id);
}

static void start_enqueue(StartRecord *start) {
    ServiceRecord *service = start->service;

    if (start->kept) {
        LIST_ADD(service, service->kept, start);
        return;
    }
    LIST_ADD(service, service->starts, start);
    if (start->intent)
        starters_count(&service->starters, start->intent->uid, 1);
}

static void start_dequeue(StartRecord *start) {
    ServiceRecord *service = start->service;

    if (start->kept) {
        LIST_DROP(service, service->kept, start);
        return;
    }
    LIST_DROP(service, service->starts, start);
    if (start->intent)
        starters_count(&service->starters, start->intent->uid, -1);
}

/* Moves it to the end of the kept starts, or of the waiting ones. */
static void start_move(Core *core, StartRecord *start, bool kept) {
    start_dequeue(start);
    if (start->kept != kept)
        record_touch(core, start);
    start->kept = kept;
    start_enqueue(start);
}

static void start_describe(void *record, Fields *fields) {
    StartRecord *start = record;

    FIELD_RECORD(fields, start->service, RECORD_SERVICE);
    FIELD_NUMBER(fields, start->start_id);
    FIELD_RECORD(fields, start->intent, RECORD_INTENT);
    FIELD_NUMBER(fields, start->foreground);
    FIELD_NUMBER(fields, start->kept);
    FIELD_NUMBER(fields, start->attempts);
    FIELD_NUMBER(fields, start->redeliveries);
    FIELD_NUMBER(fields, start->undone);
}

static bool start_link(Core *core, void *record) {
    StartRecord *start = record;

    if (!start->service || start->start_id == 0)
        return false;
    intent_ref(start->intent);
    start_enqueue(start);
    return true;
}

static void start_unlink(Core *core, void *record) {
    StartRecord *start = record;

    start_dequeue(start);
    intent_unref(core, start->intent);
}

const RecordType start_type = {sizeof(StartRecord), start_describe, start_link, start_unlink};

static StartRecord *start_new(Core *core, ServiceRecord *service, Intent *intent, bool foreground) {
    StartRecord *start = record_new(core, RECORD_START);

    /* 0 has a meaning of its own in StopSelf. */
    service->last_start_id = service->last_start_id + 1 ?: 1;
    service_changed(core, service);

    start->service = service;
    start->start_id = service->last_start_id;
    start->intent = intent;
    start->foreground = foreground;
    record_link(core, start);
    return start;
}

static void start_send(Core *core, const StartRecord *start) {
    uint32_t flags = (start->redeliveries ? START_FLAG_REDELIVERY : 0) |
                     (start->attempts ? START_FLAG_RETRY : 0) | (start->intent ? 0 : START_FLAG_NO_INTENT);

    callback_queue(core, start->service,
                   &(CallbackRecord){
                       .kind = CALLBACK_START,
                       .intent = start->intent,
                       .start_id = start->start_id,
                       .flags = flags,
                   });
}

const StartRecord *core_start(Core *core, uint32_t uid, const ServiceSpec *spec, IntentData *data,
                              bool foreground, Refusal *refusal) {
    ServiceRecord *service = core_find_service(core, spec->component, NULL, 0);

    if (!core_accepts_requests(core, refusal) ||
        !starters_admit(core, service ? service->starters : NULL, uid, spec->component, refusal))
        return NULL;

    /* Saving the intent first shows that the start can be saved, while it can still be refused. */
    buffer_deinit(&data->identity);
    Intent *intent = intent_new(core, uid, data, refusal);
    if (!intent || !core_reserve(core, refusal)) {
        intent_unref(core, intent);
        return NULL;
    }

    service = service ?: service_new(core, spec, NULL, 0);
    service->started = true;
    service->started_by = uid;
    StartRecord *start = start_new(core, service, intent, foreground);
    intent_unref(core, intent);
    emit_service(core, service, (Event){.kind = EVENT_STARTED, .uid = uid, .start_id = start->start_id});

    service_requested(core, service);
    if (service->state == SERVICE_RUNNING)
        start_send(core, start);
    return start;
}

void starts_send(Core *core, ServiceRecord *service) {
    if (service->started && !service->starts && service->mode == START_STICKY)
        start_new(core, service, NULL, false);
    LIST_EACH(service, start, service->starts) {
        start_send(core, start);
        if (start->undone)
            record_free(core, start);
    }
}

static void start_give_up(Core *core, StartRecord *start, const char *reason) {
    history_add_given_up(core, start, reason);
    emit_service(core, start->service,
                 (Event){
                     .kind = EVENT_START_GIVEN_UP,
                     .uid = start->intent ? start->intent->uid : 0,
                     .start_id = start->start_id,
                     .text = reason,
                 });
    record_free(core, start);
}

/* NULL if StopSelf or a stop has covered it since it was sent. */
StartRecord *start_of_callback(const ServiceRecord *service, const CallbackRecord *callback) {
    StartRecord *start = service->starts;

    if (!callback || callback->kind != CALLBACK_START || callback->job_id ||
        callback->incarnation != service->incarnation)
        return NULL;
    return start && start->start_id == callback->start_id ? start : NULL;
}

void start_answered(Core *core, ServiceRecord *service, const CallbackRecord *callback,
                    const Answer *answer) {
    StartRecord *start = start_of_callback(service, callback);

    if (answer->error) {
        if (!start)
            return;
        _free_ char *reason = xasprintf("the start callback failed: %s", answer->error);
        start_give_up(core, start, reason);
        if (!service->starts && !service->kept)
            service_stop(core, service, "its last start was given up");
        return;
    }

    service->mode = answer->mode;
    if (start_is_before(service->last_returned_id, callback->start_id))
        service->last_returned_id = callback->start_id;
    record_touch(core, service);
    if (!start)
        return;
    if (answer->mode != START_REDELIVER_INTENT) {
        record_free(core, start);
        return;
    }
    start->attempts = 0;
    start->redeliveries++;
    start_move(core, start, true);
}

/* After a death: what comes again, what is given up, and whether the service is still started. */
void starts_requeue(Core *core, ServiceRecord *service, const Death *death) {
    StartRecord *running = start_of_callback(service, death->running);
    bool gave_up = false;

    if (running) {
        running->attempts++;
        record_touch(core, running);
    }

    /* The kept ones go in front. */
    StartRecord *last_waiting = service->starts ? service->starts->service_prev : NULL;
    if (service->kept) {
        while (service->kept)
            start_move(core, service->kept, false);
        for (StartRecord *moved = NULL; moved != last_waiting;) {
            moved = service->starts;
            start_move(core, moved, false);
        }
    }

    LIST_EACH(service, start, service->starts) {
        _free_ char *reason = NULL;

        if (start->attempts >= ATTEMPTS_MAX)
            reason = xasprintf("%d deliveries in a row never returned: %s", ATTEMPTS_MAX, death->reason);
        else if (start->redeliveries >= REDELIVERIES_MAX)
            reason = xasprintf("still unfinished after %d deliveries: %s", REDELIVERIES_MAX, death->reason);
        else
            continue;
        start_give_up(core, start, reason);
        gave_up = true;
    }

    bool sticky = service->mode == START_STICKY || service->mode == START_STICKY_COMPATIBILITY;
    if (!service->starts && (gave_up || !sticky))
        service->started = false;
}

/* The record is ending. */
void starts_end(Core *core, ServiceRecord *service, const char *reason) {
    while (service->kept)
        start_give_up(core, service->kept, reason);
    while (service->starts)
        if (service->starts->undone)
            record_free(core, service->starts);
        else
            start_give_up(core, service->starts, reason);
}

void service_stop(Core *core, ServiceRecord *service, const char *reason) {
    if (service->started)
        emit_service(core, service, (Event){.kind = EVENT_STOPPED, .text = reason});
    service->started = false;
    service->mode = START_NOT_STICKY;
    service->linger_until = service->foreground_deadline = USEC_NEVER;
    service_changed(core, service);

    while (service->kept)
        record_free(core, service->kept);
    LIST_EACH(service, start, service->starts)
        if (service->state == SERVICE_PENDING) {
            start->undone = true;
            record_touch(core, start);
        } else {
            record_free(core, start);
        }
}

bool core_stop(Core *core, const char *component) {
    ServiceRecord *service = core_find_service(core, component, NULL, 0);

    if (!service)
        return false;

    bool was_started = service->started;
    service_stop(core, service, "StopService");
    return was_started;
}

bool core_stop_self(Core *core, uint64_t process_id, uint64_t incarnation, uint32_t start_id) {
    ServiceRecord *service = service_of_request(core, process_id, incarnation);

    if (!service)
        return false;

    attempts_covered(core, service, start_id);

    /* One that the shutdown is destroying cannot stop any more, but it can still finish its starts. */
    if (start_id == 0 || start_id == service->last_start_id) {
        service_stop(core, service, "StopSelf");
        return service->state == SERVICE_RUNNING;
    }

    while (covers(start_id, service->kept))
        record_free(core, service->kept);

    /* The running one has been delivered, and so may any whose answer was lost with a link. */
    const ProcessRecord *process = service->process;
    LIST_EACH(process, callback, process->callbacks) {
        if (callback != process->callbacks && callback->record.id > process->repeated)
            break;
        StartRecord *start = start_of_callback(service, callback);
        if (covers(start_id, start))
            record_free(core, start);
    }

    /* If all later starts were given up, no StopSelf will ever name the last id. */
    if (!service->started || service->starts || service->kept ||
        start_is_before(start_id, service->last_returned_id) ||
        !start_is_before(start_id, service->last_start_id))
        return false;
    service_stop(core, service, "StopSelf");
    return true;
}
