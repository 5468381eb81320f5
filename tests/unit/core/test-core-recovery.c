/* Hosts that attach again, a daemon that comes back, and saves that fail. */

#include <errno.h>

#include "tests/unit/core/fake.h"

static void test_a_new_link_gets_the_unanswered_callbacks_with_their_serials(void **state) {
    start("a/S");
    start("a/S");
    attach("a");
    uint64_t last = fake.serial, create = host("a")->callbacks->record.id;

    reply("a");
    detach("a");
    forget();
    attach("a");
    expect("start a/S #1; start a/S #2");
    assert_int_equal(fake.serial, last);
    assert_int_equal(host("a")->answered, create);
}

static void test_a_new_link_is_told_of_the_current_clients(void **state) {
    fake.hear_admissions = true;
    run_bound("c1", "a/S");
    run_bound("c2", "a/S");
    detach("a");
    leave("c2");
    bind_to("c3", "a/S");
    expect("");
    attach("a");
    expect("admit c1 1000; admit c3 1000; c3 connected a/S");
}

static void test_a_host_that_does_not_attach_again_is_timed_only_while_a_client_waits(void **state) {
    uint64_t timeout = spec("a/S")->timeout;

    run_bound("c1", "a/S");
    detach("a");
    pass(2 * timeout);
    bind_to("c2", "a/S");
    pass(timeout - 1);
    attach("a");
    expect("c2 connected a/S");

    detach("a");
    bind_to("c3", "a/S");
    pass(timeout - 1);
    expect("");
    restart_daemon(0);
    pass(timeout - 1);
    expect("");
    pass(1);
    expect("kill a");
}

static void test_stop_self_covers_starts_whose_answers_a_link_took_with_it(void **state) {
    run_started("a/S", START_STICKY);
    for (int i = 0; i < 3; i++)
        start("a/S");
    detach("a");
    attach("a");
    assert_false(stop_self("a/S", 3));
    assert_int_equal(service("a/S")->starts->start_id, 4);
}

static void test_a_new_daemon_sends_nothing_needless(void **state) {
    run_started("a/S", START_REDELIVER_INTENT);
    run_bound("c1", "a/S");
    start_foreground("a/S", 1, "x");
    _free_ char *before = core_portrait(fake.core);

    restart_daemon(SECOND);
    attach("a");
    expect("");
    _free_ char *after = core_portrait(fake.core);
    assert_string_equal(before, after);
    assert_int_equal(host("a")->importance, IMPORTANCE_BOUND);
}

static void test_serials_and_sequences_go_on_rising(void **state) {
    run_bound("c1", "a/S");
    uint64_t serial = fake.serial;

    restart_daemon(0);
    attach("a");
    bind_to("c1", "a/S", .action = "x", .connection = "two");
    reply("a");
    assert_true(fake.serial > serial);
    assert_int_equal(fake.sequence, 2);
}

/* Instances and bindings take numbers that no row keeps once they are gone. */
static void test_no_number_comes_again_though_its_record_is_gone(void **state) {
    uint64_t last = 0;

    for (int i = 0; i < 3000000; i++)
        last = record_next_id(fake.core);
    commit();

    for (int i = 0; i < 2; i++) {
        restart_daemon(0);
        assert_true(record_next_id(fake.core) > last);
        last = record_next_id(fake.core);
    }
}

static void test_the_backoff_survives(void **state) {
    run_started("a/S", START_STICKY);
    end("a");
    run_started("a/S", START_STICKY);
    end("a");
    restart_daemon(300 * MSEC);
    pass(100 * MSEC - 1);
    expect("");
    pass(1);
    expect("launch a");
}

static void test_a_callbacks_deadline_begins_anew(void **state) {
    run_started("a/S", START_STICKY);
    start("a/S");
    restart_daemon(MINUTE);
    pass(20 * SECOND - 1);
    expect("start a/S #2");
    pass(1);
    expect("kill a");
}

static void test_a_launch_whose_pid_was_never_learnt_is_repeated(void **state) {
    start("a/S");
    _free_ char *token = xstrdup(host("a")->token);

    restart_daemon(0);
    expect("launch a; launch a");
    assert_null(core_find_token(fake.core, token));
    assert_int_equal(service("a/S")->deaths, 0);
}

static void test_a_kill_and_a_verification_are_repeated(void **state) {
    fake.hear_verify = true;
    run_bound("c1", "a/S");
    run_started("b/S", START_STICKY);
    core_force_stop(fake.core, "b");
    commit();
    restart_daemon(0);
    expect("kill b; kill b; verify :1.7");
}

static void test_a_signal_is_repeated_until_it_is_known_to_have_left(void **state) {
    run_bound("c1", "a/S");
    core_host_ended(fake.core, host("a")->record.id, &(HostExit){});
    core_commit(fake.core);
    core_announce(fake.core);
    restart_daemon(0);
    expect("c1 disconnected a/S; c1 disconnected a/S");
    assert_int_equal(fake.sequence, 2);
    restart_daemon(0);
    expect("");
}

static void test_a_start_that_cannot_be_saved_is_refused_and_leaves_nothing(void **state) {
    fake.journal.error = -ENOSPC;
    assert_false(start("a/S"));
    assert_int_equal(fake.refusal.kind, REFUSAL_NOT_RECORDED);
    assert_contains(fake.refusal.text, "No space left on device");
    assert_false(bind_to("c1", "a/S"));
    expect("");
    assert_int_equal(HASH_COUNT(fake.core->records), 1);

    fake.journal.error = 0;
    assert_int_equal(start("a/S"), 1);
}

static void test_services_go_on_while_saves_fail_and_the_next_save_catches_up(void **state) {
    run_started("a/S", START_STICKY);
    run_bound("c1", "b/S");
    fake.journal.error = -EIO;
    stop("a/S");
    end("b");
    expect("destroy a/S; c1 disconnected b/S");
    assert_int_equal(core_commit(fake.core), -EIO);

    fake.journal.error = 0;
    assert_int_equal(core_commit(fake.core), 0);
    restart_daemon(0);
    assert_null(service("a/S"));
    assert_int_equal(service("b/S")->state, SERVICE_RESTARTING);
}

static void test_rows_that_lack_what_they_refer_to_are_refused(void **state) {
    run_bound("c1", "a/S");
    run_started("a/S", START_REDELIVER_INTENT);

    TABLE_EACH(record, fake.core->records) {
        _cleanup_(buffer_deinit) Buffer rows = {};
        Core *core = core_new(&fake.core->settings, fake.core->effects, NULL, SECOND);
        bool leaf = record->kind == RECORD_START || record->kind == RECORD_CONNECTION;

        core_save(fake.core, &rows, true);
        buffer_put_number(&rows, RECORD_GONE);
        buffer_put_number(&rows, record->id);
        buffer_put_blob(&rows, NULL, 0);
        assert_int_equal(core_restore(core, buffer_reader(&rows)), leaf);
        core_free(core);
    }
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST(test_a_new_link_gets_the_unanswered_callbacks_with_their_serials),
        TEST(test_a_new_link_is_told_of_the_current_clients),
        TEST(test_a_host_that_does_not_attach_again_is_timed_only_while_a_client_waits),
        TEST(test_stop_self_covers_starts_whose_answers_a_link_took_with_it),
        TEST(test_a_new_daemon_sends_nothing_needless),
        TEST(test_serials_and_sequences_go_on_rising),
        TEST(test_no_number_comes_again_though_its_record_is_gone),
        TEST(test_the_backoff_survives),
        TEST(test_a_callbacks_deadline_begins_anew),
        TEST(test_a_launch_whose_pid_was_never_learnt_is_repeated),
        TEST(test_a_kill_and_a_verification_are_repeated),
        TEST(test_a_signal_is_repeated_until_it_is_known_to_have_left),
        TEST(test_a_start_that_cannot_be_saved_is_refused_and_leaves_nothing),
        TEST(test_services_go_on_while_saves_fail_and_the_next_save_catches_up),
        TEST(test_rows_that_lack_what_they_refer_to_are_refused),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
