/* Intents, and the helpers that guard what libactivity puts on the wire. */

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdio.h>
#include <sys/socket.h>
#include <unistd.h>

#include <cmocka.h>

#include "util.h"

#define _intent_ _cleanup_(activity_intent_unrefp)
#define assert_ok(call) assert_true((call) >= 0)

static sd_bus *bus;
static int sockets[2];

/* Messages need a bus, but nobody has to be at the other end. */
static int open_bus(void **state) {
    return socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, sockets) < 0 || sd_bus_new(&bus) < 0 ||
           sd_bus_set_fd(bus, sockets[0], sockets[0]) < 0 || sd_bus_start(bus) < 0;
}

static int close_bus(void **state) {
    sd_bus_close_unref(bus);
    return close(sockets[1]);
}

static sd_bus_message *new_message(void) {
    sd_bus_message *message;
    assert_ok(sd_bus_message_new_signal(bus, &message, "/", "org.example.Test", "Test"));
    return message;
}

static int read_back(sd_bus_message *message, ActivityIntent **ret) {
    assert_ok(sd_bus_message_seal(message, 1, 0));
    return activity_intent_read(message, ret);
}

static ActivityIntent *send_and_receive(const ActivityIntent *intent) {
    _message_ sd_bus_message *message = new_message();
    ActivityIntent *copy = NULL;

    assert_ok(activity_intent_append(intent, message));
    assert_ok(read_back(message, &copy));
    return copy;
}

static char *dump(sd_bus_message *message) {
    char *text;
    size_t size;
    FILE *file = open_memstream(&text, &size);

    assert_ok(sd_bus_message_rewind(message, true));
    assert_ok(sd_bus_message_dump(message, file, SD_BUS_MESSAGE_DUMP_SUBTREE_ONLY));
    fclose(file);
    return text;
}

static void test_fields_survive_the_wire(void **state) {
    _intent_ ActivityIntent *sent = NULL;

    assert_ok(activity_intent_new("play", &sent));
    assert_ok(activity_intent_set_data(sent, "file:///ä.ogg"));
    assert_ok(activity_intent_set_type(sent, "audio/ogg"));
    assert_ok(activity_intent_set_identifier(sent, "gone"));
    assert_ok(activity_intent_set_identifier(sent, NULL));
    for (size_t i = 0; i < 12; i++)
        assert_ok(activity_intent_add_category(sent, (char[]){'a' + i / 2, 0}));

    _intent_ ActivityIntent *intent = send_and_receive(sent);
    assert_string_equal(activity_intent_get_action(intent), "play");
    assert_string_equal(activity_intent_get_data(intent), "file:///ä.ogg");
    assert_string_equal(activity_intent_get_type(intent), "audio/ogg");
    assert_null(activity_intent_get_identifier(intent));
    assert_true(activity_intent_has_category(intent, "f"));
    assert_false(activity_intent_has_category(intent, "g"));
    assert_string_equal(activity_intent_get_categories(intent)[5], "f");
    assert_null(activity_intent_get_categories(intent)[6]);
}

static void test_null_is_an_empty_intent(void **state) {
    _intent_ ActivityIntent *intent = send_and_receive(NULL);

    assert_null(activity_intent_get_action(intent));
    assert_null(activity_intent_get_categories(intent)[0]);
    assert_null(activity_intent_next_extra(intent, NULL));
}

static void test_typed_extras_survive_the_wire(void **state) {
    _intent_ ActivityIntent *sent = NULL;
    const char *text, *const *list;
    const void *bytes;
    size_t size;
    int64_t integer;
    uint64_t natural;
    double real;
    bool flag;

    assert_ok(activity_intent_new(NULL, &sent));
    assert_ok(activity_intent_put_int(sent, "s", 1));
    assert_ok(activity_intent_put_int(sent, "x", INT64_MIN));
    assert_ok(activity_intent_put_string(sent, "s", "text"));
    assert_ok(activity_intent_put_uint(sent, "t", UINT64_MAX));
    assert_ok(activity_intent_put_double(sent, "d", 0.25));
    assert_ok(activity_intent_put_bool(sent, "b", true));
    assert_ok(activity_intent_put_bytes(sent, "ay", "a\0b", 3));
    assert_ok(activity_intent_put_bytes(sent, "no bytes", NULL, 0));
    assert_ok(activity_intent_put_strv(sent, "as", (const char *[]){"one", "", NULL}));
    assert_ok(activity_intent_put_strv(sent, "no strings", NULL));

    _intent_ ActivityIntent *intent = send_and_receive(sent);
    assert_true(activity_intent_get_string(intent, "s", &text) == 0 && streq(text, "text"));
    assert_true(activity_intent_get_int(intent, "x", &integer) == 0 && integer == INT64_MIN);
    assert_true(activity_intent_get_uint(intent, "t", &natural) == 0 && natural == UINT64_MAX);
    assert_true(activity_intent_get_double(intent, "d", &real) == 0 && real == 0.25);
    assert_true(activity_intent_get_bool(intent, "b", &flag) == 0 && flag);
    assert_true(activity_intent_get_bytes(intent, "ay", &bytes, &size) == 0 && size == 3 &&
                !memcmp(bytes, "a\0b", 3));
    assert_true(activity_intent_get_bytes(intent, "no bytes", &bytes, &size) == 0 && size == 0);
    assert_true(activity_intent_get_strv(intent, "as", &list) == 0 && streq(list[0], "one") &&
                streq(list[1], "") && !list[2]);
    assert_true(activity_intent_get_strv(intent, "no strings", &list) == 0 && !list[0]);

    assert_int_equal(activity_intent_get_int(intent, "t", &integer), -ERANGE);
    assert_int_equal(activity_intent_get_uint(intent, "x", &natural), -ERANGE);
    assert_int_equal(activity_intent_get_int(intent, "b", &integer), -EMEDIUMTYPE);
    assert_int_equal(activity_intent_get_string(intent, "as", &text), -EMEDIUMTYPE);
    assert_int_equal(activity_intent_get_double(intent, "absent", &real), -ENOENT);
    assert_true(integer == INT64_MIN && natural == UINT64_MAX);

    assert_string_equal(activity_intent_next_extra(intent, NULL), "s");
    assert_string_equal(activity_intent_next_extra(intent, "s"), "x");
    assert_null(activity_intent_next_extra(intent, "no strings"));
    assert_string_equal(activity_intent_get_signature(intent, "ay"), "ay");
}

static void test_every_integer_type_reads_as_a_number(void **state) {
    _message_ sd_bus_message *message = new_message();
    _intent_ ActivityIntent *intent = NULL;
    const int64_t expected[] = {255, -2, 65535, -4, UINT32_MAX};
    const char *key = NULL;

    assert_ok(sd_bus_message_append(message, "a{sv}", 1, "extras", "a{sv}", 5, "y", "y", 255, "n", "n", -2,
                                    "q", "q", 65535, "i", "i", -4, "u", "u", UINT32_MAX));
    assert_ok(read_back(message, &intent));
    for (size_t i = 0; i < 5; i++) {
        int64_t integer;
        double real;
        key = activity_intent_next_extra(intent, key);
        assert_true(activity_intent_get_int(intent, key, &integer) == 0 && integer == expected[i]);
        assert_true(activity_intent_get_double(intent, key, &real) == 0 && real == (double)expected[i]);
    }
}

static void test_arbitrary_extras_are_carried_unchanged(void **state) {
    _message_ sd_bus_message *first = new_message();
    _message_ sd_bus_message *second = new_message();
    _intent_ ActivityIntent *intent = NULL;

    assert_ok(sd_bus_message_append(first, "a{sv}", 1, "extras", "a{sv}", 4, "record", "(ogab)", "/a", "ai",
                                    2, 1, 0, "map", "a{uv}", 1, 7, "v", "ad", 2, 0.5, 1.5, "none", "aas", 0,
                                    "lists", "aai", 2, 0, 1, -9));
    assert_ok(read_back(first, &intent));
    assert_ok(activity_intent_append(intent, second));
    assert_ok(sd_bus_message_seal(second, 1, 0));

    _free_ char *before = dump(first);
    _free_ char *after = dump(second);
    assert_non_null(strstr(before, "-9"));
    assert_string_equal(before, after);
}

static void test_reading_skips_unknown_keys_and_refuses_wrong_types(void **state) {
    _message_ sd_bus_message *newer = new_message();
    _message_ sd_bus_message *wrong = new_message();
    _message_ sd_bus_message *empty = new_message();
    _intent_ ActivityIntent *intent = NULL;

    assert_ok(sd_bus_message_append(wrong, "a{sv}", 1, "action", "u", 1));
    assert_true(read_back(wrong, &intent) < 0 && read_back(empty, &intent) < 0 && !intent);
    assert_ok(sd_bus_message_append(newer, "a{sv}", 2, "future", "u", 1, "action", "s", "go"));
    assert_ok(read_back(newer, &intent));
    assert_string_equal(activity_intent_get_action(intent), "go");
}

static void test_text_that_dbus_cannot_carry_is_refused(void **state) {
    const char *invalid[] = {"\xff", "a\xc3", "\xc0\x80", "\xed\xa0\x80", "\xef\xbf\xbf", "\xf4\x90\x80\x80",
                             "\x80"};
    _intent_ ActivityIntent *intent = NULL;

    assert_ok(activity_intent_new("ä€𝄞", &intent));
    for (size_t i = 0; i < sizeof invalid / sizeof *invalid; i++) {
        assert_int_equal(activity_intent_set_action(intent, invalid[i]), -EINVAL);
        assert_int_equal(activity_intent_add_category(intent, invalid[i]), -EINVAL);
        assert_int_equal(activity_intent_put_string(intent, "key", invalid[i]), -EINVAL);
        assert_int_equal(activity_intent_put_int(intent, invalid[i], 1), -EINVAL);
        assert_int_equal(activity_intent_put_strv(intent, "key", (const char *[]){"a", invalid[i], NULL}),
                         -EINVAL);
    }
    assert_string_equal(activity_intent_get_action(intent), "ä€𝄞");
    assert_null(activity_intent_next_extra(intent, NULL));

    char text[] = "\xffä\xe2\x82 z";
    text_repair(text);
    assert_string_equal(text, "?ä?? z");
}

static void test_structs_of_other_versions_are_understood(void **state) {
    size_t ours[3] = {1, 1, 1}, theirs[4] = {2 * sizeof(size_t), 5, 6, 0};

    assert_ok(sized_copy(ours, sizeof ours, theirs));
    assert_true(ours[1] == 5 && ours[2] == 0);
    theirs[0] = sizeof theirs;
    assert_ok(sized_copy(ours, sizeof ours, theirs));
    assert_int_equal(ours[2], 6);
    theirs[3] = 1;
    assert_int_equal(sized_copy(ours, sizeof ours, theirs), -E2BIG);
    theirs[0] = 0;
    assert_int_equal(sized_copy(ours, sizeof ours, theirs), -EINVAL);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_fields_survive_the_wire),
        cmocka_unit_test(test_null_is_an_empty_intent),
        cmocka_unit_test(test_typed_extras_survive_the_wire),
        cmocka_unit_test(test_every_integer_type_reads_as_a_number),
        cmocka_unit_test(test_arbitrary_extras_are_carried_unchanged),
        cmocka_unit_test(test_reading_skips_unknown_keys_and_refuses_wrong_types),
        cmocka_unit_test(test_text_that_dbus_cannot_carry_is_refused),
        cmocka_unit_test(test_structs_of_other_versions_are_understood),
    };
    return cmocka_run_group_tests(tests, open_bus, close_bus);
}
