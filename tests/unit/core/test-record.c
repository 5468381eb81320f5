/* Stored records grow: a row of an earlier release still reads, and each of its fields keeps its meaning. */

#include "tests/unit/core/fake.h"

typedef struct Inner {
    uint64_t first;
    uint64_t added;
    char *added_text;
} Inner;

static void inner_as_released(void *group, Fields *fields) {
    FIELD_NUMBER(fields, ((Inner *)group)->first);
}

static void inner_with_more_keys(void *group, Fields *fields) {
    Inner *inner = group;

    inner_as_released(inner, fields);
    FIELD_NUMBER(fields, inner->added);
    field_text(fields, &inner->added_text);
}

/* Saves a group and then the number 7, and loads both with another version of the group. */
static Inner saved_and_loaded(void (*save)(void *, Fields *), void (*load)(void *, Fields *)) {
    _cleanup_(buffer_deinit) Buffer row = {};
    Inner loaded = {};

    field_group(&(Fields){.out = &row}, save, &(Inner){1, 2, "three"});
    field_number(&(Fields){.out = &row}, 7);

    Reader in = buffer_reader(&row);
    field_group(&(Fields){.in = &in}, load, &loaded);
    assert_int_equal(field_number(&(Fields){.in = &in}, 0), 7);
    assert_false(in.failed);
    return loaded;
}

static void test_a_key_that_is_added_to_a_group_shifts_no_other_field(void **state) {
    Inner upgraded = saved_and_loaded(inner_as_released, inner_with_more_keys);
    assert_int_equal(upgraded.first, 1);
    assert_int_equal(upgraded.added, 0);
    assert_null(upgraded.added_text);

    assert_int_equal(saved_and_loaded(inner_with_more_keys, inner_as_released).first, 1);

    Inner same = saved_and_loaded(inner_with_more_keys, inner_with_more_keys);
    assert_int_equal(same.added, 2);
    assert_string_equal(same.added_text, "three");
    inner_with_more_keys(&same, &(Fields){});
}

static void put_numbers(Buffer *out, const uint64_t *numbers, size_t count) {
    for (size_t i = 0; i < count; i++)
        buffer_put_number(out, numbers[i]);
}

#define PUT(out, ...) put_numbers(out, (uint64_t[]){__VA_ARGS__}, ELEMENTS(((uint64_t[]){__VA_ARGS__})))

/* The row is spelt out as format 1 has it, so a field that is put anywhere but at an end fails here. */
static void test_each_field_of_a_released_service_keeps_its_position(void **state) {
    _cleanup_(buffer_deinit) Buffer row = {}, rows = {};

    buffer_put_text(&row, "a/S");
    buffer_put_text(&row, "a");
    buffer_put_text(&row, "a:p");
    PUT(&row, 11, false, true, 12, 13, 14, 15, 16, 17, 18, 19);
    buffer_put_text(&row, "a/S");
    PUT(&row, false, 20, SERVICE_RESTARTING, 0, 0, 21, true, true, 22, 23, START_STICKY, 24, 25, 26, true, 27,
        28, 29, false, 30);
    buffer_put_text(&row, "shown");
    PUT(&row, 31);
    PUT(&rows, RECORD_EPOCH, 0, 0, RECORD_SERVICE, 1);
    buffer_put_blob(&rows, row.data, row.size);

    Core *core = core_new(&fake.core->settings, fake.core->effects, NULL, 1);
    assert_true(core_restore(core, buffer_reader(&rows)));

    const ServiceRecord *s = core_find_service(core, "a/S", NULL, 0);
    const uint64_t rising[] = {
        s->spec.uid,
        s->spec.linger,
        s->spec.timeout,
        s->spec.start_timeout,
        s->spec.foreground_timeout,
        s->spec.restart_delay,
        s->spec.restart_max_delay,
        s->spec.restart_reset,
        s->spec.restart_limit,
        s->owner,
        s->up_since,
        s->started_by,
        s->last_start_id,
        s->deaths,
        s->create_deaths,
        s->last_request,
        s->restart_at,
        s->linger_until,
        s->foreground_deadline,
        s->notification_id,
        s->last_returned_id,
    };
    for (size_t i = 0; i < ELEMENTS(rising); i++)
        assert_int_equal(rising[i], 11 + i);
    assert_string_equal(s->spec.process, "a:p");
    assert_string_equal((const char *)s->notification.data, "shown");
    core_free(core);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST(test_a_key_that_is_added_to_a_group_shifts_no_other_field),
        TEST(test_each_field_of_a_released_service_keeps_its_position),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
