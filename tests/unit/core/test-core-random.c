/*
 * The lifecycle's property test: random steps against the model in model.h, checked after each.
 * Usage: test-core-random [STEPS [SEED]]
 *
 * The steps come in episodes. Each has a new core with settings of its own, and ends with a shutdown or with
 * every client letting go, after which nothing may be left.
 */

#include <errno.h>
#include <setjmp.h>
#include <signal.h>
#include <stdio.h>

#include "tests/unit/core/model.h"

#include <cmocka.h>

#define EPISODE_STEPS 2000

World world;

static int on_save(void *userdata, bool reserve) {
    return journal_save(&world.journal, world.core);
}

static int on_find_spec(void *userdata, const char *component, const ServiceSpec **spec) {
    Service *service = world.services;

    while (!streq(service->spec.component, component))
        service++;
    if (service->manifest_error == -ENOENT)
        service_ended(service);
    *spec = &service->spec;
    return service->manifest_error;
}

static void on_make_token(void *userdata, char token[TOKEN_SIZE]) {
    snprintf(token, TOKEN_SIZE, "%llu", (unsigned long long)++world.counter);
}

static void on_rank(void *userdata, const ProcessRecord *process) {
    require(process->identity.pid != 0, "a host without a pid is ranked");
}

static const CoreEffects effects = {
    .save = on_save,
    .find_spec = on_find_spec,
    .make_token = on_make_token,
    .launch = on_launch,
    .kill = on_kill,
    .freeze = on_freeze,
    .rank = on_rank,
    .callback = on_callback,
    .admit = on_admit,
    .verify = on_verify,
    .signal = on_signal,
    .event = on_event,
};

static const ServiceRecord *record_of(const Service *service) {
    uint32_t owner = FIRST_USER + (uint32_t)(service - world.services) - SHARED_SERVICES;

    return core_find_service(world.core, service->spec.component, service->instance, owner);
}

static void check_lifetime(Service *service) {
    const ServiceRecord *record = record_of(service);
    bool lives = record && record->state != SERVICE_INACTIVE, held = service_is_held(service);

    if (service->held && !held && !service->started)
        service->linger_until = world.now + service->spec.linger;
    service->held = held;
    if (world.stopping)
        return;

    require(service->started == (record && record->started), "%s is%s started", service->component,
            service->started ? " not" : "");
    if (service->started || held)
        require(lives, "%s is needed, and does not live", service->component);
    else if (lives)
        require(record->state == SERVICE_RUNNING ? world.now < service->linger_until
                                                 : record->state == SERVICE_PENDING && service->jobs,
                "%s lives, and is not needed", service->component);
}

static void check(void) {
    for (Service *service = world.services; service < world.services + SERVICES; service++) {
        check_starts(service);
        check_lifetime(service);
        service->excused = false;
    }
    check_clients();

    int kind = world.journal.lost ? -1 : journal_find_unsaved(&world.journal, world.core);
    require(kind < 0, "a change to a record of kind %d was not saved", kind);
}

static void commit(void) {
    core_commit(world.core);
    core_announce(world.core);
    if (one_in(2))
        core_confirm_signals(world.core);
    check();
}

/* Kills the daemon, and starts another that must have the records in portrait. */
static void rebuild(char *portrait) {
    world.lost = true;
    core_free(world.core);
    world.core = core_new(&world.settings, &effects, NULL, world.now);
    require(core_restore(world.core, buffer_reader(&world.journal.saves)), "the saved state is refused");
    world.lost = world.deaf = false;

    _free_ char *before = portrait, *after = core_portrait(world.core);
    require(streq(before, after), "the rebuilt core differs.\nBefore:\n%s\nAfter:\n%s", before, after);

    for (Host *host = world.hosts; host < world.hosts + HOSTS; host++) {
        host->frozen = false;
        host_detach(host);
        if (!host->pid)
            host_forget(host);
    }
    commit();
}

static Host *some_host(void) {
    unsigned count = 0;
    Host *chosen = NULL;

    for (Host *host = world.hosts; host < world.hosts + HOSTS; host++)
        if (host->id && one_in(++count))
            chosen = host;
    return chosen;
}

static Client *some_client(void) {
    const Host *host = one_in(3) ? some_host() : NULL;

    return &world.clients[host && host->linked ? OUTSIDERS + (unsigned)(host - world.hosts)
                                               : below(OUTSIDERS)];
}

static Service *some_service(void) {
    return &world.services[below(SHARED_SERVICES)];
}

/* One that can speak to the daemon. */
static Instance *some_instance(const Host *host) {
    Instance *chosen = NULL;
    unsigned count = 0;

    if (host && host->linked && !host->killed)
        LIST_EACH(host, instance, host->instances)
            if (one_in(++count))
                chosen = instance;
    return chosen;
}

static void step_start(void) {
    Service *service = some_service();

    /* Now and then more than a host is sent at once. */
    for (unsigned count = one_in(100) ? 40 : 1; count > 0; count--)
        service_start(service, one_in(8));
}

static void stop(Service *service) {
    const ServiceRecord *record = record_of(service);
    bool launching = record && record->state == SERVICE_PENDING;
    bool was_started = core_stop(world.core, service->component);

    require(was_started == service->started || world.stopping, "StopService of %s gives %d",
            service->component, was_started);
    if (record)
        service_stopped(service, launching);
}

static void step_stop(void) {
    stop(some_service());
}

static void step_bind(void) {
    client_bind(some_client());
}

static void step_unbind(void) {
    client_unbind(some_client());
}

static void step_importance(void) {
    client_declare_importance(some_client());
}

static void leave(Client *client) {
    core_client_gone(world.core, client->name);
    client_leave(client);
}

static void step_leave(void) {
    leave(some_client());
}

static void step_host(void) {
    Host *host = some_host();

    if (host)
        host_advance(host, true);
}

static void step_stop_self(void) {
    Host *host = some_host();
    Instance *instance = some_instance(host);

    if (instance)
        instance_stop_self(host, instance);
}

static void step_foreground(void) {
    const Host *host = some_host();
    const Instance *instance = some_instance(host);
    _cleanup_(buffer_deinit) Buffer notification = {};
    Refusal refusal;

    buffer_put_number(&notification, below(3));
    if (instance && one_in(3))
        core_stop_foreground(world.core, host->id, instance->number, one_in(2), &refusal);
    else if (instance)
        core_start_foreground(world.core, host->id, instance->number, 1 + below(2), &notification, &refusal);
}

static void step_death(void) {
    Host *host = some_host();

    if (host && !host->pid)
        host_end(host, &(HostExit){.failure = "no such file"});
    else if (host)
        host_end(host, &(HostExit){.code = CLD_KILLED,
                                   .status = SIGSEGV,
                                   .out_of_memory = one_in(8),
                                   .output = "last words"});
}

static void step_detach(void) {
    Host *host = some_host();

    if (!host)
        return;
    host_detach(host);
    core_host_detached(world.core, host->id);
}

static void pass(uint64_t span) {
    world.now += span;
    core_set_time(world.core, world.now);
    core_expire(world.core);
}

static void step_time(void) {
    pass((uint64_t)below(one_in(20) ? 30000 : 500) * USEC_PER_MSEC);
}

static void step_force_stop(void) {
    const char *package = one_in(4) ? "" : world.services[below(SERVICES)].spec.package;

    for (Service *service = world.services; service < world.services + SERVICES; service++)
        if (package[0] == '\0' || streq(service->spec.package, package)) {
            service_stopped(service, false);
            service_ended(service);
        }
    core_force_stop(world.core, package);
}

static void step_memory(void) {
    const Host *host = some_host();

    core_hold_restarts(world.core, one_in(3));
    if (host && one_in(2))
        core_host_frozen(world.core, host->id);
    else if (host && core_find_process(world.core, host->id)->importance > IMPORTANCE_FOREGROUND)
        core_kill_for_memory(world.core, host->id);
}

static void step_reload(void) {
    for (Service *service = world.services; service < world.services + SHARED_SERVICES; service++) {
        service->manifest_error = one_in(10) ? -ENOENT : one_in(10) ? -EAGAIN : 0;
        service->spec.restart_reset = below(10) * USEC_PER_SEC;
    }
    core_packages_reloaded(world.core);
}

static void step_new_bus(void) {
    _free_ char *id = xasprintf("bus %u", ++world.buses);

    for (Client *client = world.clients; client < world.clients + CLIENTS; client++)
        client_leave(client);
    world.names = 0;
    world.bus_changed_at = world.core->epoch->last_id;
    core_set_bus(world.core, id);
}

static void step_disk(void) {
    world.journal.error = one_in(8) ? -ENOSPC : 0;
}

static const struct {
    unsigned weight;
    void (*take)(void);
} steps[] = {
    {500, step_host},     {70, step_start}, {25, step_stop},      {90, step_bind},       {50, step_unbind},
    {5, step_importance}, {10, step_leave}, {30, step_stop_self}, {15, step_foreground}, {30, step_death},
    {10, step_detach},    {70, step_time},  {3, step_force_stop}, {8, step_memory},      {2, step_reload},
    {2, step_new_bus},    {8, step_disk},
};

/* A request or an answer that the daemon takes in, and is killed before it commits. */
static void lose_a_step(void) {
    char *portrait = core_portrait(world.core);
    Host *host = some_host();

    world.lost = true;
    if (host && host->linked && !host->killed && host->calls && one_in(2))
        host_advance(host, true);
    else if (one_in(3))
        service_start(some_service(), false);
    else if (one_in(2))
        step_bind();
    else
        step_unbind();
    rebuild(portrait);
}

/* Some episodes dwell on one kind of step, to get as far as giving up or a limit. */
static void step(unsigned favourite) {
    bool may_crash = !world.journal.lost && world.journal.error == 0 && !world.stopping;
    unsigned total = 0, index = 0;

    run.step++;
    if (may_crash && one_in(300)) {
        lose_a_step();
        return;
    }

    for (size_t i = 0; i < ELEMENTS(steps); i++)
        total += steps[i].weight;
    for (unsigned lot = below(total); lot >= steps[index].weight; index++)
        lot -= steps[index].weight;
    steps[one_in(10) ? favourite : index].take();

    if (!may_crash || world.journal.error < 0 || !one_in(100)) {
        commit();
        return;
    }

    /* Killed after the save: before the orders, before the signals, or before it knew that they had left. */
    world.deaf = one_in(3);
    core_commit(world.core);
    if (!world.deaf && one_in(2))
        core_announce(world.core);
    rebuild(core_portrait(world.core));
}

/* Hosts behave, and time passes only when nothing else can happen, until no timer is left. */
static void come_to_rest(void) {
    world.journal.error = 0;
    for (Service *service = world.services; service < world.services + SERVICES; service++)
        service->manifest_error = 0;
    core_hold_restarts(world.core, false);
    commit();

    for (unsigned rounds = 0;; rounds++) {
        bool moved = false;

        require(rounds < 20000, "the core does not come to rest");
        for (Host *host = world.hosts; host < world.hosts + HOSTS; host++)
            if (host_advance(host, false)) {
                commit();
                moved = true;
            }
        if (moved)
            continue;
        if (core_deadline(world.core) == USEC_NEVER)
            break;
        pass(core_deadline(world.core) > world.now ? core_deadline(world.core) - world.now : 0);
        commit();
    }

    for (const Service *service = world.services; service < world.services + SERVICES; service++) {
        const Instance *instance = instance_of(service);

        require(!instance != (!world.stopping && (service->started || service->held)),
                "at rest, %s does%s exist", service->component, instance ? "" : " not");
        LIST_EACH(service, job, service->jobs)
            require(instance && !job->stopped && job->seen == instance->number && job->returns > 0,
                    "start %u of %s is never delivered", job->id, service->component);
        check_bindings_at_rest(service);
    }
}

static void begin_episode(void) {
    static const char *const names[SERVICES][5] = {
        {"a", "a", "a/A", "a/A"},        {"a", "a", "a/B", "a/B"},   {"a", "a:c", "a/C", "a/C"},
        {"b", "b", "b/D", "b/D"},        {"b", "b:e", "b/E", "b/E"}, {"i", "i", "i/I", "i/I:x", "x"},
        {"i", "i", "i/I", "i/I:y", "y"},
    };

    world = (World){.settings = CORE_SETTINGS_DEFAULT, .now = USEC_PER_SEC};
    world.settings.cached_hosts = below(4);
    world.settings.exits_per_package = below(3);
    world.settings.idle_after = 20 * USEC_PER_SEC;
    world.settings.freeze_after = USEC_PER_SEC;
    world.settings.limits.waiting_starts = one_in(4) ? 2 : 50;
    world.settings.limits.client_binds = 12;

    for (unsigned i = 0; i < SERVICES; i++) {
        Service *service = &world.services[i];
        ServiceSpec *spec = &service->spec;

        *service = (Service){.component = names[i][3], .instance = names[i][4], .foreground_due = USEC_NEVER};
        *spec = (ServiceSpec){
            .package = (char *)names[i][0],
            .process = (char *)names[i][1],
            .component = (char *)names[i][2],
            .uid = HOST_USER,
            .isolated = service->instance != NULL,
            .may_foreground = true,
            .timeout = 20 * USEC_PER_SEC,
            .foreground_timeout = 2 * USEC_PER_SEC,
            .restart_max_delay = 3 * USEC_PER_SEC,
            .restart_reset = 5 * USEC_PER_SEC,
        };
        spec->linger = one_in(3) ? USEC_PER_SEC : 0;
        spec->start_timeout = one_in(3) ? USEC_NEVER : spec->timeout;
        spec->restart_delay = one_in(2) ? 0 : 100 * USEC_PER_MSEC;
        spec->restart_limit = one_in(4) ? 3 : 0;
    }
    world.services[SERVICES - 1].spec = world.services[SERVICES - 2].spec;
    world.core = core_new(&world.settings, &effects, NULL, world.now);
    commit();
}

static void end_episode(unsigned favourite) {
    if (one_in(2)) {
        world.stopping = true;
        core_shut_down(world.core);
        commit();
        for (unsigned count = below(100); count > 0; count--)
            step(favourite);
        come_to_rest();
        require(core_is_down(world.core), "the shutdown does not end");
    }

    for (Client *client = world.clients; client < world.clients + CLIENTS; client++) {
        leave(client);
        commit();
    }
    for (Service *service = world.services; service < world.services + SHARED_SERVICES; service++) {
        stop(service);
        commit();
    }
    come_to_rest();
    core_kill_cached(world.core, "");
    come_to_rest();
    core_confirm_signals(world.core);

    const Core *core = world.core;
    TABLE_EACH(record, core->records)
        require(record->kind == RECORD_EPOCH || record->kind == RECORD_HISTORY, "a record of kind %d is left",
                record->kind);
    require(!core->usages && !core->apps && !core->loans && !core->endpoints && !core->incarnations &&
                !some_host(),
            "something is left that no record holds");
    core_free(world.core);
    journal_deinit(&world.journal);
}

static void test_random_steps(void **state) {
    while (run.step < run.steps) {
        unsigned favourite = below(ELEMENTS(steps));

        begin_episode();
        for (unsigned count = below(EPISODE_STEPS); count > 0; count--) {
            step(favourite);
            if (one_in(300))
                come_to_rest();
        }
        end_episode(favourite);
    }
}

int main(int argc, char **argv) {
    const struct CMUnitTest tests[] = {cmocka_unit_test(test_random_steps)};

    run_configure(argc, argv, 50000);
    return cmocka_run_group_tests(tests, NULL, NULL);
}
