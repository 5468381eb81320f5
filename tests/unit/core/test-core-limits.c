/* Limits: each names itself, is charged to one user, and is given back. */

#include "tests/unit/core/fake.h"

#define assert_limited(request, limit)                      \
    do {                                                    \
        assert_false(request);                              \
        assert_int_equal(fake.refusal.kind, REFUSAL_LIMIT); \
        assert_contains(fake.refusal.text, limit);          \
    } while (0)

static void test_waiting_starts_are_counted_per_user_and_service(void **state) {
    fake.core->settings.limits.waiting_starts = 2;
    start("a/S");
    start("a/S");
    assert_limited(start("a/S"), "limit of 2 starts waiting for a/S");
    assert_int_equal(start("a/S", .uid = OTHER_USER), 3);
    assert_true(start("a/T"));

    attach("a");
    reply("a");
    assert_false(start("a/S"));
    reply("a", .mode = START_REDELIVER_INTENT);
    assert_true(start("a/S"));
}

static void test_binds_are_counted_per_client(void **state) {
    fake.core->settings.limits.client_binds = 2;
    bind_to("c1", "a/S");
    bind_to("c1", "a/S");
    assert_limited(bind_to("c1", "b/S"), "limit of 2 binds");
    assert_null(service("b/S"));
    assert_true(bind_to("c2", "a/S"));
    unbind("c1", NULL);
    assert_true(bind_to("c1", "b/S"));
}

static void test_a_dead_connection_counts_until_it_is_unbound(void **state) {
    fake.core->settings.limits.client_binds = 1;
    bind_to("c1", "a/S");
    core_force_stop(fake.core, "a");
    commit();
    assert_limited(bind_to("c1", "b/S", .connection = "two"), "limit of 1 binds");
    unbind("c1", NULL);
    assert_true(bind_to("c1", "b/S"));
}

static void test_binds_are_counted_per_user_but_not_for_root(void **state) {
    fake.core->settings.limits.user_binds = 1;
    bind_to("c1", "a/S");
    assert_limited(bind_to("c2", "a/S"), "User 1000 is at the limit of 1 binds");
    assert_true(bind_to("c3", "a/S", .uid = OTHER_USER));
    assert_true(bind_to("c4", "a/S", .root = true));
    assert_true(bind_to("c4", "a/S", .root = true));
    leave("c1");
    assert_true(bind_to("c2", "a/S"));
}

static void test_stored_intents_are_counted_per_user_but_not_for_root(void **state) {
    _free_ char *large = xasprintf("%*s", 6000, "");

    fake.core->settings.limits.user_bytes = 10000;
    assert_true(start("a/S", .extras = large));
    assert_limited(start("b/S", .extras = large), "limit of 10000 bytes");
    assert_limited(bind_to("c1", "b/S", .extras = large), "limit of 10000 bytes");
    assert_null(service("b/S"));
    assert_null(fake.core->clients);
    assert_true(start("a/S", .extras = large, .uid = OTHER_USER));
    assert_true(start("a/S", .extras = large, .root = true));
    assert_true(start("a/S", .extras = large, .root = true));

    serve("a", START_STICKY);
    assert_null(fake.core->usages);
}

static void test_stopping_does_not_evade_the_limit_on_a_stalled_host(void **state) {
    unsigned accepted = 0;

    fake.core->settings.limits.user_bytes = 10000;
    run_bound("c1", "a/S");
    for (int i = 0; i < 100; i++) {
        accepted += start("a/S") != 0;
        stop("a/S");
    }
    assert_in_range(accepted, 1, 40);
}

static void test_instances_are_counted_per_user(void **state) {
    fake.core->settings.limits.user_instances = 1;
    spec("a/S")->isolated = true;
    bind_to("c1", "a/S", .instance = "x");
    assert_true(bind_to("c1", "a/S", .instance = "x"));
    assert_limited(bind_to("c1", "a/S", .instance = "y"), "limit of 1 isolated instances");
    assert_true(bind_to("c2", "a/S", .instance = "y", .uid = OTHER_USER));
    leave("c1");
    assert_true(bind_to("c1", "a/S", .instance = "y"));
}

static void test_charges_survive_the_daemon(void **state) {
    fake.core->settings.limits.user_binds = fake.core->settings.limits.waiting_starts = 1;
    bind_to("c1", "a/S");
    start("a/S");
    restart_daemon(0);
    assert_limited(bind_to("c2", "a/S"), "binds");
    assert_limited(start("a/S"), "starts");
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST(test_waiting_starts_are_counted_per_user_and_service),
        TEST(test_binds_are_counted_per_client),
        TEST(test_a_dead_connection_counts_until_it_is_unbound),
        TEST(test_binds_are_counted_per_user_but_not_for_root),
        TEST(test_stored_intents_are_counted_per_user_but_not_for_root),
        TEST(test_stopping_does_not_evade_the_limit_on_a_stalled_host),
        TEST(test_instances_are_counted_per_user),
        TEST(test_charges_survive_the_daemon),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
