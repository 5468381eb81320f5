/* D-Bus values as stored bytes, and the intents that are made of them. */

#include <errno.h>
#include <setjmp.h>
#include <unistd.h>

#include "common/base/alloc.h"
#include "daemon/bus/intent.h"
#include "daemon/bus/value.h"
#include "tests/unit/messages.h"

#include <cmocka.h>

#define _intent_ _cleanup_(intent_deinit)

static sd_bus_message *message_of(const char *types, ...) {
    sd_bus_message *message = message_new();
    va_list arguments;

    va_start(arguments, types);
    int r = sd_bus_message_appendv(message, types, arguments);
    va_end(arguments);
    assert_true(r >= 0);
    return message_seal(message);
}

/* Takes the message over, as do the helpers below. */
static int capture(sd_bus_message *given, Buffer *out, uint64_t max_bytes, uint64_t max_depth) {
    _message_ sd_bus_message *message = given;

    return value_capture(&(Capture){.out = out, .max_bytes = max_bytes, .max_depth = max_depth}, message);
}

static void assert_round_trip(sd_bus_message *given) {
    _message_ sd_bus_message *message = given, *copy = message_new();
    _cleanup_(buffer_deinit) Buffer bytes = {};

    assert_int_equal(capture(sd_bus_message_ref(message), &bytes, 1000, 16), 0);
    assert_int_equal(value_replay(copy, buffer_reader(&bytes)), 0);
    assert_true(messages_equal(message, message_seal(copy)));
}

static bool same_intent(sd_bus_message *left, sd_bus_message *right) {
    _message_ sd_bus_message *first = left, *second = right;
    _intent_ DecodedIntent a = {}, b = {};

    assert_int_equal(intent_decode(first, &CORE_SETTINGS_DEFAULT.limits, &a, NULL), 0);
    assert_int_equal(intent_decode(second, &CORE_SETTINGS_DEFAULT.limits, &b, NULL), 0);
    return a.data.identity.size == b.data.identity.size &&
           memcmp(a.data.identity.data, b.data.identity.data, a.data.identity.size) == 0;
}

static void assert_refused(sd_bus_message *given, const char *name, const char *words) {
    _cleanup_(sd_bus_error_free) sd_bus_error error = SD_BUS_ERROR_NULL;
    _message_ sd_bus_message *message = given;
    _intent_ DecodedIntent intent = {};

    assert_true(intent_decode(message, &(Limits){.intent_bytes = 100, .intent_depth = 1}, &intent, &error) <
                0);
    assert_string_equal(error.name, name);
    assert_string_equal(strstr(error.message, words) ? words : error.message, words);
}

static void test_every_type_comes_back(void **state) {
    assert_round_trip(
        message_of("ybnqiuxtd", 255, 1, -32768, 65535, INT32_MIN, UINT32_MAX, INT64_MIN, UINT64_MAX, -0.0));
    assert_round_trip(message_of("ssogg", "", "gr\303\274n\n", "/a/b", "a{sv}", ""));
    assert_round_trip(message_of("ayatadabas", 3, 0, 1, 2, 1, UINT64_MAX, 1, 0.1, 2, 1, 0, 2, "a", ""));
    assert_round_trip(message_of("ayata(ii)a{sv}aay", 0, 0, 0, 0, 2, 0, 1, 7));
    assert_round_trip(message_of("a{u(sv)}", 1, 5, "x", "v", "ai", 2, 1, 2));
}

static void test_the_byte_limit_is_that_of_the_wire(void **state) {
    _cleanup_(buffer_deinit) Buffer bytes = {};

    /* 1, 3 of padding, 4 + 3, 5 of padding, 8. */
    assert_int_equal(capture(message_of("yst", 1, "ab", UINT64_C(1)), &bytes, 24, 0), 0);
    assert_int_equal(capture(message_of("yst", 1, "ab", UINT64_C(1)), NULL, 23, 0), -E2BIG);
    assert_int_equal(capture(message_of("ay", 2, 1, 2), NULL, 6, 1), 0);
    assert_int_equal(capture(message_of("ay", 3, 1, 2, 3), NULL, 6, 1), -E2BIG);
}

static void test_a_dictionary_with_its_variants_is_one_level(void **state) {
    assert_int_equal(capture(message_of("a{sv}", 1, "k", "i", 1), NULL, 100, 1), 0);
    assert_int_equal(capture(message_of("a{sv}", 1, "k", "ai", 0), NULL, 100, 1), -ELOOP);
    assert_int_equal(capture(message_of("v", "(v)", "i", 1), NULL, 100, 3), 0);
    assert_int_equal(capture(message_of("v", "(v)", "i", 1), NULL, 100, 2), -ELOOP);
}

static void test_no_limit_admits_more_nesting_than_dbus_can_carry(void **state) {
    for (int variants = 58; variants <= 59; variants++) {
        _message_ sd_bus_message *message = message_new();
        _intent_ DecodedIntent intent = {};

        /* Six containers lead to an extra's value. */
        for (int i = 0; i < 2; i++) {
            sd_bus_message_open_container(message, 'a', "{sv}");
            sd_bus_message_open_container(message, 'e', "sv");
            sd_bus_message_append(message, "s", "extras");
            sd_bus_message_open_container(message, 'v', i == 0 ? "a{sv}" : "v");
        }
        for (int i = 1; i < variants; i++)
            sd_bus_message_open_container(message, 'v', "v");
        sd_bus_message_append(message, "v", "i", 1);
        while (sd_bus_message_close_container(message) >= 0)
            continue;

        int r = intent_decode(message_seal(message), &(Limits){.intent_bytes = 1000, .intent_depth = 100},
                              &intent, NULL);
        assert_int_equal(r >= 0, variants == 58);
    }
}

static void test_bytes_that_stop_short_are_refused(void **state) {
    _cleanup_(buffer_deinit) Buffer bytes = {};

    assert_int_equal(capture(message_of("(tsayv)", UINT64_C(1), "text", 2, 1, 2, "b", 1), &bytes, 100, 2), 0);
    for (size_t size = 1; size < bytes.size; size++) {
        _message_ sd_bus_message *message = message_new();

        assert_int_equal(value_replay(message, (Reader){.at = bytes.data, .left = size}), -EBADMSG);
    }
}

/* They are in the state file, where a later release finds them. */
static void test_the_stored_form_does_not_change(void **state) {
    static const char entry[] = "e\3sv\0s\7action\0v\2s\0s\2x\0\0\0";
    static const char identity[] = "\2x\0\0\0\0";
    _message_ sd_bus_message *message = message_of("a{sv}", 1, "action", "s", "x");
    _intent_ DecodedIntent intent = {};

    assert_int_equal(intent_decode(message, &CORE_SETTINGS_DEFAULT.limits, &intent, NULL), 0);
    assert_int_equal(intent.data.content.size, sizeof(entry) - 1);
    assert_memory_equal(intent.data.content.data, entry, sizeof(entry) - 1);
    assert_int_equal(intent.data.identity.size, sizeof(identity) - 1);
    assert_memory_equal(intent.data.identity.data, identity, sizeof(identity) - 1);
}

static void test_extras_and_order_do_not_make_another_intent(void **state) {
    assert_true(
        same_intent(message_of("a{sv}", 0), message_of("a{sv}", 1, "extras", "a{sv}", 1, "k", "i", 1)));
    assert_true(same_intent(message_of("a{sv}", 0), message_of("a{sv}", 1, "categories", "as", 0)));
    assert_true(
        same_intent(message_of("a{sv}", 2, "action", "s", "x", "categories", "as", 2, "a", "b"),
                    message_of("a{sv}", 2, "categories", "as", 3, "b", "a", "b", "action", "s", "x")));
}

static void test_every_other_key_does(void **state) {
    static const char *const keys[] = {"action", "data", "type", "identifier"};

    for (size_t i = 0; i < ELEMENTS(keys); i++) {
        assert_false(same_intent(message_of("a{sv}", 1, keys[i], "s", "x"),
                                 message_of("a{sv}", 1, keys[i], "s", "y")));
        assert_false(same_intent(message_of("a{sv}", 1, keys[i], "s", "x"),
                                 message_of("a{sv}", 1, keys[(i + 1) % ELEMENTS(keys)], "s", "x")));
    }
    assert_false(same_intent(message_of("a{sv}", 1, "categories", "as", 2, "a", "b"),
                             message_of("a{sv}", 1, "categories", "as", 1, "ab")));
}

static void test_a_bad_intent_is_refused_with_its_cause(void **state) {
    _free_ char *large = xasprintf("%*s", 100, "");
    const char *invalid = SD_BUS_ERROR_INVALID_ARGS, *limit = SD_BUS_ERROR_LIMITS_EXCEEDED;

    assert_refused(message_of("a{sv}", 1, "acton", "s", "x"), invalid, "\"acton\"");
    assert_refused(message_of("a{sv}", 1, "action", "i", 1), invalid, "must have the type s");
    assert_refused(message_of("a{sv}", 2, "data", "s", "x", "data", "s", "x"), invalid, "twice");
    assert_refused(message_of("a{sv}", 1, "extras", "a{sv}", 1, "k", "h", STDERR_FILENO), invalid,
                   "descriptor");
    assert_refused(message_of("a{sv}", 1, "data", "s", large), limit, "100 bytes");
    assert_refused(message_of("a{sv}", 1, "extras", "a{sv}", 1, "k", "aai", 1, 0), limit, "1 levels");
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_every_type_comes_back),
        cmocka_unit_test(test_the_byte_limit_is_that_of_the_wire),
        cmocka_unit_test(test_a_dictionary_with_its_variants_is_one_level),
        cmocka_unit_test(test_no_limit_admits_more_nesting_than_dbus_can_carry),
        cmocka_unit_test(test_bytes_that_stop_short_are_refused),
        cmocka_unit_test(test_the_stored_form_does_not_change),
        cmocka_unit_test(test_extras_and_order_do_not_make_another_intent),
        cmocka_unit_test(test_every_other_key_does),
        cmocka_unit_test(test_a_bad_intent_is_refused_with_its_cause),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
