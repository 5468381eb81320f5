#include <errno.h>
#include <setjmp.h>
#include <sys/resource.h>

#include "common/base/alloc.h"
#include "common/protocol/zygote.h"

#include <cmocka.h>

static const ZygoteRequest minimal = {
    .uid = 1,
    .gid = 2,
    .title = "org.example",
    .zygote = "/zygote",
    .library = "/lib.so",
    .spec.directory = "/",
};

static int round_trip(const ZygoteRequest *request) {
    size_t size;
    _free_ void *message = zygote_request_encode(request, &size);
    ZygoteRequest decoded;

    int r = zygote_request_decode(message, size, &decoded);
    if (r == 0)
        zygote_request_deinit(&decoded);
    return r;
}

static void test_a_request_arrives_whole(void **state) {
    ZygoteRequest sent = minimal, got;
    size_t size;

    sent.flags = REQUEST_PRIVATE_TMP | REQUEST_FRESH_EXEC;
    sent.capabilities = UINT64_C(1) << 40;
    sent.groups = (gid_t[]){7, 8, 9};
    sent.n_groups = 3;
    sent.limits = &(ZygoteRequestLimit){RLIMIT_CORE, 5, RLIM_INFINITY};
    sent.n_limits = 1;
    sent.environment = (char *[]){"A=", "B=b=c", NULL};
    sent.spec.command = (char *[]){"sh", "", "two words", NULL};
    sent.spec.bus_name = "";
    sent.spec.stop_timeout_usec = UINT64_MAX;
    _free_ void *message = zygote_request_encode(&sent, &size);

    assert_int_equal(zygote_request_decode(message, size, &got), 0);
    assert_int_equal(got.flags, sent.flags);
    assert_int_equal(got.uid, 1);
    assert_int_equal(got.gid, 2);
    assert_int_equal(got.capabilities, sent.capabilities);
    assert_int_equal(got.n_groups, 3);
    assert_memory_equal(got.groups, sent.groups, 3 * sizeof(gid_t));
    assert_int_equal(got.n_limits, 1);
    assert_memory_equal(got.limits, sent.limits, sizeof(ZygoteRequestLimit));
    assert_string_equal(got.title, "org.example");
    assert_string_equal(got.environment[1], "B=b=c");
    assert_string_equal(got.spec.command[1], "");
    assert_string_equal(got.spec.command[2], "two words");
    assert_null(got.spec.command[3]);
    assert_null(got.spec.preload[0]);
    assert_string_equal(got.spec.bus_name, "");
    assert_null(got.spec.module);
    assert_int_equal(got.spec.stop_timeout_usec, UINT64_MAX);
    zygote_request_deinit(&got);
}

static void test_a_cut_request_is_refused(void **state) {
    ZygoteRequest got;
    size_t size;
    _free_ void *message = zygote_request_encode(&minimal, &size);

    for (size_t length = 0; length < size; length++)
        assert_int_equal(zygote_request_decode(message, length, &got), -EBADMSG);
}

static void test_another_version_is_told_apart(void **state) {
    ZygoteRequest got;
    size_t size;
    _free_ uint32_t *message = zygote_request_encode(&minimal, &size);

    message[0]++;
    assert_int_equal(zygote_request_decode(message, size, &got), -EPROTO);
}

static void test_nonsense_is_refused(void **state) {
    ZygoteRequest bad[] = {minimal, minimal, minimal, minimal, minimal, minimal, minimal, minimal};

    bad[0].uid = (uid_t)-1;
    bad[1].gid = (gid_t)-1;
    bad[2].flags = REQUEST_ALL_FLAGS + 1;
    bad[3].library = NULL;
    bad[4].title = NULL;
    bad[5].environment = (char *[]){"NO_VALUE", NULL};
    bad[6].writable_paths = (char *[]){"relative", NULL};
    bad[7].limits = &(ZygoteRequestLimit){.resource = RLIMIT_NLIMITS};
    bad[7].n_limits = 1;

    assert_int_equal(round_trip(&minimal), 0);
    for (size_t i = 0; i < ELEMENTS(bad); i++)
        assert_int_equal(round_trip(&bad[i]), -EBADMSG);
}

static void test_an_order_names_one_cgroup(void **state) {
    ForkOrder order = {PROTOCOL_VERSION, "host-1"};

    assert_true(fork_order_is_valid(&order, sizeof(order), FORK_FD_COUNT));
    assert_true(fork_order_is_valid(&order, sizeof(order), FORK_FD_CGROUPS));
    assert_false(fork_order_is_valid(&order, sizeof(order), FORK_FD_STDERR));
    assert_false(fork_order_is_valid(&order, sizeof(order) - 1, FORK_FD_COUNT));
    assert_false(fork_order_is_valid(&(ForkOrder){PROTOCOL_VERSION, "../x"}, sizeof(order), FORK_FD_COUNT));
    assert_false(fork_order_is_valid(&(ForkOrder){PROTOCOL_VERSION, ""}, sizeof(order), FORK_FD_COUNT));
    memset(order.cgroup, 'x', sizeof(order.cgroup));
    assert_false(fork_order_is_valid(&order, sizeof(order), FORK_FD_COUNT));
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_a_request_arrives_whole),       cmocka_unit_test(test_a_cut_request_is_refused),
        cmocka_unit_test(test_another_version_is_told_apart), cmocka_unit_test(test_nonsense_is_refused),
        cmocka_unit_test(test_an_order_names_one_cgroup),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
