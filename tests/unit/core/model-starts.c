/* Starts: each one that was accepted is delivered, stopped or reported as given up. */

#include <inttypes.h>

#include "tests/unit/core/model.h"

Service *service_named(const char *component) {
    for (Service *service = world.services; service < world.services + SERVICES; service++)
        if (streq(service->component, component))
            return service;
    run_fail("there is no service %s", component);
}

static Job *job_find(const Service *service, uint32_t id) {
    LIST_EACH(service, job, service->jobs)
        if (job->id == id)
            return job;
    return NULL;
}

static void job_free(Service *service, Job *job) {
    LIST_DROP(service, service->jobs, job);
    free(job);
}

static void job_new(Service *service, uint64_t number) {
    Job *job = NEW(Job);

    *job = (Job){.number = number, .id = ++service->last_id};
    LIST_ADD(service, service->jobs, job);
}

static bool owes_a_start(const Service *service) {
    LIST_EACH(service, job, service->jobs)
        if (!job->stopped)
            return true;
    return false;
}

static bool is_current(const Instance *instance) {
    return instance->service->record != 0 && instance->number > instance->service->first_instance &&
           !instance->failed;
}

void service_start(Service *service, bool foreground) {
    uint64_t number = ++world.counter;
    IntentData intent = {};
    Refusal refusal;

    buffer_put_number(&intent.content, number);
    const StartRecord *start =
        core_start(world.core, FIRST_USER + below(2), &service->spec, &intent, foreground, &refusal);
    buffer_deinit(&intent.content);

    require(!start || (!world.stopping && !world.journal.lost), "a start that cannot be kept is accepted");
    require(start || world.stopping || world.journal.lost || refusal.kind == REFUSAL_LIMIT, "%s",
            refusal.text);
    if (!start || world.lost)
        return;

    require(start->start_id == service->last_id + 1, "%s gets start id %u after %u", service->component,
            start->start_id, service->last_id);
    job_new(service, number);
    service->started = true;
    if (foreground && service->foreground_due == USEC_NEVER)
        service->foreground_due = world.now + service->spec.foreground_timeout;
}

void service_stopped(Service *service, bool launching) {
    service->started = false;
    service->linger_until = 0;
    service->stopped_at = service->last_id;
    service->foreground_due = USEC_NEVER;
    LIST_EACH(service, job, service->jobs)
        if (launching)
            job->stopped = true;
        else
            job_free(service, job);
}

/* For good: whatever is still owed has to be reported in this step. */
void service_ended(Service *service) {
    service->started = false;
    service->excused = true;
}

static void record_gone(Service *service) {
    require(!owes_a_start(service), "%s is gone, and a start with it", service->component);
    while (service->jobs)
        job_free(service, service->jobs);
    service->record = service->last_id = service->returned_id = service->stopped_at = 0;
}

static bool starts_with(const char *text, const char *prefix) {
    return strncmp(text, prefix, strlen(prefix)) == 0;
}

void on_event(void *userdata, const Event *event) {
    if (world.lost || !event->component)
        return;

    Service *service = service_named(event->component);
    if ((event->kind == EVENT_STARTED || event->kind == EVENT_BOUND) &&
        event->service_id != service->record) {
        record_gone(service);
        service->record = service->first_instance = event->service_id;
    }
    if (event->service_id != service->record)
        return;

    if (event->kind == EVENT_START_GIVEN_UP) {
        Job *job = job_find(service, event->start_id);
        require(!job || !job->stopped, "a start of %s is given up after its stop", service->component);
        if (job)
            job_free(service, job);
        service->gave_up = true;
    } else if (event->kind == EVENT_STATE && streq(event->text, "gone")) {
        record_gone(service);
    } else if (event->kind == EVENT_STATE && streq(event->text, "running")) {
        service->first_instance = world.core->epoch->last_id - 1;
        if (service->started && service->mode == START_STICKY && !owes_a_start(service))
            job_new(service, 0);
        LIST_EACH(service, job, service->jobs)
            job->released = job->stopped;
    } else if (event->kind == EVENT_STATE && streq(event->text, "restarting")) {
        LIST_EACH(service, job, service->jobs)
            if (job->released)
                job_free(service, job);
    } else if (event->kind == EVENT_FAILED && starts_with(event->text, "stopped, since")) {
        require(world.now >= service->foreground_due, "%s is stopped before its deadline",
                service->component);
        service_stopped(service, false);
    } else if (event->kind == EVENT_FAILED &&
               (starts_with(event->text, "launch failed") || starts_with(event->text, "not restarted"))) {
        service_ended(service);
    }
}

void start_received(Instance *instance, const CallbackRecord *callback) {
    Service *service = instance->service;
    const char *name = service->component;
    Reader content = callback->intent ? buffer_reader(&callback->intent->content) : (Reader){};
    uint64_t number = reader_number(&content);

    require(callback->start_id > instance->last_id, "the start ids of %s do not rise", name);
    require(!callback->intent == !!(callback->flags & START_FLAG_NO_INTENT), "%s gets a wrong NO_INTENT",
            name);
    instance->last_id = callback->start_id;
    if (!is_current(instance))
        return;

    Job *job = job_find(service, callback->start_id);
    if (!job) {
        require(callback->start_id <= service->stopped_at, "%s gets a finished start again", name);
        return;
    }

    for (const Job *older = service->jobs; older != job; older = older->service_next)
        require(older->stopped || older->seen == instance->number, "start %u of %s is passed over", older->id,
                name);
    require(job->number == number, "start %u of %s has another's intent", job->id, name);
    require(!job->returns == !(callback->flags & START_FLAG_REDELIVERY), "%s gets a wrong REDELIVERY", name);
    require(!job->crashes || (callback->flags & START_FLAG_RETRY), "%s gets no RETRY", name);
    require(job->crashes < 3 && job->returns < 6, "start %u of %s is not given up", job->id, name);
    job->seen = instance->number;
    if (job->stopped)
        job_free(service, job);
}

void start_returning(const Instance *instance, uint32_t id, StartMode mode) {
    Service *service = instance->service;
    Job *job = job_find(service, id);

    if (!is_current(instance))
        return;
    service->mode = mode;
    if (id > service->returned_id)
        service->returned_id = id;
    if (job && mode != START_REDELIVER_INTENT) {
        job_free(service, job);
    } else if (job) {
        job->returns++;
        job->crashes = 0;
    }
}

void instance_lost(const Instance *instance, const Call *running) {
    Service *service = instance->service;

    if (!is_current(instance))
        return;

    Job *job = running && running->instance == instance && running->kind == CALLBACK_START
                   ? job_find(service, running->start_id)
                   : NULL;
    if (job)
        job->crashes++;
    if (service->mode != START_STICKY && service->mode != START_STICKY_COMPATIBILITY &&
        !owes_a_start(service))
        service->started = false;
}

/* As a service would: with 0, or with the id of a start that it has begun to run. */
void instance_stop_self(Host *host, Instance *instance) {
    Service *service = instance->service;
    const Call *call = host->calls;
    uint32_t begun = call && call->instance == instance && call->kind == CALLBACK_START
                         ? call->start_id
                         : instance->returned_id;
    uint32_t id = one_in(8) ? 0 : begun - (begun > 1 && one_in(4));
    bool rest_given_up = service->started && id >= service->returned_id &&
                         (!service->jobs || service->jobs->service_prev->id <= id);
    bool current = is_current(instance), last = id == 0 || id == service->last_id || rest_given_up;
    bool stopped = core_stop_self(world.core, host->id, instance->number, id);

    if (current && service->started && !world.stopping)
        require(stopped == last, "StopSelf(%u) of %s gives %d", id, service->component, stopped);
    require(!stopped || (current && !instance->destroyed), "a destroyed %s stops itself", service->component);

    if (current && last)
        service_stopped(service, false);
    else if (current)
        while (service->jobs && service->jobs->id <= id)
            job_free(service, service->jobs);
}

void check_starts(Service *service) {
    if (service->gave_up && !owes_a_start(service))
        service_stopped(service, true);
    service->gave_up = false;
    require(service->started || !owes_a_start(service), "%s has lost a start", service->component);
}
