/*
 * Incremental importance equals a full recomputation, on graphs that change at random.
 * Usage: test-core-importance-random [STEPS [SEED]]
 *
 * The recomputation reads the ConnectionRecords, and nothing that the core derives for ranking.
 */

#include "tests/unit/core/fake.h"
#include "tests/unit/core/random.h"

enum {
    PACKAGES = 12,
    SERVICES_EACH = 2,
    GRAPH_STEPS = 1000
};

typedef struct Values {
    int value[PACKAGES];
    int cpu[PACKAGES];
    bool yields[PACKAGES];
} Values;

/* Each package is a letter, with one host. */
static unsigned index_of(const ProcessRecord *process) {
    return (unsigned)(process->name[0] - 'a');
}

static int min(int a, int b) {
    return a < b ? a : b;
}

static bool is_idle(const ServiceRecord *service) {
    return fake.core->now - service->last_request >= 30 * MINUTE;
}

static int own_value(const ProcessRecord *process) {
    int value = process->cached_at ? process->cache_rank : 999;

    if (process->state == PROCESS_LAUNCHING || process->callbacks)
        return 0;
    LIST_EACH(process, service, process->services)
        value = min(value, service->foreground ? 200 : service->started && !is_idle(service) ? 500 : 800);
    return value;
}

static bool improve(int *host_value, int client_value, uint32_t flags) {
    int best = flags & (BIND_IMPORTANT | BIND_ABOVE_CLIENT) ? 0 : flags & BIND_NOT_PERCEPTIBLE ? 250 : 100;
    int before = *host_value;

    *host_value = min(before, client_value > best ? client_value : best);
    return *host_value != before;
}

static bool apply(Values *values, const ConnectionRecord *connection) {
    const ServiceRecord *service = connection->binding->service;
    const ClientRecord *client = connection->slot->client;
    const ProcessRecord *from = client->process, *to = service->process;
    uint32_t flags = connection->flags;

    if (from && from != to && (flags & BIND_ABOVE_CLIENT))
        values->yields[index_of(from)] = true;
    if (!to || (flags & BIND_WAIVE_PRIORITY) || ((flags & BIND_ALLOW_OOM_MANAGEMENT) && is_idle(service)))
        return false;

    bool changed = improve(&values->value[index_of(to)],
                           from ? values->value[index_of(from)] : (int)client->importance, flags);
    if (!(flags & BIND_NOT_FOREGROUND))
        changed |= improve(&values->cpu[index_of(to)],
                           from ? values->cpu[index_of(from)] : (int)client->importance, flags);
    return changed;
}

static int lowered(int value) {
    return value < 100   ? 100
           : value < 200 ? 200
           : value < 250 ? 250
           : value < 500 ? 500
           : value < 800 ? 800
           : value < 900 ? 900
                         : min(value + 1, 999);
}

static void check(void) {
    Values values = {};
    int newer = 899;

    LIST_EACH(all, process, fake.core->processes)
        values.value[index_of(process)] = values.cpu[index_of(process)] = own_value(process);
    for (bool changed = true; changed;) {
        changed = false;
        TABLE_EACH(record, fake.core->records)
            if (record->kind == RECORD_CONNECTION)
                changed |= apply(&values, (const ConnectionRecord *)record);
    }

    LIST_EACH(all, process, fake.core->processes) {
        unsigned i = index_of(process);
        int expected = values.yields[i] ? lowered(values.value[i]) : values.value[i];

        if (process->state == PROCESS_DYING)
            continue;
        require(process->importance == expected && process->rank.cpu == values.cpu[i],
                "%s should have %d, and %d for the CPU, but has %d and %d", process->name, expected,
                values.cpu[i], process->importance, process->rank.cpu);
        require(process->identity.pid == 0 ||
                    (process->ordered.importance == expected && process->ordered.cpu == values.cpu[i]),
                "the importance of %s was not written", process->name);

        _free_ char *explanation = core_explain_importance(fake.core, process);
        require(strtol(explanation, NULL, 10) == expected &&
                    (process->rank.reason == RANK_BOUND) == (values.value[i] < own_value(process)),
                "%s is explained wrongly: %s", process->name, explanation);
    }

    for (const ProcessRecord *process = fake.core->cached; process;) {
        process = process->cached_prev;
        require(process->cache_rank > newer, "an older cached host is ranked no higher");
        newer = process->cache_rank;
        if (process == fake.core->cached)
            break;
    }
}

static uint32_t some_flags(void) {
    uint32_t flags = 0;

    for (uint32_t flag = BIND_NOT_FOREGROUND; flag <= BIND_NOT_PERCEPTIBLE; flag <<= 1)
        flags |= one_in(6) ? flag & BIND_ALL : 0;
    return flags;
}

static void step(unsigned packages) {
    const char name[] = {(char)('a' + below(packages)), '\0'}, connection[] = {(char)('0' + below(3)), '\0'};
    const char component[] = {(char)('a' + below(packages)), '/', (char)('A' + below(SERVICES_EACH)), '\0'};
    const ProcessRecord *process = host(name);
    const ServiceRecord *record = service(component);
    bool running = record && record->state == SERVICE_RUNNING;
    bool inside = process && process->linked && !one_in(10);
    const char client[] = {inside ? '@' : 'c', inside ? name[0] : '1', '\0'};
    unsigned lot = below(100);

    if (lot < 25 && (inside || one_in(4))) {
        bind_to(client, component, .connection = connection, .passive = one_in(4), .flags = some_flags());
    } else if (lot < 42) {
        unbind(client, connection);
    } else if (lot < 48) {
        start(component);
    } else if (lot < 54) {
        stop(component);
    } else if (lot < 56 && running) {
        start_foreground(component, 1, "x");
    } else if (lot < 62 && running) {
        core_stop_foreground(fake.core, record->process->record.id, record->incarnation, true, &fake.refusal);
    } else if (lot < 64) {
        core_set_client_importance(fake.core, &(Requester){.name = "c1", .uid = USER}, below(1000));
    } else if (lot < 66) {
        pass(below(20) * MINUTE);
    } else if (lot < 67) {
        restart_daemon(0);
    } else if (process && (lot < 69 || process->state == PROCESS_DYING)) {
        end(name);
    } else {
        /* A callback makes its host 0, which would hide most of the rest. */
        for (const char *each = "abcdefghijkl"; *each; each++) {
            const char other[] = {*each, '\0'};

            if (host(other) && host(other)->state != PROCESS_DYING && !one_in(8))
                serve(other, START_STICKY);
        }
    }
    commit();
    forget();
}

static void test_random_graphs(void **state) {
    while (run.step < run.steps) {
        unsigned packages = 2 + below(PACKAGES - 1);

        fake_teardown(state);
        fake_setup(state);
        fake.core->settings.exits_per_package = 0;
        for (unsigned i = 0; i < GRAPH_STEPS; i++) {
            run.step++;
            step(packages);
            check();
        }
    }
}

int main(int argc, char **argv) {
    const struct CMUnitTest tests[] = {TEST(test_random_graphs)};

    run_configure(argc, argv, 20000);
    return cmocka_run_group_tests(tests, NULL, NULL);
}
