/* Start ids, stopping, and what each start mode makes of a death. */

#include "tests/unit/core/fake.h"

/* Kills the host, and brings its successor as far as the first start. */
static void crash_and_relaunch(void) {
    end("a");
    pass(service("a/S")->restart_at - fake.core->now);
    forget();
    attach("a");
    reply("a");
}

static void test_ids_go_on_across_a_death_and_begin_again_with_a_record(void **state) {
    assert_int_equal(start("a/S"), 1);
    assert_int_equal(start("a/S", .uid = OTHER_USER), 2);
    serve("a", START_STICKY_COMPATIBILITY);
    end("a");
    assert_int_equal(start("a/S"), 3);
    serve("a", START_STICKY);
    stop("a/S");
    assert_int_equal(start("a/S"), 1);
}

static void test_ids_wrap_around_without_zero(void **state) {
    run_started("a/S", START_STICKY);
    service("a/S")->last_start_id = UINT32_MAX - 1;
    assert_int_equal(start("a/S"), UINT32_MAX);
    assert_int_equal(start("a/S"), 1);
    serve("a", START_REDELIVER_INTENT);
    assert_false(stop_self("a/S", UINT32_MAX));
    crash_and_relaunch();
    expect("create a/S; start a/S #1 REDELIVERY");
}

static void test_one_stop_undoes_all_starts(void **state) {
    start("a/S");
    start("a/S", .uid = OTHER_USER);
    serve("a", START_REDELIVER_INTENT);
    forget();
    assert_true(stop("a/S"));
    assert_false(stop("a/S"));
    serve("a", START_STICKY);
    expect("destroy a/S");
}

static void test_a_clients_exit_undoes_no_start(void **state) {
    run_bound("c1", "a/S");
    run_started("a/S", START_NOT_STICKY);
    leave("c1");
    expect("unbind a/S");
}

static void test_stop_self_stops_only_for_the_last_id(void **state) {
    start("a/S");
    start("a/S");
    serve("a", START_STICKY);
    forget();
    assert_false(stop_self("a/S", 1));
    expect("");
    assert_true(stop_self("a/S", 2));
    expect("destroy a/S");
}

static void test_stop_self_with_zero_always_stops(void **state) {
    run_started("a/S", START_STICKY);
    start("a/S");
    assert_true(stop_self("a/S", 0));
    expect("start a/S #2; destroy a/S");
}

static void test_stop_self_from_a_destroyed_instance_is_false(void **state) {
    run_started("a/S", START_STICKY);
    uint64_t old = service("a/S")->incarnation;

    stop("a/S");
    start("a/S");
    assert_false(core_stop_self(fake.core, host("a")->record.id, old, 1));
    serve("a", START_STICKY);
    assert_false(core_stop_self(fake.core, host("a")->record.id, old, 0));
    assert_true(service("a/S")->started);
}

static void test_stop_self_forgets_only_delivered_starts(void **state) {
    for (int i = 0; i < 4; i++)
        start("a/S");
    attach("a");
    reply("a");
    reply("a", .mode = START_REDELIVER_INTENT);
    assert_false(stop_self("a/S", 3));
    crash_and_relaunch();
    expect("create a/S; start a/S #3; start a/S #4");
}

static void test_sticky_gets_an_empty_start_with_a_new_id(void **state) {
    run_started("a/S", START_STICKY);
    crash_and_relaunch();
    expect("create a/S; start a/S #2 NO_INTENT");
    crash_and_relaunch();
    expect("create a/S; start a/S #2 RETRY NO_INTENT");
}

static void test_sticky_gets_no_empty_start_if_one_waits(void **state) {
    run_started("a/S", START_STICKY);
    end("a");
    start("a/S", .extras = "new");
    attach("a");
    expect("launch a; create a/S; start a/S(new) #2");
}

static void test_sticky_compatibility_is_recreated_with_no_start(void **state) {
    run_started("a/S", START_STICKY_COMPATIBILITY);
    crash_and_relaunch();
    expect("create a/S");
    assert_true(service("a/S")->started);
}

static void test_not_sticky_is_no_longer_started(void **state) {
    run_started("a/S", START_NOT_STICKY);
    end("a");
    pass(MINUTE);
    expect("");
    assert_null(service("a/S"));
}

static void test_not_sticky_comes_back_for_waiting_starts(void **state) {
    run_started("a/S", START_NOT_STICKY);
    bind_to("c1", "a/S", .passive = true);
    start("a/S");
    crash_and_relaunch();
    expect("create a/S; bind a/S; start a/S #2");
}

static void test_the_last_mode_returned_decides(void **state) {
    run_started("a/S", START_STICKY);
    run_started("a/S", START_NOT_STICKY);
    end("a");
    assert_null(service("a/S"));
}

static void test_redelivery_brings_what_stop_self_has_not_covered(void **state) {
    start("a/S", .extras = "one");
    start("a/S", .extras = "two");
    start("a/S", .extras = "three");
    serve("a", START_REDELIVER_INTENT);
    stop_self("a/S", 1);
    start("a/S", .extras = "four");
    crash_and_relaunch();
    expect(
        "create a/S; start a/S(two) #2 REDELIVERY; start a/S(three) #3 REDELIVERY; start a/S(four) #4 RETRY");
}

static void test_redelivery_with_none_left_is_not_sticky(void **state) {
    run_started("a/S", START_NOT_STICKY);
    run_started("a/S", START_REDELIVER_INTENT);
    assert_false(stop_self("a/S", 3));
    end("a");
    assert_null(service("a/S"));
    expect("");
}

static void test_the_running_start_is_retried_and_those_behind_come_as_new(void **state) {
    start("a/S");
    start("a/S");
    attach("a");
    reply("a");
    crash_and_relaunch();
    expect("create a/S; start a/S #1 RETRY; start a/S #2");
}

static void test_three_deliveries_that_never_return_give_up(void **state) {
    run_started("a/S", START_STICKY);
    start("a/S");
    crash_and_relaunch();
    crash_and_relaunch();
    forget();
    end("a");
    expect("give up a/S #2");
    assert_contains(fake.reason, "3 deliveries in a row never returned");
    assert_null(service("a/S"));

    const HistoryRecord *entry = core_find_history(fake.core, "a")->given_up;
    assert_int_equal(entry->start_id, 2);
    assert_int_equal(entry->uid, USER);
}

static void test_a_return_ends_the_row(void **state) {
    run_started("a/S", START_STICKY);
    start("a/S");
    crash_and_relaunch();
    crash_and_relaunch();
    reply("a", .mode = START_REDELIVER_INTENT);
    crash_and_relaunch();
    crash_and_relaunch();
    expect("create a/S; start a/S #2 REDELIVERY RETRY");
}

static void test_six_deliveries_that_ask_for_another_give_up(void **state) {
    run_started("a/S", START_REDELIVER_INTENT);
    for (int i = 0; i < 5; i++) {
        crash_and_relaunch();
        expect("create a/S; start a/S #1 REDELIVERY");
        reply("a", .mode = START_REDELIVER_INTENT);
    }
    end("a");
    expect("give up a/S #1");
    assert_null(service("a/S"));
}

static void test_starts_behind_a_poisonous_one_are_kept(void **state) {
    start("a/S");
    start("a/S");
    attach("a");
    reply("a");
    for (int i = 0; i < 3; i++)
        crash_and_relaunch();
    expect("create a/S; start a/S #2");
}

static void test_a_worker_stops_though_its_last_start_was_given_up(void **state) {
    run_started("a/S", START_REDELIVER_INTENT);
    start("a/S");
    for (int i = 0; i < 3; i++) {
        crash_and_relaunch();
        reply("a", .mode = START_REDELIVER_INTENT);
    }
    forget();
    assert_true(stop_self("a/S", 1));
    expect("destroy a/S");
}

static void test_a_start_that_a_stop_undid_is_not_redelivered(void **state) {
    bind_to("c1", "a/S");
    start("a/S");
    stop("a/S");
    serve("a", START_REDELIVER_INTENT);
    crash_and_relaunch();
    expect("create a/S; bind a/S");
}

static void test_a_stop_during_the_delay_cancels_the_restart(void **state) {
    run_started("a/S", START_REDELIVER_INTENT);
    end("a");
    assert_true(stop("a/S"));
    pass(MINUTE);
    expect("");
}

static void test_a_stalled_host_is_sent_a_bounded_number_of_callbacks(void **state) {
    run_started("a/S", START_STICKY);
    for (int i = 0; i < 100; i++)
        start("a/S");
    assert_contains(heard(), "#33");
    assert_null(strstr(heard(), "#34"));
    forget();
    reply("a");
    expect("start a/S #34");
}

static void test_a_stalled_host_is_sent_a_bounded_number_of_bytes(void **state) {
    _free_ char *large = xasprintf("%*s", 600 << 10, "");

    run_started("a/S", START_STICKY);
    for (int i = 0; i < 3; i++)
        start("a/S", .extras = large);
    assert_non_null(strstr(heard(), "#3"));
    assert_null(strstr(heard(), "#4"));
    reply("a");
    assert_non_null(strstr(heard(), "#4"));
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST(test_ids_go_on_across_a_death_and_begin_again_with_a_record),
        TEST(test_ids_wrap_around_without_zero),
        TEST(test_one_stop_undoes_all_starts),
        TEST(test_a_clients_exit_undoes_no_start),
        TEST(test_stop_self_stops_only_for_the_last_id),
        TEST(test_stop_self_with_zero_always_stops),
        TEST(test_stop_self_from_a_destroyed_instance_is_false),
        TEST(test_stop_self_forgets_only_delivered_starts),
        TEST(test_sticky_gets_an_empty_start_with_a_new_id),
        TEST(test_sticky_gets_no_empty_start_if_one_waits),
        TEST(test_sticky_compatibility_is_recreated_with_no_start),
        TEST(test_not_sticky_is_no_longer_started),
        TEST(test_not_sticky_comes_back_for_waiting_starts),
        TEST(test_the_last_mode_returned_decides),
        TEST(test_redelivery_brings_what_stop_self_has_not_covered),
        TEST(test_redelivery_with_none_left_is_not_sticky),
        TEST(test_the_running_start_is_retried_and_those_behind_come_as_new),
        TEST(test_three_deliveries_that_never_return_give_up),
        TEST(test_a_return_ends_the_row),
        TEST(test_six_deliveries_that_ask_for_another_give_up),
        TEST(test_starts_behind_a_poisonous_one_are_kept),
        TEST(test_a_worker_stops_though_its_last_start_was_given_up),
        TEST(test_a_start_that_a_stop_undid_is_not_redelivered),
        TEST(test_a_stop_during_the_delay_cancels_the_restart),
        TEST(test_a_stalled_host_is_sent_a_bounded_number_of_callbacks),
        TEST(test_a_stalled_host_is_sent_a_bounded_number_of_bytes),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
