/* What a host's end means for its services. */

#include <inttypes.h>
#include <signal.h>

#include "daemon/core/internal.h"

#define CREATE_DEATHS_MAX 3
#define BACKOFF_FACTOR 4
#define LAST_WORDS_MAX 512

uint64_t restart_delay(const ServiceSpec *spec, uint32_t failures) {
    uint64_t delay = spec->restart_delay;

    for (uint32_t i = 1; i < failures && delay > 0 && delay < spec->restart_max_delay; i++)
        delay = delay > UINT64_MAX / BACKOFF_FACTOR ? UINT64_MAX : delay * BACKOFF_FACTOR;
    return delay < spec->restart_max_delay ? delay : spec->restart_max_delay;
}

/* Forgets the incarnation, with no callback. */
static void lose_incarnation(Core *core, ServiceRecord *service, const char *reason) {
    TABLE_EACH(binding, service->bindings)
        binding_reset(core, binding, reason);
    foreground_end(core, service);
    service->linger_until = USEC_NEVER;
    service_set_incarnation(core, service, 0);
    service_set_process(core, service, NULL);
}

static void abandon(Core *core, ServiceRecord *service, const char *reason) {
    if (service->state == SERVICE_RUNNING)
        service_set_state(core, service, SERVICE_INACTIVE);
    service_bring_down(core, service, reason);
}

/* Why there is to be no restart of a service that is still needed, or NULL. */
static char *give_up_reason(const ServiceRecord *service, const Death *death) {
    uint32_t limit = service->spec.restart_limit;

    if (!service->has_run && (death->hopeless || service->create_deaths >= CREATE_DEATHS_MAX))
        return xasprintf("launch failed: %s", death->reason);
    if (limit > 0 && service->deaths >= limit)
        return xasprintf("not restarted after %" PRIu32 " deaths in a row: %s", service->deaths,
                         death->reason);
    return NULL;
}

/* The incarnation is gone, or never came to be. Its process may live on, as after an error from create. */
void service_died(Core *core, ServiceRecord *service, const Death *death) {
    const CallbackRecord *running = death->running;

    if (service->state == SERVICE_DESTROYING) {
        service_destroyed(core, service, death->reason);
        return;
    }

    if (service->up_since && core->now >= usec_add(service->up_since, service->spec.restart_reset))
        service->deaths = 0;

    /* A job that takes its host down waits by itself, and the others do not wait with it. */
    bool by_job = attempts_died(core, service, death);
    QueueRecord *queue = core_find_queue(core, service->component);
    if (queue && service->state == SERVICE_RUNNING)
        queue_update_need(core, queue);
    service->deaths += !by_job;
    if (death->before_attach ||
        (running && running->kind == CALLBACK_CREATE && running->incarnation == service->incarnation))
        service->create_deaths++;

    starts_requeue(core, service, death);
    lose_incarnation(core, service, death->reason);

    _free_ char *verdict = give_up_reason(service, death);
    if (verdict && service_is_needed(service)) {
        emit_service(core, service, (Event){.kind = EVENT_FAILED, .text = verdict});
        queue_launch_failed(core, service, death->unreadable ? LAUNCH_UNREADABLE : LAUNCH_FAILED, verdict);
        abandon(core, service, verdict);
    } else if (!service_is_needed(service) || core->stopping) {
        abandon(core, service, death->reason);
    } else {
        uint64_t delay = by_job ? 0 : restart_delay(&service->spec, service->deaths);
        service->restart_at = usec_add(core->now, delay > death->least_delay ? delay : death->least_delay);
        service_set_state(core, service, SERVICE_RESTARTING);
    }
}

char *describe_exit(const char *subject, const HostExit *exit) {
    switch (exit->code) {
    case CLD_EXITED:
        return xasprintf("%s exited with status %d", subject, exit->status);
    case CLD_KILLED:
    case CLD_DUMPED:
        return xasprintf("%s was killed by signal %d (SIG%s)%s", subject, exit->status,
                         sigabbrev_np(exit->status) ?: "RT", exit->code == CLD_DUMPED ? ", core dumped" : "");
    default:
        return xasprintf("%s ended; its status went to another process", subject);
    }
}

/* A host that never attached has seen no intent, so its clients may read what it said last, such as a
 * loader's error. */
static char *with_last_words(const char *reason, const char *output) {
    size_t end = output ? strlen(output) : 0;

    while (end > 0 && output[end - 1] == '\n')
        end--;
    if (end == 0)
        return xstrdup(reason);

    const char *newline = memrchr(output, '\n', end), *line = newline ? newline + 1 : output;
    size_t length = (size_t)(output + end - line);
    _free_ char *words = text_clip(line, length < LAST_WORDS_MAX ? length : LAST_WORDS_MAX);
    return xasprintf("%s, after writing: %s", reason, words);
}

void core_host_ended(Core *core, uint64_t process_id, const HostExit *exit) {
    ProcessRecord *process = core_find_process(core, process_id);
    _free_ char *reason = NULL;
    ExitCause cause;

    if (!process)
        return;

    if (process->state == PROCESS_DYING) {
        cause = process->cause;
        reason = xstrdup(process->cause_text);
    } else if (exit->failure) {
        cause = EXIT_LAUNCH_FAILED;
        reason = text_clip(exit->failure, REASON_MAX);
    } else if (exit->out_of_memory) {
        cause = EXIT_LOW_MEMORY;
        reason = xstrdup("the kernel killed the host for lack of memory");
    } else {
        cause = EXIT_BY_ITSELF;
        reason = describe_exit("the host", exit);
    }
    history_add_exit(core, process, exit, cause, reason);
    emit_process(core, process, (Event){.kind = EVENT_EXITED, .text = reason, .cause = cause});

    /* First, so that a service kept only by this host's own connections is no longer needed. */
    while (process->clients)
        client_free(core, process->clients);

    bool before_attach = process->state == PROCESS_LAUNCHING;
    _free_ char *told = with_last_words(reason, before_attach && !exit->failure ? exit->output : NULL);

    /* A kill that had another cause is no callback's fault. */
    bool blames = process->state == PROCESS_RUNNING || cause == EXIT_OVERRUN;
    Death death = {
        .reason = told,
        .hopeless = cause == EXIT_LAUNCH_FAILED,
        .before_attach = before_attach,
        .running = blames ? process->callbacks : NULL,
        .suspects = process->state == PROCESS_RUNNING ? attempts_count_suspects(process) : 0,
    };
    while (process->services)
        service_died(core, process->services, &death);
    while (process->callbacks)
        record_free(core, process->callbacks);
    record_free(core, process);
    services_retry_pending(core);
}

static bool is_of(const char *package, const char *wanted) {
    return wanted[0] == '\0' || streq(package, wanted);
}

void core_force_stop(Core *core, const char *package) {
    static const char reason[] = "the package was force-stopped";

    LIST_EACH(all, process, core->processes)
        if (is_of(process->package, package))
            process_kill(core, process, EXIT_FORCE_STOP, reason);

    TABLE_EACH(queue, core->queues)
        if (is_of(queue->spec.package, package))
            jobs_force_stop(core, queue, reason);

    TABLE_EACH(service, core->destroying)
        if (is_of(service->spec.package, package))
            service_destroyed(core, service, reason);

    TABLE_EACH(service, core->services)
        if (is_of(service->spec.package, package)) {
            service_stop(core, service, reason);
            lose_incarnation(core, service, reason);
            abandon(core, service, reason);
        }
}

void core_kill_cached(Core *core, const char *package) {
    LIST_EACH(all, process, core->processes)
        if (!process->services && is_of(process->package, package))
            process_kill(core, process, EXIT_UNUSED, "the cached host was ended on request");
}

void core_kill_for_memory(Core *core, uint64_t process_id) {
    ProcessRecord *process = core_find_process(core, process_id);

    if (process)
        process_kill(core, process, EXIT_LOW_MEMORY, "the host was killed to relieve memory pressure");
}
