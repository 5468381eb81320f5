/* A host's importance, what connections lend, and the explanation. */

#include "tests/unit/core/fake.h"

#define assert_importance(name, value) assert_int_equal(host(name)->importance, value)

static void assert_explained(const char *name, const char *expected) {
    _free_ char *text = core_explain_importance(fake.core, host(name));

    assert_string_equal(text, expected);
}

static void lend(const char *client, const char *component, uint32_t flags) {
    bind_to(client, component, .flags = flags);
    serve(spec(component)->process, START_STICKY);
}

static void run_foreground(const char *component) {
    run_started(component, START_STICKY);
    start_foreground(component, 1, "x");
}

static void test_a_hosts_own_values(void **state) {
    start("a/S");
    assert_explained("a", "0: the host is being launched");
    attach("a");
    assert_explained("a", "0: the create callback of a/S is running");
    serve("a", START_STICKY);
    assert_explained("a", "500: a/S is started");
    start_foreground("a/S", 1, "x");
    assert_explained("a", "200: a/S is a foreground service");
    stop("a/S");
    assert_importance("a", 0);
    reply("a");
    assert_explained("a", "900: the host holds no service");
}

static void test_a_started_service_is_idle_after_thirty_minutes(void **state) {
    run_started("a/S", START_STICKY);
    pass(20 * MINUTE);
    run_started("a/S", START_STICKY);
    pass(30 * MINUTE - 1);
    assert_importance("a", 500);
    pass(1);
    assert_explained("a", "800: a/S is started, but idle");
    run_started("a/S", START_STICKY);
    assert_importance("a", 500);
}

static void test_a_lingering_service_is_any_other(void **state) {
    spec("a/S")->linger = SECOND;
    run_bound("c1", "a/S");
    unbind("c1", NULL);
    reply("a");
    assert_explained("a", "800: a/S is running");
}

static void test_the_best_service_counts(void **state) {
    run_started("a/S", START_STICKY);
    run_foreground("a/T");
    run_started("a/U", START_STICKY);
    assert_importance("a", 200);
}

static void test_what_each_flag_lets_a_client_lend(void **state) {
    static const struct {
        uint32_t flags, client;
        int importance, cpu;
    } cases[] = {
        {0, 0, 100, 100},
        {0, 300, 300, 300},
        {0, 950, 800, 800},
        {BIND_IMPORTANT, 0, 0, 0},
        {BIND_IMPORTANT, 50, 50, 50},
        {BIND_ABOVE_CLIENT, 0, 0, 0},
        {BIND_NOT_PERCEPTIBLE, 0, 250, 250},
        {BIND_NOT_PERCEPTIBLE, 300, 300, 300},
        {BIND_WAIVE_PRIORITY, 0, 800, 800},
        {BIND_WAIVE_PRIORITY | BIND_IMPORTANT, 0, 800, 800},
        {BIND_ALLOW_OOM_MANAGEMENT, 0, 100, 100},
        {BIND_NOT_FOREGROUND, 0, 100, 800},
    };

    for (size_t i = 0; i < ELEMENTS(cases); i++) {
        lend("c1", "a/S", cases[i].flags);
        core_set_client_importance(fake.core, &(Requester){.name = "c1", .uid = USER}, cases[i].client);
        commit();
        assert_importance("a", cases[i].importance);
        assert_int_equal(host("a")->rank.cpu, cases[i].cpu);
        unbind("c1", NULL);
    }
}

static void test_a_passive_connection_lends_too(void **state) {
    run_started("a/S", START_STICKY);
    bind_to("c1", "a/S", .passive = true);
    reply("a");
    assert_explained("a", "100: a/S is bound by a client that is not a host");
    leave("c1");
    reply("a");
    assert_importance("a", 500);
}

static void test_allow_oom_management_lends_nothing_once_idle(void **state) {
    lend("c1", "a/S", BIND_ALLOW_OOM_MANAGEMENT);
    lend("c1", "b/S", 0);
    pass(30 * MINUTE - 1);
    assert_importance("a", 100);
    pass(1);
    assert_importance("a", 800);
    assert_importance("b", 100);
}

static void test_a_connection_never_makes_it_worse(void **state) {
    run_started("a/S", START_STICKY);
    run_foreground("b/S");
    lend("@a", "b/S", BIND_IMPORTANT);
    assert_importance("b", 200);
}

static void test_importance_passes_along_a_chain(void **state) {
    run_foreground("a/S");
    lend("@a", "b/S", 0);
    lend("@b", "c/S", 0);
    assert_explained("c",
                     "200: c/S is bound by b, where b/S is bound by a, where a/S is a foreground service");
    start("a/S");
    assert_importance("c", 100);
    core_stop_foreground(fake.core, host("a")->record.id, service("a/S")->incarnation, true, &fake.refusal);
    reply("a");
    assert_importance("c", 500);
}

static void test_a_flag_limits_the_rest_of_the_chain(void **state) {
    lend("c1", "a/S", BIND_NOT_PERCEPTIBLE | BIND_NOT_FOREGROUND);
    lend("@a", "b/S", BIND_IMPORTANT);
    assert_importance("b", 250);
    assert_int_equal(host("b")->rank.cpu, 800);
}

static void test_a_cycle_lends_nothing_by_itself(void **state) {
    lend("c1", "a/S", BIND_IMPORTANT);
    lend("@a", "b/S", BIND_IMPORTANT);
    lend("@b", "a/S", BIND_IMPORTANT);
    lend("@b", "b/S", BIND_IMPORTANT);
    assert_importance("b", 0);
    leave("c1");
    assert_explained("a", "800: a/S is running");
    assert_importance("b", 800);
}

static void test_above_client_lowers_a_managed_client_one_step(void **state) {
    run_foreground("a/S");
    lend("@a", "b/S", BIND_ABOVE_CLIENT);
    assert_importance("b", 200);
    assert_explained("a", "250: a/S is a foreground service; one step lower for its own ABOVE_CLIENT bind");
    unbind("@a", NULL);
    assert_importance("a", 200);

    lend("@a", "a/T", BIND_ABOVE_CLIENT);
    assert_importance("a", 200);
}

static void test_a_host_is_known_by_its_pid_and_its_uid(void **state) {
    run_started("a/S", START_STICKY);
    bind_to("@a", "b/S", .uid = USER);
    serve("b", START_STICKY);
    assert_importance("b", 100);
}

static void test_only_a_change_is_written(void **state) {
    run_bound("c1", "a/S");
    run_started("b/S", START_STICKY);
    fake.hear_ranks = true;
    bind_to("c2", "a/S");
    expect("c2 connected a/S");
    bind_to("c2", "a/S", .flags = BIND_IMPORTANT);
    expect("rank a 0");
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST(test_a_hosts_own_values),
        TEST(test_a_started_service_is_idle_after_thirty_minutes),
        TEST(test_a_lingering_service_is_any_other),
        TEST(test_the_best_service_counts),
        TEST(test_what_each_flag_lets_a_client_lend),
        TEST(test_a_passive_connection_lends_too),
        TEST(test_allow_oom_management_lends_nothing_once_idle),
        TEST(test_a_connection_never_makes_it_worse),
        TEST(test_importance_passes_along_a_chain),
        TEST(test_a_flag_limits_the_rest_of_the_chain),
        TEST(test_a_cycle_lends_nothing_by_itself),
        TEST(test_above_client_lowers_a_managed_client_one_step),
        TEST(test_a_host_is_known_by_its_pid_and_its_uid),
        TEST(test_only_a_change_is_written),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
