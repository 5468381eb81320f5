/* Hosts without a service: reuse, order, freezing and eviction. */

#include "tests/unit/core/fake.h"

static void cache(const char *component) {
    run_started(component, START_STICKY);
    stop(component);
    forget();
    reply(spec(component)->process);
}

static void test_a_cached_host_is_reused(void **state) {
    cache("a/S");
    start("a/T");
    expect("create a/T; start a/T #1");
    assert_null(fake.core->cached);
}

static void test_the_oldest_has_the_highest_value(void **state) {
    cache("a/S");
    cache("b/S");
    cache("c/S");
    cache("a/S");
    assert_int_equal(host("b")->importance, 902);
    assert_int_equal(host("c")->importance, 901);
    assert_int_equal(host("a")->importance, 900);
}

static void test_the_least_recently_used_is_evicted(void **state) {
    fake.core->settings.cached_hosts = 2;
    run_started("busy/S", START_STICKY);
    cache("a/S");
    cache("b/S");
    cache("a/S");
    expect("");
    cache("c/S");
    expect("kill b");
}

static void test_the_order_survives_the_daemon(void **state) {
    fake.core->settings.cached_hosts = 2;
    cache("a/S");
    cache("b/S");
    cache("a/S");
    restart_daemon(0);
    cache("c/S");
    expect("kill b");
}

static void test_a_host_that_goes_from_one_record_to_the_next_is_never_cached(void **state) {
    fake.core->settings.cached_hosts = 0;
    run_started("a/S", START_STICKY);
    stop("a/S");
    start("a/S");
    reply("a");
    expect("destroy a/S; create a/S; start a/S #1");
    cache("a/S");
    expect("kill a");
}

static void test_only_a_cached_host_is_frozen_after_ten_seconds(void **state) {
    run_started("busy/S", START_STICKY);
    cache("a/S");
    pass(9 * SECOND);
    cache("a/S");
    pass(10 * SECOND - 1);
    expect("");
    pass(MINUTE);
    expect("freeze a");
    assert_int_equal(core_deadline(fake.core), SECOND + 30 * MINUTE);
}

static void test_it_is_thawed_before_any_callback(void **state) {
    cache("a/S");
    pass(10 * SECOND);
    core_host_frozen(fake.core, host("a")->record.id);
    assert_true(host("a")->frozen);
    bind_to("c1", "a/S");
    expect("freeze a; thaw a; create a/S; bind a/S");

    /* A freeze that completes late has been overtaken. */
    core_host_frozen(fake.core, host("a")->record.id);
    assert_false(host("a")->frozen);
}

static void test_freezing_can_be_off(void **state) {
    fake.core->settings.freeze_after = USEC_NEVER;
    cache("a/S");
    assert_true(core_deadline(fake.core) == USEC_NEVER);
}

static void test_kill_cached_spares_hosts_in_use(void **state) {
    cache("a/S");
    cache("b/S");
    run_started("c/S", START_STICKY);
    core_kill_cached(fake.core, "a");
    commit();
    expect("kill a");
    core_kill_cached(fake.core, "");
    commit();
    expect("kill b");
}

static void test_a_reload_ends_old_code_without_disturbing_what_runs(void **state) {
    cache("a/S");
    run_started("b/S", START_STICKY);
    core_packages_reloaded(fake.core);
    commit();
    expect("kill a");
    cache("b/S");
    expect("kill b");
    end("b");
    cache("b/S");
    expect("");
}

static void test_a_cached_hosts_death_is_nobodys_concern(void **state) {
    cache("a/S");
    end("a");
    pass(MINUTE);
    expect("");
    assert_null(fake.core->cached);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST(test_a_cached_host_is_reused),
        TEST(test_the_oldest_has_the_highest_value),
        TEST(test_the_least_recently_used_is_evicted),
        TEST(test_the_order_survives_the_daemon),
        TEST(test_a_host_that_goes_from_one_record_to_the_next_is_never_cached),
        TEST(test_only_a_cached_host_is_frozen_after_ten_seconds),
        TEST(test_it_is_thawed_before_any_callback),
        TEST(test_freezing_can_be_off),
        TEST(test_kill_cached_spares_hosts_in_use),
        TEST(test_a_reload_ends_old_code_without_disturbing_what_runs),
        TEST(test_a_cached_hosts_death_is_nobodys_concern),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
