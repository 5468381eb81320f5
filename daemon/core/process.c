/* The ProcessRecord: finding or launching a host, its attaching, its deadlines, and the orders it is owed. */

#include <inttypes.h>

#include "daemon/core/internal.h"

const char *exit_cause_name(ExitCause cause) {
    static const char *const names[EXIT_CAUSES] = {
        [EXIT_BY_ITSELF] = "exit",        [EXIT_LAUNCH_FAILED] = "launch-failed", [EXIT_OVERRUN] = "overrun",
        [EXIT_LOW_MEMORY] = "low-memory", [EXIT_FORCE_STOP] = "force-stop",       [EXIT_UNUSED] = "unused",
        [EXIT_SHUTDOWN] = "shutdown",     [EXIT_JOB_FAILED] = "job-failed",
    };

    return names[cause];
}

ProcessRecord *core_find_process(const Core *core, uint64_t id) {
    return record_find(core, id, RECORD_PROCESS);
}

ProcessRecord *core_find_token(const Core *core, const char *token) {
    ProcessRecord *process;

    HASH_FIND(by_token, core->processes_by_token, token, strlen(token), process);
    return process;
}

ProcessRecord *core_find_host(const Core *core, int32_t pid, uint32_t uid) {
    ProcessRecord *process;

    HASH_FIND(by_pid, core->processes_by_pid, &pid, sizeof(pid), process);
    if (!process)
        HASH_FIND(by_attached_pid, core->processes_by_attached_pid, &pid, sizeof(pid), process);
    return process && process->identity.uid == uid ? process : NULL;
}

static ProcessRecord *find_shared(const Core *core, const char *name) {
    ProcessRecord *process;

    HASH_FIND(by_name, core->processes_by_name, name, strlen(name), process);
    return process;
}

static void index_pids(Core *core, ProcessRecord *process) {
    if (process->identity.pid)
        HASH_ADD(by_pid, core->processes_by_pid, identity.pid, sizeof(int32_t), process);
    if (process->attached_pid)
        HASH_ADD(by_attached_pid, core->processes_by_attached_pid, attached_pid, sizeof(int32_t), process);
}

static void unindex_pids(Core *core, ProcessRecord *process) {
    if (process->identity.pid)
        HASH_DELETE(by_pid, core->processes_by_pid, process);
    if (process->attached_pid)
        HASH_DELETE(by_attached_pid, core->processes_by_attached_pid, process);
}

static void unshare_process(Core *core, ProcessRecord *process) {
    if (process->shared)
        HASH_DELETE(by_name, core->processes_by_name, process);
    process->shared = false;
}

static const ServiceRecord *service_with_waiting_client(const ProcessRecord *process) {
    LIST_EACH(process, service, process->services)
        TABLE_EACH(binding, service->bindings)
            LIST_EACH(binding, app, binding->apps)
                LIST_EACH(app, connection, app->connections)
                    if (binding->published && !connection->offered)
                        return service;
    return NULL;
}

/* A host that keeps a client waiting by not attaching again has as long as it would have for a bind. */
void process_await_link(Core *core, ProcessRecord *process) {
    if (process->state != PROCESS_RUNNING || process->linked || process->callbacks || process->timer.position)
        return;

    const ServiceRecord *service = service_with_waiting_client(process);
    if (service)
        timers_set(&core->timers, &process->timer, usec_add(core->now, service->spec.timeout));
}

static void process_expire(Core *core, Timer *timer) {
    ProcessRecord *process = CONTAINER_OF(timer, ProcessRecord, timer);
    const CallbackRecord *callback = process->callbacks;
    _free_ char *text = NULL;

    if (process->state == PROCESS_LAUNCHING) {
        text = xasprintf("the host did not attach within %" PRIu64 " ms",
                         core->settings.attach_timeout / USEC_PER_MSEC);
        process_kill(core, process, EXIT_LAUNCH_FAILED, text);
    } else if (callback) {
        text = xasprintf("the host was killed: the %s callback of %s overran its %" PRIu64 " ms",
                         callback_kind_name(callback->kind), callback->component,
                         callback->timeout / USEC_PER_MSEC);
        process_kill(core, process, EXIT_OVERRUN, text);
    } else if (process->cached_at) {
        process->freeze_due = true;
        process_changed(core, process);
    } else if (service_with_waiting_client(process)) {
        process_kill(core, process, EXIT_OVERRUN,
                     "the host was killed: a client was waiting, and it did not attach again in time");
    }
}

static void process_describe(void *record, Fields *fields) {
    ProcessRecord *process = record;

    field_text(fields, &process->name);
    field_text(fields, &process->package);
    field_text(fields, &process->token);
    FIELD_NUMBER(fields, process->package_uid);
    FIELD_NUMBER(fields, process->state);
    FIELD_NUMBER(fields, process->isolated);
    FIELD_NUMBER(fields, process->shared);
    FIELD_NUMBER(fields, process->stale);
    FIELD_NUMBER(fields, process->seen_on_bus);
    FIELD_NUMBER(fields, process->identity.pid);
    FIELD_NUMBER(fields, process->identity.uid);
    FIELD_NUMBER(fields, process->identity.start_time);
    FIELD_NUMBER(fields, process->identity.family_id);
    FIELD_NUMBER(fields, process->attached_pid);
    FIELD_NUMBER(fields, process->launched_at);
    FIELD_NUMBER(fields, process->cached_at);
    FIELD_NUMBER(fields, process->answered);
    FIELD_NUMBER(fields, process->cause);
    field_text(fields, &process->cause_text);
    field_text(fields, &process->service_key);
}

static bool process_link(Core *core, void *record) {
    ProcessRecord *process = record;

    if (!process->name || !process->package || !process->token || process->state > PROCESS_DYING ||
        process->cause >= EXIT_CAUSES || (process->state == PROCESS_DYING && !process->cause_text) ||
        process->identity.pid < 0 || (process->state == PROCESS_RUNNING && process->identity.pid == 0) ||
        core_find_token(core, process->token) || (process->shared && find_shared(core, process->name)))
        return false;

    LIST_ADD(all, core->processes, process);
    HASH_ADD_KEYPTR(by_token, core->processes_by_token, process->token, strlen(process->token), process);
    if (process->shared)
        HASH_ADD_KEYPTR(by_name, core->processes_by_name, process->name, strlen(process->name), process);
    index_pids(core, process);

    process->timer.expire = process_expire;
    if (process->state == PROCESS_LAUNCHING)
        timers_set(&core->timers, &process->timer, usec_add(core->now, core->settings.attach_timeout));
    process->ordered.launch = process->identity.pid != 0;
    process->ordered.importance = process->ordered.cpu = -1;
    process_changed(core, process);
    return true;
}

static void process_unlink(Core *core, void *record) {
    ProcessRecord *process = record;

    assert(!process->services && !process->clients && !process->callbacks && !process->lent);
    process->frozen = false; /* its end is no thaw to report */
    cache_remove(core, process);
    unshare_process(core, process);
    unindex_pids(core, process);
    HASH_DELETE(by_token, core->processes_by_token, process);
    timers_set(&core->timers, &process->timer, USEC_NEVER);
    LIST_DROP(all, core->processes, process);
    LIST_DROP(unsettled, core->unsettled_processes, process);
    LIST_DROP(unranked, core->unranked, process);
    LIST_DROP(ordering, core->ordering, process);
    LIST_DROP(reranked, core->reranked, process);
    free(process->verified_name);
}

const RecordType process_type = {sizeof(ProcessRecord), process_describe, process_link, process_unlink};

/* Whether it can have been given callbacks. */
bool process_has_attached(const ProcessRecord *process) {
    return process && process->state != PROCESS_LAUNCHING && process->identity.pid != 0;
}

/* Has it settled, ranked and given its orders. */
void process_changed(Core *core, ProcessRecord *process) {
    LIST_ADD(unsettled, core->unsettled_processes, process);
    LIST_ADD(unranked, core->unranked, process);
    LIST_ADD(ordering, core->ordering, process);
}

/* NULL while the last host of that name is dying: its successor starts only once it has left nothing. */
ProcessRecord *process_for(Core *core, const ServiceRecord *service) {
    const ServiceSpec *spec = &service->spec;
    bool isolated = spec->isolated || service->per_user;
    ProcessRecord *process = isolated ? NULL : find_shared(core, spec->process);
    char token[TOKEN_SIZE];

    if (process && (process->package_uid != spec->uid || !streq(process->package, spec->package))) {
        /* The manifest has changed under it. It keeps the services that it has. */
        unshare_process(core, process);
        process->stale = true;
        record_touch(core, process);
        process_changed(core, process);
    } else if (process) {
        /* One that is about to be ended must not be given a service first. */
        process_end_if_useless(core, process);
        return process->state == PROCESS_DYING ? NULL : process;
    }

    core->effects->make_token(core->userdata, token);
    const char *instance = service->component + strlen(spec->component); /* ":name", or empty */
    process = record_new(core, RECORD_PROCESS);
    process->name = xasprintf("%s%s", spec->process, instance);
    process->package = xstrdup(spec->package);
    process->token = xstrdup(token);
    process->package_uid = spec->uid;
    process->isolated = isolated;
    process->service_key = isolated ? xstrdup(service->key) : NULL;
    process->shared = !isolated;
    process->launched_at = core->now;
    record_link(core, process);
    return process;
}

void process_kill(Core *core, ProcessRecord *process, ExitCause cause, const char *text) {
    if (process->state == PROCESS_DYING)
        return;

    cache_remove(core, process);
    timers_set(&core->timers, &process->timer, USEC_NEVER);
    process->state = PROCESS_DYING;
    process->linked = false;
    process->cause = cause;
    text_set(&process->cause_text, text);
    record_touch(core, process);
    process_changed(core, process);
}

void process_order(Core *core, ProcessRecord *process) {
    const CoreEffects *effects = core->effects;

    if (!process->ordered.launch) {
        process->ordered.launch = true;
        effects->launch(core->userdata, process);
    }

    if (process->state == PROCESS_DYING) {
        if (!process->ordered.kill)
            effects->kill(core->userdata, process);
        process->ordered.kill = true;
        return;
    }

    if (process->ordered.freeze != process->freeze_due) {
        process->ordered.freeze = process->freeze_due;
        effects->freeze(core->userdata, process, process->freeze_due);
    }
    if (process->linked)
        callbacks_send(core, process);
}

void process_seen_on_bus(Core *core, ProcessRecord *process) {
    if (!process->seen_on_bus)
        record_touch(core, process);
    process->seen_on_bus = true;
}

/* After a rebuild. Deadlines begin anew, since a host could not answer a daemon that was away. */
void processes_resume(Core *core) {
    LIST_EACH(all, process, core->processes) {
        if (process->identity.pid != 0) {
            LIST_EACH(process, service, process->services) {
                foreground_resume(core, service);
                attempts_resume(core, service);
            }
            if (process->state == PROCESS_RUNNING)
                callbacks_set_deadline(core, process);
            continue;
        }

        /* Its pid was never learnt, so it could not attach. That is no death of its services. */
        while (process->services)
            service_set_process(core, process->services, NULL);
        record_free(core, process);
    }
}

void core_host_spawned(Core *core, uint64_t process_id, const HostIdentity *identity) {
    ProcessRecord *process = core_find_process(core, process_id);

    if (!process)
        return;

    unindex_pids(core, process);
    process->identity = *identity;
    index_pids(core, process);
    record_touch(core, process);
    LIST_ADD(reranked, core->reranked, process);
    emit_process(core, process, (Event){.kind = EVENT_SPAWNED});
}

void core_host_attached(Core *core, uint64_t process_id, int32_t pid) {
    ProcessRecord *process = core_find_process(core, process_id);

    if (!process || process->state == PROCESS_DYING || process->identity.pid == 0)
        return;

    unindex_pids(core, process);
    process->attached_pid = pid;
    index_pids(core, process);
    if (!process->callbacks && !process->cached_at)
        timers_set(&core->timers, &process->timer, USEC_NEVER);
    process->state = PROCESS_RUNNING;
    process->linked = true;
    callbacks_rewind(process);
    record_touch(core, process);
    process_changed(core, process);

    LIST_EACH(process, service, process->services) {
        LIST_ADD(unsettled, core->unsettled_services, service);
        attempts_tell_again(core, service);
        TABLE_EACH(binding, service->bindings)
            binding_announce(core, binding);
    }
}

void core_host_detached(Core *core, uint64_t process_id) {
    ProcessRecord *process = core_find_process(core, process_id);

    if (process)
        process->linked = false;
}
