/* The orderly end of the daemon. */

#include "tests/unit/core/fake.h"

static void shut_down(void) {
    core_shut_down(fake.core);
    commit();
}

static void test_with_nothing_running_it_is_down_at_once(void **state) {
    bind_to("c1", "a/S", .passive = true);
    assert_false(core_is_down(fake.core));
    shut_down();
    expect("c1 died a/S");
    assert_true(core_is_down(fake.core));
}

static void test_requests_are_refused(void **state) {
    shut_down();
    assert_false(start("a/S"));
    assert_int_equal(fake.refusal.kind, REFUSAL_SHUTTING_DOWN);
    assert_false(bind_to("c1", "a/S"));
}

static void test_clients_go_before_what_they_are_bound_to(void **state) {
    run_started("c/S", START_STICKY);
    run_started("b/S", START_STICKY);
    run_started("a/S", START_STICKY);
    run_bound("@a", "b/S");
    run_bound("@b", "c/S");

    shut_down();
    expect("destroy a/S");
    reply("a");
    expect("kill a; unbind b/S; destroy b/S; @a disconnected b/S; @a died b/S");
    serve("b", START_STICKY);
    assert_contains(heard(), "destroy c/S");
    serve("c", START_STICKY);
    end("a");
    end("b");
    assert_false(core_is_down(fake.core));
    end("c");
    assert_true(core_is_down(fake.core));
}

static void test_the_order_holds_within_one_host(void **state) {
    run_started("a/Bound", START_STICKY);
    run_started("a/Client", START_STICKY);
    run_bound("@a", "a/Bound");
    shut_down();
    expect("destroy a/Client");
    reply("a");
    assert_contains(heard(), "destroy a/Bound");
}

static void test_a_cycle_is_cut_before_what_hangs_on_it(void **state) {
    run_started("leaf/S", START_STICKY);
    run_started("a/S", START_STICKY);
    run_bound("@a", "b/S");
    run_bound("@b", "a/S");
    run_bound("@a", "leaf/S");
    run_bound("@b", "leaf/S");
    shut_down();
    assert_int_equal(HASH_COUNT(fake.core->destroying), 1);
    assert_non_null(service("leaf/S"));
}

static void test_nothing_lingers_restarts_or_stays_cached(void **state) {
    spec("a/S")->linger = MINUTE;
    run_bound("c1", "a/S");
    run_started("b/S", START_STICKY);
    run_started("c/S", START_STICKY);
    leave("c1");
    stop("b/S");
    reply("b");
    end("c");
    forget();
    shut_down();
    pass(SECOND);
    expect("destroy a/S; kill b");
}

static void test_starts_that_wait_for_a_launch_still_run(void **state) {
    start("a/S");
    shut_down();
    serve("a", START_STICKY);
    expect("launch a; create a/S; start a/S #1; destroy a/S; kill a");
}

static void test_unfinished_starts_are_reported(void **state) {
    start("a/S");
    start("a/S");
    serve("a", START_REDELIVER_INTENT);
    forget();
    shut_down();
    assert_false(core_stop_self(fake.core, host("a")->record.id, fake.core->destroying->incarnation, 1));
    reply("a");
    expect("destroy a/S; give up a/S #2; kill a");
}

static void test_the_deadline_kills_what_is_left_and_reports_its_starts(void **state) {
    run_started("a/S", START_STICKY);
    run_bound("@a", "b/S");
    start("a/S");
    start("a/S");
    shut_down();
    forget();
    pass(10 * SECOND - 1);
    expect("");
    pass(1);
    expect("kill a; kill b");
    end("b");
    forget();
    end("a");
    expect("give up a/S #2; give up a/S #3");
    assert_true(core_is_down(fake.core));
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST(test_with_nothing_running_it_is_down_at_once),
        TEST(test_requests_are_refused),
        TEST(test_clients_go_before_what_they_are_bound_to),
        TEST(test_the_order_holds_within_one_host),
        TEST(test_a_cycle_is_cut_before_what_hangs_on_it),
        TEST(test_nothing_lingers_restarts_or_stays_cached),
        TEST(test_starts_that_wait_for_a_launch_still_run),
        TEST(test_unfinished_starts_are_reported),
        TEST(test_the_deadline_kills_what_is_left_and_reports_its_starts),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
