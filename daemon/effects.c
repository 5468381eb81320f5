/* Carries the core's effects to the launcher, the hosts and the bus, and the launcher's news back. */

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <sys/random.h>

#include "daemon/bus/bus.h"
#include "daemon/bus/endpoint.h"
#include "daemon/bus/host-calls.h"
#include "daemon/bus/host-socket.h"
#include "daemon/bus/jobs.h"
#include "daemon/bus/notification-methods.h"
#include "daemon/bus/operator/operator.h"
#include "daemon/held-units.h"
#include "daemon/listen/listen.h"
#include "daemon/log.h"
#include "daemon/low-memory.h"
#include "daemon/manager.h"

static int save(void *userdata, bool reserve) {
    Manager *manager = userdata;
    int r = store_save(manager->store, manager->core, reserve);

    /* Small changes fit for some time after requests no longer do. */
    if (r >= 0 && !reserve)
        return r;

    if (r < 0 && !manager->save_failed)
        log_error("Cannot write %s/" STATE_FILE ", so starts and binds are refused: %s",
                  manager->options->runtime_dir, strerror(-r));
    else if (r >= 0 && manager->save_failed)
        log_info("The state can be written again");
    manager->save_failed = r < 0;
    return r;
}

static int find_spec(void *userdata, const char *component, const ServiceSpec **spec) {
    const Manager *manager = userdata;
    const ServiceInfo *service = registry_service(manager->registry, component);

    if (!service)
        return manager_service_is_gone(manager, component) ? -ENOENT : -EAGAIN;
    *spec = &service->spec;
    return manager_service_enabled(manager, service) ? 0 : -ENOENT;
}

static void make_token(void *userdata, char token[TOKEN_SIZE]) {
    uint64_t secret[2];

    /* Early in a boot the pool may not be ready. A token also counts only from the process that it was given
     * to. */
    if (getrandom(secret, sizeof(secret), GRND_NONBLOCK) < 0 &&
        getrandom(secret, sizeof(secret), GRND_INSECURE) < 0 && getrandom(secret, sizeof(secret), 0) < 0)
        abort();
    (void)snprintf(token, TOKEN_SIZE, "%016" PRIx64 "%016" PRIx64, secret[0], secret[1]);
}

static bool has_bindings(const ProcessRecord *process) {
    LIST_EACH(process, service, process->services)
        if (service->bindings)
            return true;
    return false;
}

static void launch(void *userdata, const ProcessRecord *process) {
    Manager *manager = userdata;

    /* find_spec() has just found the package. */
    launcher_launch(manager->launcher, &(LaunchRequest){
                                           .id = process->record.id,
                                           .package = registry_package(manager->registry, process->package),
                                           .process = process->name,
                                           .token = process->token,
                                           .isolated = process->isolated,
                                           .for_bind = has_bindings(process),
                                       });
}

static void kill_host(void *userdata, const ProcessRecord *process) {
    Manager *manager = userdata;

    launcher_kill(manager->launcher, process->record.id);
}

static void freeze(void *userdata, const ProcessRecord *process, bool frozen) {
    Manager *manager = userdata;

    if (frozen)
        host_call_freeze(manager, process);
    else
        launcher_set_frozen(manager->launcher, process->record.id, false);
}

static void rank(void *userdata, const ProcessRecord *process) {
    Manager *manager = userdata;

    launcher_set_importance(manager->launcher, process->record.id, process->importance, process->rank.cpu);
    held_unit_rank(manager, process);
}

static void callback(void *userdata, const CallbackRecord *record) {
    host_call_callback(userdata, record);
}

static void admit(void *userdata, const ProcessRecord *process, const Admission *admission) {
    host_call_admit(userdata, process, admission);
}

static void verify(void *userdata, const IntentBindRecord *binding) {
    Manager *manager = userdata;

    endpoint_verify(manager->bus, binding);
}

static void send_signal(void *userdata, const SignalRecord *record) {
    Manager *manager = userdata;

    if (client_is_relay(record->client))
        listeners_signal(manager->listeners, record);
    else
        bus_send_signal(manager->bus, record);
}

static void stop_job(void *userdata, const JobRecord *job) {
    host_call_stop_job(userdata, job);
}

static void job_changed(void *userdata, const JobRecord *job) {
    Manager *manager = userdata;

    job_watches_tell(manager->bus, job);
}

static void log_event(const Event *event) {
    const LogSubject subject = {event->package, event->component, event->process};
    bool routine = event->cause == EXIT_UNUSED || event->cause == EXIT_SHUTDOWN;

    switch (event->kind) {
    case EVENT_START_GIVEN_UP:
        if (event->job_id)
            log_about(LOG_WARNING, &subject, "%s: job %s has failed, so start %" PRIu32 " was given up: %s",
                      event->component, job_id_format(event->job_id).text, event->start_id, event->text);
        else
            log_about(LOG_WARNING, &subject, "%s: start %" PRIu32 " was given up: %s", event->component,
                      event->start_id, event->text);
        break;
    case EVENT_FAILED:
        log_about(LOG_WARNING, &subject, "%s: %s", event->component, event->text);
        break;
    case EVENT_SPAWNED:
        log_about(LOG_INFO, &subject, "Host %s is process %" PRId32, event->process, event->pid);
        break;
    case EVENT_EXITED:
        log_about(routine ? LOG_INFO : LOG_WARNING, &subject, "Host %s (process %" PRId32 ") has ended: %s",
                  event->process, event->pid, event->text);
        break;
    case EVENT_STATE:
        log_about(LOG_DEBUG, &subject, "%s is %s", event->component, event->text);
        break;
    case EVENT_CALLBACK:
        log_about(LOG_DEBUG, &subject, "%s runs %s", event->component, event->text);
        break;
    default:
        break;
    }
}

static void on_event(void *userdata, const Event *event) {
    Manager *manager = userdata;

    log_event(event);
    if (manager->listeners)
        listeners_on_event(manager->listeners, event);
    if (manager->bus)
        operator_on_event(manager->bus->op, event);
    if (event->kind == EVENT_NOTIFICATION && manager->bus)
        notifications_changed(manager->bus, event->package, event->uid);
}

const CoreEffects manager_effects = {
    .save = save,
    .find_spec = find_spec,
    .make_token = make_token,
    .launch = launch,
    .kill = kill_host,
    .freeze = freeze,
    .rank = rank,
    .callback = callback,
    .admit = admit,
    .verify = verify,
    .signal = send_signal,
    .stop_job = stop_job,
    .job_changed = job_changed,
    .event = on_event,
};

static void on_spawned(void *userdata, uint64_t id, const HostIdentity *identity) {
    Manager *manager = userdata;

    if (listeners_spawned(manager->listeners, id, identity))
        return;
    core_host_spawned(manager_core(manager), id, identity);
    manager_flush(manager);
}

static void on_ended(void *userdata, uint64_t id, const HostExit *exit) {
    Manager *manager = userdata;

    if (listeners_ended(manager->listeners, id, exit))
        return;

    /* What it answered before it died decides which callback is blamed. */
    host_socket_drain(manager->hosts, id);
    held_unit_host_ended(manager, id);
    core_host_ended(manager_core(manager), id, exit);
    manager_flush(manager);
    low_memory_host_ended(manager->low_memory, id);
}

const LauncherCallbacks manager_launcher_callbacks = {.spawned = on_spawned, .ended = on_ended};
