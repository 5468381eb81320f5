/* The sweep that settles the records, and the order in which its effects go out. */

#include <stdio.h>

#include "daemon/core/internal.h"

Core *core_new(const CoreSettings *settings, const CoreEffects *effects, void *userdata, uint64_t now) {
    Core *core = NEW(Core);

    core->settings = *settings;
    core->effects = effects;
    core->userdata = userdata;
    core_set_time(core, now);
    record_link(core, record_new(core, RECORD_EPOCH));
    return core;
}

static void notice_free(Notice *notice) {
    free(notice->client);
    free(notice);
}

Core *core_free(Core *core) {
    if (!core)
        return NULL;

    records_free_all(core);
    assert(!core->usages && !core->loans && !core->apps && !core->histories);
    LIST_EACH(core, notice, core->notices)
        notice_free(notice);
    buffer_deinit(&core->freed);
    timers_deinit(&core->timers);
    free(core);
    return NULL;
}

bool core_restore(Core *core, Reader rows) {
    if (!records_load(core, rows))
        return false;

    /* An intent is saved ahead of its start, so the last one may have none. */
    TABLE_EACH(record, core->records)
        if (record->kind == RECORD_INTENT && ((Intent *)record)->refs == 0)
            record_free(core, record);

    /* The last daemon may not have written them. */
    TABLE_EACH(job, core->jobs)
        if (job->persistent && !job->reported)
            LIST_ADD(unstored, core->unstored_jobs, job);

    processes_resume(core);
    cache_rebuild(core);
    importance_update(core); /* for the history of hosts that turn out to have died meanwhile */
    return true;
}

/* The time never goes back, and is never 0, which the records use for "not yet". */
void core_set_time(Core *core, uint64_t now) {
    if (now > core->now || core->now == 0)
        core->now = now ?: 1;
}

uint64_t core_deadline(const Core *core) {
    const Timer *first = timers_first(&core->timers);

    return first ? first->deadline : USEC_NEVER;
}

void core_expire(Core *core) {
    for (Timer *timer; (timer = timers_first(&core->timers)) && timer->deadline <= core->now;) {
        timers_set(&core->timers, timer, USEC_NEVER);
        timer->expire(core, timer);
    }
}

/*
 * Bindings go first, so that unbind precedes destroy. Queues say whether their services are needed. Processes
 * go last, once it is known what they hold.
 */
static bool settle_one(Core *core) {
    if (core->unsettled_bindings)
        binding_settle(core, LIST_POP(unsettled, core->unsettled_bindings));
    else if (core->unsettled_queues)
        queue_settle(core, LIST_POP(unsettled, core->unsettled_queues));
    else if (core->unsettled_services)
        service_settle(core, LIST_POP(unsettled, core->unsettled_services));
    else if (core->unsettled_processes)
        process_settle(core, LIST_POP(unsettled, core->unsettled_processes));
    else
        return false;
    return true;
}

static void settle(Core *core) {
    do {
        while (settle_one(core))
            continue;
        if (core->stopping)
            shutdown_advance(core);
    } while (settle_one(core));
    importance_update(core);
}

static int save(Core *core, bool reserve) {
    if (!reserve && !core->touched && core->freed.size == 0 && !core->behind)
        return 0;

    int r = core->effects->save(core->userdata, reserve);
    core->behind = r < 0;
    if (r >= 0)
        records_saved(core);
    return r;
}

int core_commit(Core *core) {
    settle(core);
    assert(!core->unsettled_bindings && !core->unsettled_services && !core->unsettled_processes);
    int r = save(core, false);

    for (Notice *notice; (notice = LIST_POP(core, core->notices)); notice_free(notice)) {
        const ProcessRecord *process = core_find_process(core, notice->process);
        if (process && process->linked)
            core->effects->admit(
                core->userdata, process,
                &(Admission){notice->binding, notice->client, notice->uid, notice->attached});
    }
    while (core->ordering)
        process_order(core, LIST_POP(ordering, core->ordering));
    for (JobRecord *job; (job = LIST_POP(untold, core->untold_jobs));)
        if (job->service->process->linked)
            core->effects->stop_job(core->userdata, job);
    while (core->unverified)
        core->effects->verify(core->userdata, LIST_POP(unverified, core->unverified));
    return r;
}

void core_announce(Core *core) {
    for (; core->unannounced; core->unannounced = core->unannounced->outbox_next)
        core->effects->signal(core->userdata, core->unannounced);

    while (core->changed_jobs)
        core->effects->job_changed(core->userdata, LIST_POP(changed, core->changed_jobs));

    for (ProcessRecord *process; (process = LIST_POP(reranked, core->reranked));) {
        if (process->identity.pid == 0 || process->state == PROCESS_DYING)
            continue;
        if (process->ordered.importance == process->importance && process->ordered.cpu == process->rank.cpu)
            continue;
        process->ordered.importance = process->importance;
        process->ordered.cpu = process->rank.cpu;
        core->effects->rank(core->userdata, process);
    }
}

void core_confirm_signals(Core *core) {
    if (core->outbox == core->unannounced)
        return;
    while (core->outbox != core->unannounced)
        record_free(core, core->outbox);
    save(core, false);
}

bool refuse(Refusal *refusal, RefusalKind kind, const char *format, ...) {
    va_list arguments;

    va_start(arguments, format);
    _free_ char *whole = xvasprintf(format, arguments);
    va_end(arguments);

    _free_ char *text = text_clip(whole, sizeof(refusal->text) - 1);
    memcpy(refusal->text, text, strlen(text) + 1);
    refusal->kind = kind;
    return false;
}

bool core_reserve(Core *core, Refusal *refusal) {
    int r = save(core, true);

    return r >= 0 ||
           refuse(refusal, REFUSAL_NOT_RECORDED, "The daemon cannot write its state: %s", strerror(-r));
}

bool core_accepts_requests(Core *core, Refusal *refusal) {
    if (core->stopping)
        return refuse(refusal, REFUSAL_SHUTTING_DOWN, "The daemon is shutting down");
    return !core->behind || core_reserve(core, refusal);
}

void emit_process(Core *core, const ProcessRecord *process, Event event) {
    if (process) {
        event.package = process->package;
        event.process = process->name;
        event.process_id = process->record.id;
        event.pid = process->identity.pid;
    }
    core->effects->event(core->userdata, &event);
}

void emit_service(Core *core, const ServiceRecord *service, Event event) {
    event.package = service->spec.package;
    event.component = service->component;
    event.service_id = service->record.id;
    emit_process(core, service->process, event);
}
