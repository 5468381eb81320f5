/* A host's death, the delay before a restart, force stops and the history. */

#include <signal.h>

#include "tests/unit/core/fake.h"

static void assert_restarts_after(uint64_t delay) {
    end("a");
    pass(delay - 1);
    expect("");
    pass(1);
    expect("launch a");
    serve("a", START_STICKY);
    forget();
}

static const HistoryRecord *last_exit(void) {
    return core_find_history(fake.core, "a")->exits->package_prev;
}

static void test_a_needed_service_is_restarted_and_all_its_clients_reconnect(void **state) {
    run_bound("c1", "a/S");
    bind_to("c2", "a/S", .passive = true);
    forget();
    end("a");
    expect("c1 disconnected a/S; c2 disconnected a/S");
    assert_string_equal(fake.reason, "the host was killed by signal 11 (SIGSEGV)");
    pass(100 * MSEC);
    serve("a", START_STICKY);
    expect("launch a; create a/S; bind a/S; c1 connected a/S; c2 connected a/S");
}

static void test_an_unneeded_one_leaves_its_clients_with_binding_died(void **state) {
    run_started("a/S", START_NOT_STICKY);
    bind_to("c1", "a/S", .passive = true);
    reply("a");
    bind_to("c2", "a/S", .passive = true, .action = "unanswered");
    forget();
    end("a");
    expect("c1 disconnected a/S; c1 died a/S; c2 died a/S");
}

static void test_a_dead_hosts_own_connections_end(void **state) {
    run_started("a/S", START_NOT_STICKY);
    run_bound("@a", "a/T");
    run_bound("@a", "b/S");
    end("a");
    pass(SECOND);
    expect("unbind b/S; destroy b/S");
    assert_null(service("a/T"));
}

static void test_the_delay_grows_fourfold_to_its_maximum(void **state) {
    spec("a/S")->restart_max_delay = 2 * SECOND;
    run_started("a/S", START_STICKY);
    assert_restarts_after(100 * MSEC);
    assert_restarts_after(400 * MSEC);
    assert_restarts_after(1600 * MSEC);
    for (int i = 0; i < 40; i++)
        assert_restarts_after(2 * SECOND);
}

static void test_the_delay_resets_after_enough_life(void **state) {
    run_started("a/S", START_STICKY);
    assert_restarts_after(100 * MSEC);
    pass(MINUTE - 1);
    assert_restarts_after(400 * MSEC);
    pass(MINUTE);
    assert_restarts_after(100 * MSEC);
}

static void test_no_delay_restarts_in_the_same_commit(void **state) {
    spec("a/S")->restart_delay = 0;
    run_started("a/S", START_STICKY);
    end("a");
    expect("launch a");
}

static void test_a_start_or_an_auto_bind_cuts_the_delay_short(void **state) {
    run_started("a/S", START_STICKY);
    end("a");
    bind_to("c1", "a/S", .passive = true);
    expect("");
    start("a/S");
    expect("launch a");
    end("a");
    bind_to("c2", "a/S");
    expect("launch a");
}

static void test_the_restart_limit_ends_it(void **state) {
    spec("a/S")->restart_limit = 2;
    run_started("a/S", START_STICKY);
    assert_restarts_after(100 * MSEC);
    run_bound("c1", "a/S");
    start("a/S");
    end("a");
    pass(MINUTE);
    expect("start a/S #3; give up a/S #3; c1 disconnected a/S; c1 died a/S");
    assert_contains(fake.reason, "not restarted after 2 deaths in a row");
}

static void test_held_restarts_wait_unless_requested(void **state) {
    run_started("a/S", START_STICKY);
    run_started("b/S", START_STICKY);
    core_hold_restarts(fake.core, true);
    end("a");
    end("b");
    pass(MINUTE);
    expect("");
    start("b/S");
    expect("launch b");
    core_hold_restarts(fake.core, false);
    commit();
    expect("launch a");
}

static void test_an_overrun_is_a_death_like_any_other(void **state) {
    run_bound("c1", "a/S");
    start("a/S");
    pass(20 * SECOND);
    expect("start a/S #1; kill a");
    end("a");
    expect("c1 disconnected a/S");
    assert_contains(fake.reason, "the start callback of a/S overran its 20000 ms");
    assert_int_equal(last_exit()->cause, EXIT_OVERRUN);
    pass(100 * MSEC);
    attach("a");
    expect("launch a; create a/S; bind a/S; start a/S #1 RETRY");
}

static void test_a_job_has_no_deadline(void **state) {
    spec("a/S")->start_timeout = USEC_NEVER;
    run_started("a/S", START_STICKY);
    start("a/S");
    pass(600 * MINUTE);
    expect("start a/S #2");
}

static void test_a_host_that_is_being_killed_is_not_heard(void **state) {
    run_started("a/S", START_STICKY);
    start("a/S");
    pass(20 * SECOND);
    reply("a");
    assert_false(stop_self("a/S", 0));
    assert_false(start_foreground("a/S", 1, "late"));
    attach("a");
    expect("start a/S #2; kill a");
    assert_non_null(service("a/S")->starts);
}

static void test_force_stop_kills_with_no_callback_and_nothing_restarts(void **state) {
    spec("a/T")->process = "a:t";
    run_started("a/T", START_REDELIVER_INTENT);
    run_bound("c1", "a/S");
    run_started("ab/S", START_STICKY);
    bind_to("c2", "a/Idle", .passive = true);

    core_force_stop(fake.core, "a");
    commit();
    expect("kill a:t; kill a; c1 disconnected a/S; c1 died a/S; c2 died a/Idle");
    end("a:t");
    end("a");
    pass(MINUTE);
    expect("");
    assert_int_equal(last_exit()->cause, EXIT_FORCE_STOP);
    assert_int_equal(HASH_COUNT(fake.core->services), 1);
}

static void test_force_stop_cancels_a_launch_and_a_restart(void **state) {
    run_started("a/S", START_STICKY);
    end("a");
    start("b/S");
    core_force_stop(fake.core, "");
    commit();
    end("b");
    pass(MINUTE);
    expect("launch b; kill b");
}

static void test_a_new_host_waits_until_the_old_one_has_left_nothing(void **state) {
    run_started("a/S", START_STICKY);
    core_force_stop(fake.core, "a");
    start("a/S");
    expect("kill a");
    end("a");
    expect("launch a");
}

static void test_a_new_bus_unbinds_every_client_and_forgets_every_endpoint(void **state) {
    run_started("a/S", START_STICKY);
    run_bound("c1", "a/S");
    run_bound("c1", "b/S");
    core_set_bus(fake.core, "first bus");
    commit();
    expect("");

    core_set_bus(fake.core, "second bus");
    commit();
    expect("unbind a/S; unbind b/S; destroy b/S");
    assert_false(unbind("c1", NULL));
    reply("a");

    fake.hear_verify = true;
    bind_to("c1", "a/S");
    reply("a");
    expect("bind a/S; verify :1.7");
}

static void test_a_new_bus_gets_no_signal_meant_for_the_old(void **state) {
    run_bound("c1", "a/S");
    core_force_stop(fake.core, "a");
    core_set_bus(fake.core, "second bus");
    commit();
    expect("kill a");
}

static void test_the_history_says_when_and_why(void **state) {
    run_started("a/S", START_STICKY);
    int32_t pid = host("a")->identity.pid;

    core_host_ended(fake.core, host("a")->record.id,
                    &(HostExit){.code = CLD_DUMPED, .status = SIGABRT, .output = "bad \xff\n"});
    assert_string_equal(last_exit()->reason, "the host was killed by signal 6 (SIGABRT), core dumped");
    assert_string_equal(last_exit()->output, "bad ?\n");
    assert_int_equal(last_exit()->pid, pid);
    assert_int_equal(last_exit()->time, fake.core->now);
    assert_int_equal(last_exit()->importance, IMPORTANCE_STARTED);
}

static void test_kills_for_memory_are_told_apart(void **state) {
    run_started("a/S", START_STICKY);
    core_kill_for_memory(fake.core, host("a")->record.id);
    commit();
    expect("kill a");
    end("a");
    assert_int_equal(last_exit()->cause, EXIT_LOW_MEMORY);

    start("a/S");
    core_host_ended(fake.core, host("a")->record.id, &(HostExit){.out_of_memory = true});
    assert_int_equal(last_exit()->cause, EXIT_LOW_MEMORY);
    assert_contains(last_exit()->reason, "the kernel");
}

static void test_a_hosts_texts_are_bounded(void **state) {
    _free_ char *flood = xasprintf("%*sEND", 100000, "");

    run_started("a/S", START_STICKY);
    start("a/S");
    reply("a", .error = flood);
    assert_in_range(strlen(fake.reason), 4096, 4200);
    core_host_ended(fake.core, host("a")->record.id, &(HostExit){.output = flood});
    assert_string_equal(last_exit()->output + 4096 - 3, "END");
}

static void test_the_history_is_bounded_and_routine_ends_go_first(void **state) {
    const HistoryRecord *entry;
    int count;

    fake.core->settings.exits_per_package = 3;
    run_started("b/S", START_NOT_STICKY);
    end("b");
    for (int i = 0; i < 10; i++) {
        run_started("a/S", START_NOT_STICKY);
        if (i > 0) {
            start("a/S");
            reply("a", .error = "no");
            reply("a");
            core_kill_cached(fake.core, "a");
        }
        end("a");
    }

    const History *history = core_find_history(fake.core, "a");
    DL_COUNT2(history->exits, entry, count, package_next);
    assert_int_equal(count, 3);
    DL_COUNT2(history->given_up, entry, count, package_next);
    assert_int_equal(count, 3);
    assert_int_equal(history->exits->cause, EXIT_BY_ITSELF);
    assert_non_null(core_find_history(fake.core, "b"));
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST(test_a_needed_service_is_restarted_and_all_its_clients_reconnect),
        TEST(test_an_unneeded_one_leaves_its_clients_with_binding_died),
        TEST(test_a_dead_hosts_own_connections_end),
        TEST(test_the_delay_grows_fourfold_to_its_maximum),
        TEST(test_the_delay_resets_after_enough_life),
        TEST(test_no_delay_restarts_in_the_same_commit),
        TEST(test_a_start_or_an_auto_bind_cuts_the_delay_short),
        TEST(test_the_restart_limit_ends_it),
        TEST(test_held_restarts_wait_unless_requested),
        TEST(test_an_overrun_is_a_death_like_any_other),
        TEST(test_a_job_has_no_deadline),
        TEST(test_a_host_that_is_being_killed_is_not_heard),
        TEST(test_force_stop_kills_with_no_callback_and_nothing_restarts),
        TEST(test_force_stop_cancels_a_launch_and_a_restart),
        TEST(test_a_new_host_waits_until_the_old_one_has_left_nothing),
        TEST(test_a_new_bus_unbinds_every_client_and_forgets_every_endpoint),
        TEST(test_a_new_bus_gets_no_signal_meant_for_the_old),
        TEST(test_the_history_says_when_and_why),
        TEST(test_kills_for_memory_are_told_apart),
        TEST(test_a_hosts_texts_are_bounded),
        TEST(test_the_history_is_bounded_and_routine_ends_go_first),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
