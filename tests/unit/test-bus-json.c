#include <errno.h>
#include <math.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>

#include <cmocka.h>

#include "client/shared/bus-json.h"
#include "client/shared/scratch-message.h"

static sd_bus_message *message_new(void) {
    sd_bus_message *message;
    assert_true(scratch_message_new(&message) >= 0);
    return message;
}

static void assert_reads_as(const char *expected, const char *signature, ...) {
    sd_bus_message *message = message_new();
    json_object *json;
    va_list values;

    va_start(values, signature);
    assert_true(sd_bus_message_appendv(message, signature, values) >= 0);
    va_end(values);
    assert_true(scratch_message_turn(message) >= 0);

    assert_int_equal(bus_json_read_all(message, &json), 0);
    assert_string_equal(json_object_to_json_string_ext(json, JSON_C_TO_STRING_NOSLASHESCAPE), expected);
    json_object_put(json);
    assert_int_equal(bus_json_read(message, &json), 0);
    sd_bus_message_unref(message);
}

static void test_numbers_keep_their_range(void **state) {
    assert_reads_as("[true,255,-32768,65535,-2147483648,4294967295]", "bynqiu", 1, 255, INT16_MIN, UINT16_MAX,
                    INT32_MIN, UINT32_MAX);
    assert_reads_as("[-9223372036854775808,18446744073709551615,0.5]", "xtd", INT64_MIN, UINT64_MAX, 0.5);
    assert_reads_as("[null,null]", "dd", (double)NAN, (double)INFINITY);
}

static void test_containers(void **state) {
    assert_reads_as("[\"a\\\"\\n\",\"/p\",\"as\"]", "sog", "a\"\n", "/p", "as");
    assert_reads_as("[[7,0,7],[],{}]", "ayaya{sv}", 3, 7, 0, 7, 0, 0);
    assert_reads_as("[{\"1\":[\"x\",false]},2]", "a{u(sb)}v", 1, 1, "x", 0, "v", "i", 2);
}

static void test_json_comes_back_the_same(void **state) {
    static const char *const cases[][2] = {
        {"true", "b"},       {"-1", "x"},     {"18446744073709551615", "t"},
        {"1.5", "d"},        {"\"é\"", "s"},  {"[]", "as"},
        {"[\"a\"]", "as"},   {"[1,2]", "ax"}, {"[1,\"a\"]", "av"},
        {"[[1],[2]]", "av"}, {"{}", "a{sv}"}, {"{\"a\":{\"b\":[true]}}", "a{sv}"},
    };

    for (size_t i = 0; i < sizeof(cases) / sizeof(cases[0]); i++) {
        json_object *json = json_tokener_parse(cases[i][0]), *back;
        sd_bus_message *message = message_new();
        const char *contents;

        assert_true(bus_json_append_variant(message, json) >= 0);
        assert_true(scratch_message_turn(message) >= 0);
        assert_int_equal(sd_bus_message_peek_type(message, NULL, &contents), 1);
        assert_string_equal(contents, cases[i][1]);
        assert_int_equal(bus_json_read(message, &back), 1);
        assert_true(json_object_equal(json, back));

        json_object_put(json);
        json_object_put(back);
        sd_bus_message_unref(message);
    }
}

static void test_what_dbus_cannot_carry_is_refused(void **state) {
    static const char *const cases[] = {
        "[]", "{\"a\":null}", "{\"a\":[null]}", "{\"a\":\"x\\u0000y\"}", "{\"a\":\"\xff\"}",
    };

    for (size_t i = 0; i < sizeof(cases) / sizeof(cases[0]); i++) {
        json_object *json = json_tokener_parse(cases[i]);
        sd_bus_message *message = message_new();

        assert_non_null(json);
        assert_int_equal(bus_json_append_dict(message, json), -EINVAL);
        json_object_put(json);
        sd_bus_message_unref(message);
    }
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_numbers_keep_their_range),
        cmocka_unit_test(test_containers),
        cmocka_unit_test(test_json_comes_back_the_same),
        cmocka_unit_test(test_what_dbus_cannot_carry_is_refused),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
