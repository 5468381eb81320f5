/* Bind, unbind and rebind, and what clients are told. */

#include "tests/unit/core/fake.h"

/* A started service whose one client has left, and whose unbind is running. */
static void begin_unbind(void) {
    run_started("a/S", START_STICKY);
    run_bound("c1", "a/S");
    unbind("c1", NULL);
    expect("unbind a/S");
}

static void test_the_first_client_causes_bind_and_the_rest_get_the_cache(void **state) {
    run_started("a/S", START_STICKY);
    bind_to("c1", "a/S", .extras = "first");
    bind_to("c2", "a/S", .extras = "second");
    expect("bind a/S(first)");
    reply("a", .path = "/x");
    expect("c1 connected a/S; c2 connected a/S");
    bind_to("c3", "a/S", .extras = "third");
    expect("c3 connected a/S");
    assert_string_equal(fake.path, "/x");
}

static void test_a_null_binding_never_disconnects(void **state) {
    run_started("a/S", START_STICKY);
    bind_to("c1", "a/S", .passive = true);
    reply("a", .path = "/");
    expect("bind a/S; c1 null a/S");
    end("a");
    expect("");
    pass(SECOND);
    attach("a");
    reply("a");
    forget();
    reply("a", .path = "/");
    stop("a/S");
    expect("c1 null a/S; unbind a/S; destroy a/S; c1 died a/S");
}

static void test_unbind_waits_for_the_last_client(void **state) {
    run_started("a/S", START_STICKY);
    run_bound("c1", "a/S");
    run_bound("c2", "a/S");
    unbind("c1", NULL);
    expect("");
    unbind("c2", NULL);
    expect("unbind a/S");
}

static void test_unbind_that_returns_true_brings_rebind_and_unbind_again(void **state) {
    begin_unbind();
    reply("a", .wants_rebind = true);
    expect("");
    bind_to("c2", "a/S");
    bind_to("c3", "a/S");
    reply("a");
    expect("rebind a/S; c2 connected a/S; c3 connected a/S");
    leave("c2");
    leave("c3");
    expect("unbind a/S");
}

static void test_unbind_that_returns_false_is_the_last_word(void **state) {
    begin_unbind();
    reply("a");
    bind_to("c2", "a/S");
    unbind("c2", NULL);
    stop("a/S");
    expect("c2 connected a/S; destroy a/S");
}

static void test_a_client_during_unbind_connects_at_once(void **state) {
    begin_unbind();
    bind_to("c2", "a/S");
    expect("c2 connected a/S");
    reply("a", .wants_rebind = true);
    expect("rebind a/S");
}

static void test_a_client_during_unbind_gets_no_unwanted_rebind(void **state) {
    begin_unbind();
    bind_to("c2", "a/S");
    reply("a");
    expect("c2 connected a/S");
}

static void test_a_connection_holds_one_endpoint_per_component(void **state) {
    run_bound("c1", "a/S");
    bind_to("c1", "a/S");
    expect("");
    bind_to("c1", "a/S", .action = "same");
    reply("a");
    expect("bind a/S");
    bind_to("c1", "a/S", .action = "other");
    reply("a", .path = "/other");
    expect("bind a/S; c1 disconnected a/S; c1 connected a/S");
    assert_string_equal(core_find_connected(fake.core, "c1", "", "a/S", &fake.refusal)->path, "/other");
}

static void test_one_unbind_undoes_it_all_silently(void **state) {
    run_bound("c1", "a/S");
    run_bound("c1", "a/S");
    run_bound("c1", "b/S");
    assert_true(unbind("c1", NULL));
    expect("unbind a/S; destroy a/S; unbind b/S; destroy b/S");
    assert_false(unbind("c1", NULL));
    assert_int_equal(fake.refusal.kind, REFUSAL_NO_CONNECTION);
}

static void test_connections_are_independent_and_their_clients_own(void **state) {
    run_bound("c1", "a/S");
    bind_to("c1", "a/S", .connection = "two");
    expect("c1.two connected a/S");
    assert_false(unbind("c2", "two"));
    assert_true(unbind("c1", NULL));
    expect("");
}

static void test_a_client_that_leaves_is_unbound(void **state) {
    run_bound("c1", "a/S");
    bind_to("c1", "a/S", .connection = "two");
    forget();
    leave("c1");
    expect("unbind a/S; destroy a/S");
    assert_null(fake.core->clients);
}

static void test_a_dead_connection_can_be_unbound_or_bound_again(void **state) {
    run_bound("c1", "a/S");
    bind_to("c1", "a/S", .connection = "two");
    core_force_stop(fake.core, "a");
    commit();
    end("a");
    assert_null(core_find_connected(fake.core, "c1", "", "a/S", &fake.refusal));
    assert_int_equal(fake.refusal.kind, REFUSAL_NOT_CONNECTED);
    assert_true(unbind("c1", "two"));
    forget();

    bind_to("c1", "a/S");
    serve("a", START_STICKY);
    expect("launch a; create a/S; bind a/S; c1 connected a/S");
}

static void test_linger_delays_destroy_but_not_unbind(void **state) {
    spec("a/S")->linger = 5 * SECOND;
    run_bound("c1", "a/S");
    unbind("c1", NULL);
    reply("a");
    pass(5 * SECOND - 1);
    expect("unbind a/S");
    pass(1);
    expect("destroy a/S");
}

static void test_a_bind_ends_the_lingering_and_the_next_begins_anew(void **state) {
    spec("a/S")->linger = 5 * SECOND;
    run_bound("c1", "a/S");
    unbind("c1", NULL);
    reply("a");
    pass(4 * SECOND);
    bind_to("c1", "a/S");
    pass(4 * SECOND);
    unbind("c1", NULL);
    pass(5 * SECOND - 1);
    expect("unbind a/S; c1 connected a/S");
    pass(1);
    expect("destroy a/S");
}

static void test_a_stop_does_not_linger(void **state) {
    spec("a/S")->linger = 5 * SECOND;
    begin_unbind();
    stop("a/S");
    expect("destroy a/S");

    serve("a", START_STICKY);
    run_bound("c1", "a/S");
    unbind("c1", NULL);
    assert_false(stop("a/S"));
    expect("unbind a/S; destroy a/S");
}

static void test_a_lingering_service_is_not_restarted(void **state) {
    spec("a/S")->linger = 5 * SECOND;
    run_bound("c1", "a/S");
    unbind("c1", NULL);
    end("a");
    assert_null(service("a/S"));
}

static void test_the_service_hears_of_each_client_before_the_client_hears_of_it(void **state) {
    fake.hear_admissions = true;
    run_started("a/S", START_STICKY);
    bind_to("c1", "a/S");
    reply("a");
    expect("bind a/S; admit c1 1000; c1 connected a/S");
    bind_to("c2", "a/S", .uid = OTHER_USER);
    bind_to("c2", "a/S", .uid = OTHER_USER, .connection = "two");
    expect("admit c2 1001; c2 connected a/S; c2.two connected a/S");
    unbind("c2", NULL);
    expect("");
    leave("c2");
    unbind("c1", NULL);
    expect("dismiss c2; dismiss c1; unbind a/S");
}

static void test_a_unique_name_is_verified_once_and_a_well_known_one_each_time(void **state) {
    fake.hear_verify = true;
    run_started("a/S", START_STICKY);
    bind_to("c1", "a/S");
    reply("a");
    expect("bind a/S; verify :1.7");
    core_endpoint_verified(fake.core, fake.unverified, NULL);
    bind_to("c2", "a/S", .action = "x");
    reply("a");
    expect("bind a/S; c1 connected a/S; c2 connected a/S");

    for (int i = 0; i < 2; i++) {
        bind_to("c3", "a/S", .action = i ? "y" : "z");
        reply("a", .bus_name = "org.example.A");
        assert_contains(heard(), "verify org.example.A");
        core_endpoint_verified(fake.core, fake.unverified, NULL);
        commit();
        forget();
    }
}

static void test_an_endpoint_on_anothers_name_reaches_no_client(void **state) {
    fake.hear_verify = true;
    run_started("a/S", START_STICKY);
    bind_to("c1", "a/S");
    reply("a");
    core_endpoint_verified(fake.core, fake.unverified, "it belongs to user 0");
    commit();
    expect("bind a/S; verify :1.7; unbind a/S; c1 died a/S");
    assert_string_equal(fake.reason, "it belongs to user 0");
}

static void test_a_name_that_the_bus_has_vouched_for_needs_no_verifying(void **state) {
    fake.hear_verify = true;
    run_started("a/S", START_STICKY);
    bind_to("c1", "a/S");
    reply("a", .verified = true);
    expect("bind a/S; c1 connected a/S");
}

static void test_a_channel_only_endpoint_needs_no_verifying(void **state) {
    fake.hear_verify = true;
    run_started("a/S", START_STICKY);
    bind_to("c1", "a/S");
    reply("a", .bus_name = "");
    expect("bind a/S; c1 connected a/S");
    assert_false(host("a")->seen_on_bus);
}

static void test_each_isolated_instance_has_a_host_that_ends_with_it(void **state) {
    spec("a/S")->isolated = true;
    bind_to("c1", "a/S", .instance = "x");
    bind_to("c2", "a/S", .instance = "x");
    bind_to("c1", "a/S", .instance = "y:z");
    serve("a:x", START_STICKY);
    expect("launch a:x; launch a:y:z; create a/S:x; bind a/S:x; c1 connected a/S:x; c2 connected a/S:x");
    leave("c2");
    leave("c1");
    serve("a:x", START_STICKY);
    expect("unbind a/S:x; destroy a/S:x; kill a:y:z; kill a:x");
}

static void test_users_never_share_an_instance(void **state) {
    spec("a/S")->isolated = true;
    bind_to("c1", "a/S", .instance = "x");
    bind_to("c2", "a/S", .instance = "x", .uid = OTHER_USER);
    expect("launch a:x; launch a:x");
    assert_null(service("a/S:x@1000"));
}

static void test_an_isolated_service_does_not_join_its_packages_host(void **state) {
    spec("a/I")->isolated = true;
    run_started("a/S", START_STICKY);
    start("a/I");
    expect("launch a");
    assert_true(service("a/I")->process->isolated);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST(test_the_first_client_causes_bind_and_the_rest_get_the_cache),
        TEST(test_a_null_binding_never_disconnects),
        TEST(test_unbind_waits_for_the_last_client),
        TEST(test_unbind_that_returns_true_brings_rebind_and_unbind_again),
        TEST(test_unbind_that_returns_false_is_the_last_word),
        TEST(test_a_client_during_unbind_connects_at_once),
        TEST(test_a_client_during_unbind_gets_no_unwanted_rebind),
        TEST(test_a_connection_holds_one_endpoint_per_component),
        TEST(test_one_unbind_undoes_it_all_silently),
        TEST(test_connections_are_independent_and_their_clients_own),
        TEST(test_a_client_that_leaves_is_unbound),
        TEST(test_a_dead_connection_can_be_unbound_or_bound_again),
        TEST(test_linger_delays_destroy_but_not_unbind),
        TEST(test_a_bind_ends_the_lingering_and_the_next_begins_anew),
        TEST(test_a_stop_does_not_linger),
        TEST(test_a_lingering_service_is_not_restarted),
        TEST(test_the_service_hears_of_each_client_before_the_client_hears_of_it),
        TEST(test_a_unique_name_is_verified_once_and_a_well_known_one_each_time),
        TEST(test_an_endpoint_on_anothers_name_reaches_no_client),
        TEST(test_a_name_that_the_bus_has_vouched_for_needs_no_verifying),
        TEST(test_a_channel_only_endpoint_needs_no_verifying),
        TEST(test_each_isolated_instance_has_a_host_that_ends_with_it),
        TEST(test_users_never_share_an_instance),
        TEST(test_an_isolated_service_does_not_join_its_packages_host),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
