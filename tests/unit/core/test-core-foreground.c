/* Foreground services, their notifications and their deadline. */

#include "tests/unit/core/fake.h"

static void stop_foreground(bool remove) {
    assert_true(core_stop_foreground(fake.core, host("a")->record.id, service("a/S")->incarnation, remove,
                                     &fake.refusal));
    commit();
}

static void run_foreground_start(void) {
    start("a/S", .foreground = true);
    serve("a", START_STICKY);
    forget();
}

static void test_it_needs_the_permission(void **state) {
    spec("a/S")->may_foreground = false;
    run_started("a/S", START_STICKY);
    assert_false(start_foreground("a/S", 1, "x"));
    assert_int_equal(fake.refusal.kind, REFUSAL_DENIED);
    assert_contains(fake.refusal.text, "FOREGROUND_SERVICE");
    assert_false(service("a/S")->foreground);
}

static void test_an_isolated_service_is_refused(void **state) {
    spec("a/S")->isolated = true;
    run_started("a/S", START_STICKY);
    assert_false(start_foreground("a/S", 1, "x"));
    assert_int_equal(fake.refusal.kind, REFUSAL_DENIED);
}

static void test_it_does_not_mark_the_service_started(void **state) {
    run_bound("c1", "a/S");
    assert_true(start_foreground("a/S", 1, "x"));
    unbind("c1", NULL);
    expect("unbind a/S; destroy a/S");
    assert_int_equal(fake.notifications, 2);
}

static void test_the_same_id_updates_and_another_replaces(void **state) {
    run_started("a/S", START_STICKY);
    start_foreground("a/S", 1, "one");
    start_foreground("a/S", 1, "two");
    assert_int_equal(service("a/S")->notification_id, 1);
    assert_string_equal((const char *)service("a/S")->notification.data, "two");
    start_foreground("a/S", 2, "three");
    assert_int_equal(service("a/S")->notification_id, 2);
    assert_string_equal((const char *)service("a/S")->notification.data, "three");
    assert_int_equal(fake.notifications, 3);
}

static void test_the_notification_stays_until_it_is_removed(void **state) {
    run_started("a/S", START_STICKY);
    start_foreground("a/S", 1, "x");
    stop_foreground(false);
    assert_false(service("a/S")->foreground);
    assert_int_equal(service("a/S")->notification_id, 1);
    stop_foreground(true);
    assert_int_equal(service("a/S")->notification_id, 0);
    stop_foreground(true);
    assert_int_equal(fake.notifications, 3);
}

static void test_the_notification_outlives_a_stop_but_not_the_host(void **state) {
    run_bound("c1", "a/S");
    run_started("a/S", START_STICKY);
    start_foreground("a/S", 1, "x");
    stop("a/S");
    assert_true(service("a/S")->foreground);
    end("a");
    assert_false(service("a/S")->foreground);
    assert_int_equal(service("a/S")->notification_id, 0);
}

static void test_a_call_that_crosses_destroy_shows_nothing(void **state) {
    run_started("a/S", START_STICKY);
    stop("a/S");
    assert_true(core_start_foreground(fake.core, host("a")->record.id, fake.core->destroying->incarnation, 1,
                                      &(Buffer){}, &fake.refusal));
    assert_int_equal(fake.notifications, 0);
}

static void test_a_missed_deadline_stops_it_counted_from_the_starts_turn(void **state) {
    start("a/S", .foreground = true);
    pass(9 * SECOND);
    attach("a");
    pass(19 * SECOND);
    reply("a");
    pass(5 * SECOND);
    reply("a");
    forget();
    pass(5 * SECOND - 1);
    expect("");
    pass(1);
    expect("destroy a/S");
}

static void test_start_foreground_meets_the_deadline(void **state) {
    run_foreground_start();
    start_foreground("a/S", 1, "x");
    stop_foreground(true);
    pass(MINUTE);
    expect("");
}

static void test_a_service_that_is_foreground_already_has_no_deadline(void **state) {
    run_started("a/S", START_STICKY);
    start_foreground("a/S", 1, "x");
    run_foreground_start();
    pass(MINUTE);
    expect("");
}

static void test_a_second_start_does_not_extend_the_deadline(void **state) {
    run_foreground_start();
    pass(9 * SECOND);
    run_foreground_start();
    pass(SECOND);
    expect("destroy a/S");
}

static void test_a_stop_cancels_the_deadline(void **state) {
    run_bound("c1", "a/S");
    run_foreground_start();
    stop("a/S");
    run_started("a/S", START_STICKY);
    pass(MINUTE);
    assert_true(service("a/S")->started);
}

static void test_a_stop_during_the_launch_cancels_it_too(void **state) {
    bind_to("c1", "a/S");
    start("a/S", .foreground = true);
    stop("a/S");
    run_started("a/S", START_STICKY);
    pass(MINUTE);
    assert_true(service("a/S")->started);
}

static void test_the_daemons_absence_does_not_count(void **state) {
    run_foreground_start();
    restart_daemon(MINUTE);
    attach("a");
    pass(10 * SECOND - 1);
    expect("");
    pass(1);
    expect("destroy a/S");
}

static void test_a_deadline_that_was_met_does_not_return_with_the_daemon(void **state) {
    run_started("a/S", START_STICKY);
    start("a/S", .foreground = true);
    start_foreground("a/S", 1, "x");
    stop_foreground(true);
    restart_daemon(0);
    serve("a", START_STICKY);
    pass(MINUTE);
    assert_non_null(service("a/S"));
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST(test_it_needs_the_permission),
        TEST(test_an_isolated_service_is_refused),
        TEST(test_it_does_not_mark_the_service_started),
        TEST(test_the_same_id_updates_and_another_replaces),
        TEST(test_the_notification_stays_until_it_is_removed),
        TEST(test_the_notification_outlives_a_stop_but_not_the_host),
        TEST(test_a_call_that_crosses_destroy_shows_nothing),
        TEST(test_a_missed_deadline_stops_it_counted_from_the_starts_turn),
        TEST(test_start_foreground_meets_the_deadline),
        TEST(test_a_service_that_is_foreground_already_has_no_deadline),
        TEST(test_a_second_start_does_not_extend_the_deadline),
        TEST(test_a_stop_cancels_the_deadline),
        TEST(test_a_stop_during_the_launch_cancels_it_too),
        TEST(test_the_daemons_absence_does_not_count),
        TEST(test_a_deadline_that_was_met_does_not_return_with_the_daemon),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
