#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "common/base/alloc.h"
#include "daemon/core/victim.h"

#define CAPACITY 100000
#define USEFUL 1000

#define CACHED(id, importance, bytes) ((HostSnapshot){id, importance, importance, false, bytes})
#define SERVING(id, importance, bytes) ((HostSnapshot){id, importance, importance, true, bytes})

/* The ids of the victims in turn, as the digits of a number. */
static uint64_t kill_all(const HostSnapshot *given, size_t count, size_t rotation) {
    HostSnapshot hosts[9];
    uint64_t order = 0;

    for (size_t i = 0; i < count; i++)
        hosts[i] = given[(i + rotation) % count];
    for (const HostSnapshot *victim; (victim = victim_choose(hosts, count, CAPACITY));) {
        order = order * 10 + victim->id;
        hosts[victim - hosts] = hosts[--count];
    }
    return order;
}

#define assert_order(expected, ...)                                                 \
    do {                                                                            \
        const HostSnapshot hosts[] = {__VA_ARGS__};                                 \
        for (size_t rotation = 0; rotation < ELEMENTS(hosts); rotation++)           \
            assert_int_equal(kill_all(hosts, ELEMENTS(hosts), rotation), expected); \
    } while (0)

static void no_hosts_no_victim(void **state) {
    assert_null(victim_choose(NULL, 0, CAPACITY));
}

static void least_important_first_whatever_the_size(void **state) {
    assert_order(12345, SERVING(4, 500, 8000), CACHED(1, 901, 1), SERVING(5, 250, 9000), CACHED(2, 900, 2),
                 SERVING(3, 800, 7000));
}

static void largest_among_equals(void **state) {
    assert_order(123, SERVING(2, 500, 3000), SERVING(1, 500, UINT64_MAX), SERVING(3, 500, 2000));
}

static void never_at_200_or_better(void **state) {
    assert_order(1, SERVING(2, 0, CAPACITY), SERVING(3, 100, CAPACITY), SERVING(4, 200, CAPACITY),
                 SERVING(1, 201, USEFUL));
}

static void above_client_changes_the_order_but_exposes_nobody(void **state) {
    assert_order(12, SERVING(2, 500, 9000), (HostSnapshot){1, 800, 500, true, USEFUL},
                 (HostSnapshot){3, 250, 200, true, CAPACITY});
}

static void a_small_service_is_spared_and_shields_nobody(void **state) {
    assert_order(12, SERVING(3, 800, USEFUL - 1), SERVING(2, 500, USEFUL), CACHED(1, 900, 0));
}

static void a_service_of_unknown_size_is_spared(void **state) {
    assert_null(victim_choose(&SERVING(1, 800, 0), 1, 0));
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(no_hosts_no_victim),
        cmocka_unit_test(least_important_first_whatever_the_size),
        cmocka_unit_test(largest_among_equals),
        cmocka_unit_test(never_at_200_or_better),
        cmocka_unit_test(above_client_changes_the_order_but_exposes_nobody),
        cmocka_unit_test(a_small_service_is_spared_and_shields_nobody),
        cmocka_unit_test(a_service_of_unknown_size_is_spared),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
