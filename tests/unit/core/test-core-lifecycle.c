/* The records, and bringing services up and down. */

#include <errno.h>
#include <signal.h>

#include "tests/unit/core/fake.h"

static void test_a_record_exists_while_started_bound_or_running(void **state) {
    bind_to("c1", "a/S", .passive = true);
    assert_int_equal(service("a/S")->state, SERVICE_INACTIVE);
    unbind("c1", NULL);
    assert_null(service("a/S"));
    expect("");

    run_started("a/S", START_STICKY);
    stop("a/S");
    assert_non_null(fake.core->destroying);
    reply("a");
    assert_null(fake.core->destroying);
    assert_null(service("a/S"));
}

static void test_records_nest_by_intent_client_and_connection(void **state) {
    bind_to("c1", "a/S", .action = "x", .extras = "extras never count");
    bind_to("c1", "a/S", .action = "x", .connection = "other");
    bind_to("c2", "a/S", .action = "x");
    bind_to("c2", "a/S", .action = "y");

    const IntentBindRecord *x = service("a/S")->bindings;
    const AppBindRecord *c1 = x->apps;
    assert_int_equal(HASH_COUNT(service("a/S")->bindings), 2);
    assert_string_equal(c1->key.client->name, "c1");
    assert_string_equal(c1->connections->app_next->slot->name, "other");
    assert_string_equal(c1->binding_next->key.client->name, "c2");
    assert_null(c1->binding_next->binding_next);
}

static void test_a_service_lives_while_started_or_auto_bound(void **state) {
    run_bound("c1", "a/S");
    run_started("a/S", START_STICKY);
    assert_true(stop("a/S"));
    expect("");

    run_started("a/S", START_STICKY);
    unbind("c1", NULL);
    expect("unbind a/S");
    stop("a/S");
    expect("destroy a/S");
}

static void test_a_passive_connection_neither_creates_nor_keeps(void **state) {
    bind_to("c1", "a/S", .passive = true);
    expect("");
    start("a/S");
    serve("a", START_STICKY);
    expect("launch a; create a/S; bind a/S; start a/S #1; c1 connected a/S");
    stop("a/S");
    expect("unbind a/S; destroy a/S; c1 disconnected a/S; c1 died a/S");
}

static void test_create_then_binds_then_starts_once_attached(void **state) {
    start("a/S", .extras = "one");
    bind_to("c1", "a/S", .action = "x", .extras = "x");
    start("a/S", .extras = "two");
    bind_to("c2", "a/S", .action = "y", .extras = "y");
    bind_to("c3", "a/S", .action = "z", .extras = "z");
    leave("c3");
    expect("launch a");
    attach("a");
    expect("create a/S; bind a/S(x); bind a/S(y); start a/S(one) #1; start a/S(two) #2");
}

static void test_services_of_one_process_share_a_host(void **state) {
    spec("a/Apart")->process = "a:apart";
    start("a/S");
    start("a/T");
    start("a/Apart");
    expect("launch a; launch a:apart");
    attach("a");
    expect("create a/S; start a/S #1; create a/T; start a/T #1");
}

static void test_a_request_from_inside_the_process_forks_nothing(void **state) {
    run_started("a/S", START_STICKY);
    bind_to("@a", "a/T");
    serve("a", START_STICKY);
    expect("create a/T; bind a/T; @a connected a/T");
    assert_ptr_equal(core_find_client(fake.core, "@a")->process, host("a"));
}

static void test_a_stop_during_the_launch_lets_the_starts_run(void **state) {
    start("a/S");
    start("a/S");
    assert_true(stop("a/S"));
    attach("a");
    expect("launch a; create a/S; start a/S #1; start a/S #2; destroy a/S");
}

static void test_an_unbind_during_the_launch_creates_nothing(void **state) {
    bind_to("c1", "a/S");
    unbind("c1", NULL);
    attach("a");
    expect("launch a");
    assert_ptr_equal(fake.core->cached, host("a"));
}

static void test_bringing_down_ends_the_remaining_connections_for_good(void **state) {
    run_started("a/S", START_STICKY);
    bind_to("c1", "a/S", .action = "x", .extras = "x", .passive = true);
    reply("a");
    bind_to("c2", "a/S", .action = "y", .extras = "y", .passive = true);
    start_foreground("a/S", 1, "working");
    forget();

    stop("a/S");
    expect("unbind a/S(x); unbind a/S(y); destroy a/S; c1 disconnected a/S; c1 died a/S; c2 died a/S");
    assert_int_equal(fake.core->destroying->notification_id, 0);
    serve("a", START_STICKY);
    start("a/S");
    serve("a", START_STICKY);
    expect("create a/S; start a/S #1");
}

static void test_a_request_during_bring_down_waits_for_the_destroy(void **state) {
    run_started("a/S", START_STICKY);
    stop("a/S");
    assert_int_equal(start("a/S"), 1);
    bind_to("c1", "a/S");
    expect("destroy a/S");
    reply("a");
    expect("create a/S; bind a/S; start a/S #1");
}

static void test_a_request_during_bring_down_outlives_the_host(void **state) {
    run_started("a/S", START_STICKY);
    stop("a/S");
    start("a/S");
    end("a");
    attach("a");
    expect("destroy a/S; launch a; create a/S; start a/S #1");
}

static void request_both(void) {
    bind_to("c1", "a/S");
    start("a/S");
    expect("launch a");
}

static void assert_next_request_tries_afresh(void) {
    assert_null(service("a/S"));
    assert_int_equal(start("a/S"), 1);
    expect("launch a");
}

static void test_a_first_launch_with_nothing_to_execute_fails_at_once(void **state) {
    request_both();
    core_host_ended(fake.core, host("a")->record.id, &(HostExit){.failure = "/bin/x: No such file"});
    commit();
    expect("give up a/S #1; c1 died a/S");
    assert_string_equal(fake.reason, "launch failed: /bin/x: No such file");
    assert_next_request_tries_afresh();
}

static void test_a_first_launch_has_ten_seconds_to_attach(void **state) {
    request_both();
    pass(10 * SECOND - 1);
    expect("");
    pass(1);
    end("a");
    expect("kill a; give up a/S #1; c1 died a/S");
    assert_contains(fake.reason, "did not attach within 10000 ms");
    assert_next_request_tries_afresh();
}

static void test_a_first_create_that_fails_ends_the_record_and_its_host(void **state) {
    request_both();
    attach("a");
    forget();
    reply("a", .error = "undefined symbol: x");
    expect("give up a/S #1; kill a; c1 died a/S");
    assert_contains(fake.reason, "undefined symbol: x");
    end("a");
    assert_next_request_tries_afresh();
}

static void test_answers_that_follow_a_failed_create_are_ignored(void **state) {
    run_started("a/Other", START_STICKY);
    bind_to("c1", "a/S");
    reply("a", .error = "no");
    bind_to("c2", "a/S");
    forget();
    reply("a", .path = "/stale");
    expect("");
    serve("a", START_STICKY);
    expect("c2 connected a/S");
    assert_string_equal(fake.path, "/endpoint");
}

static void test_three_deaths_before_create_returns_fail_the_first_launch(void **state) {
    request_both();
    end("a");
    pass(100 * MSEC);
    attach("a");
    end("a");
    pass(400 * MSEC);
    attach("a");
    forget();
    core_host_ended(fake.core, host("a")->record.id, &(HostExit){.code = CLD_EXITED, .status = 3});
    commit();
    expect("give up a/S #1; c1 died a/S");
    assert_string_equal(fake.reason, "launch failed: the host exited with status 3");
    assert_next_request_tries_afresh();
}

static void test_a_failed_restart_is_one_more_death_and_keeps_the_starts(void **state) {
    run_started("a/S", START_REDELIVER_INTENT);
    end("a");
    pass(100 * MSEC);
    core_host_ended(fake.core, host("a")->record.id, &(HostExit){.failure = "being upgraded"});
    commit();
    pass(400 * MSEC);
    attach("a");
    reply("a", .error = "not yet");
    end("a");
    pass(1600 * MSEC - 1);
    forget();
    pass(1);
    attach("a");
    expect("launch a; create a/S; start a/S #1 REDELIVERY");
}

static void test_only_the_running_callback_is_timed(void **state) {
    start("a/S");
    start("a/S");
    attach("a");
    forget();
    for (int i = 0; i < 2; i++) {
        pass(19 * SECOND);
        reply("a");
    }
    pass(20 * SECOND - 1);
    expect("");
    pass(1);
    expect("kill a");
}

static void test_only_the_running_callback_is_blamed(void **state) {
    start("a/Guilty");
    start("a/Innocent");
    for (int i = 0; i < 3; i++) {
        attach("a");
        end("a");
        core_hold_restarts(fake.core, true);
        pass(2 * SECOND);
        core_hold_restarts(fake.core, false);
        commit();
    }
    assert_null(service("a/Guilty"));
    forget();
    attach("a");
    expect("create a/Innocent; start a/Innocent #1");
}

static void test_an_error_from_start_gives_up_that_start(void **state) {
    start("a/S");
    start("a/S");
    attach("a");
    reply("a");
    forget();
    reply("a", .error = "bad job");
    expect("give up a/S #1");
    assert_contains(fake.reason, "bad job");
    reply("a", .error = "another");
    expect("give up a/S #2; destroy a/S");
}

static void test_an_error_from_bind_ends_that_intents_connections(void **state) {
    run_bound("c1", "a/S");
    bind_to("c2", "a/S", .action = "x");
    bind_to("c3", "a/S", .action = "x");
    reply("a", .error = "no such action");
    expect("bind a/S; c2 died a/S; c3 died a/S");
    assert_contains(fake.reason, "no such action");

    bind_to("c2", "a/S", .action = "x");
    reply("a");
    expect("bind a/S; c2 connected a/S");
}

static void test_other_errors_change_nothing(void **state) {
    run_bound("c1", "a/S");
    unbind("c1", NULL);
    reply("a", .error = "unbind failed");
    reply("a", .error = "destroy failed");
    expect("unbind a/S; destroy a/S");
    assert_null(fake.core->destroying);
    assert_ptr_equal(fake.core->cached, host("a"));
}

static void test_an_answer_out_of_turn_is_ignored(void **state) {
    start("a/S");
    attach("a");
    core_answer(fake.core, host("a")->record.id, fake.serial, &(Answer){.error = "early"});
    commit();
    assert_int_equal(host("a")->callbacks->kind, CALLBACK_CREATE);
    assert_non_null(service("a/S")->starts);
}

static void test_a_host_speaks_only_for_its_own_services(void **state) {
    run_started("a/S", START_STICKY);
    run_started("b/S", START_STICKY);
    uint64_t b = host("b")->record.id, instance = service("a/S")->incarnation;

    assert_false(core_stop_self(fake.core, b, instance, 0));
    assert_false(core_start_foreground(fake.core, b, instance, 1, &(Buffer){}, &fake.refusal));
    assert_false(core_stop_foreground(fake.core, b, instance, true, &fake.refusal));
    assert_int_equal(fake.refusal.kind, REFUSAL_NO_SERVICE);
    assert_true(service("a/S")->started);
}

static void test_a_service_that_was_removed_is_not_restarted(void **state) {
    run_bound("c1", "a/S");
    run_started("a/S", START_REDELIVER_INTENT);
    end("a");
    fake.manifest_error = -ENOENT;
    pass(SECOND);
    expect("c1 disconnected a/S; give up a/S #1; c1 died a/S");
    assert_contains(fake.reason, "removed");
}

static void test_an_unreadable_manifest_is_tried_again_later(void **state) {
    spec("a/S")->restart_delay = 0;
    run_started("a/S", START_STICKY);
    fake.manifest_error = -EAGAIN;
    end("a");
    pass(10 * SECOND);
    expect("");
    fake.manifest_error = 0;
    pass(SECOND);
    expect("launch a");
}

static void test_a_host_is_not_shared_across_a_change_of_user(void **state) {
    run_started("a/S", START_STICKY);
    spec("a/T")->uid = HOST_USER + 1;
    start("a/T");
    expect("launch a");
    assert_int_equal(service("a/T")->process->package_uid, HOST_USER + 1);
    stop("a/S");
    reply("a");
    expect("destroy a/S; kill a");
}

static void test_autostart_is_once_per_boot(void **state) {
    IntentData intent = {};

    assert_true(core_autostart(fake.core, spec("a/S"), 0, &intent, &fake.refusal));
    commit();
    serve("a", START_STICKY);
    expect("launch a; create a/S; start a/S #1");
    stop("a/S");
    restart_daemon(0);
    serve("a", START_STICKY);
    forget();

    assert_true(core_autostart(fake.core, spec("a/S"), 0, &intent, &fake.refusal));
    commit();
    expect("");
    core_autostart_forget(fake.core, "a/S");
    assert_true(core_autostart(fake.core, spec("a/S"), 0, &intent, &fake.refusal));
    commit();
    expect("create a/S; start a/S #1");
}

static void test_a_refused_autostart_is_still_owed(void **state) {
    IntentData intent = {};

    fake.journal.error = -ENOSPC;
    assert_false(core_autostart(fake.core, spec("a/S"), 0, &intent, &fake.refusal));
    fake.journal.error = 0;
    assert_true(core_autostart(fake.core, spec("a/S"), 0, &intent, &fake.refusal));
    commit();
    expect("launch a");
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST(test_a_record_exists_while_started_bound_or_running),
        TEST(test_records_nest_by_intent_client_and_connection),
        TEST(test_a_service_lives_while_started_or_auto_bound),
        TEST(test_a_passive_connection_neither_creates_nor_keeps),
        TEST(test_create_then_binds_then_starts_once_attached),
        TEST(test_services_of_one_process_share_a_host),
        TEST(test_a_request_from_inside_the_process_forks_nothing),
        TEST(test_a_stop_during_the_launch_lets_the_starts_run),
        TEST(test_an_unbind_during_the_launch_creates_nothing),
        TEST(test_bringing_down_ends_the_remaining_connections_for_good),
        TEST(test_a_request_during_bring_down_waits_for_the_destroy),
        TEST(test_a_request_during_bring_down_outlives_the_host),
        TEST(test_a_first_launch_with_nothing_to_execute_fails_at_once),
        TEST(test_a_first_launch_has_ten_seconds_to_attach),
        TEST(test_a_first_create_that_fails_ends_the_record_and_its_host),
        TEST(test_answers_that_follow_a_failed_create_are_ignored),
        TEST(test_three_deaths_before_create_returns_fail_the_first_launch),
        TEST(test_a_failed_restart_is_one_more_death_and_keeps_the_starts),
        TEST(test_only_the_running_callback_is_timed),
        TEST(test_only_the_running_callback_is_blamed),
        TEST(test_an_error_from_start_gives_up_that_start),
        TEST(test_an_error_from_bind_ends_that_intents_connections),
        TEST(test_other_errors_change_nothing),
        TEST(test_an_answer_out_of_turn_is_ignored),
        TEST(test_a_host_speaks_only_for_its_own_services),
        TEST(test_a_service_that_was_removed_is_not_restarted),
        TEST(test_an_unreadable_manifest_is_tried_again_later),
        TEST(test_a_host_is_not_shared_across_a_change_of_user),
        TEST(test_autostart_is_once_per_boot),
        TEST(test_a_refused_autostart_is_still_owed),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
