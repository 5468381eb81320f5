#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "common/base/alloc.h"
#include "common/base/clock.h"
#include "common/base/escape.h"

/* In bytes, because compilers warn of these characters in a source file. */
#define LINE_SEPARATOR "\xe2\x80\xa8"
#define RIGHT_TO_LEFT "\xe2\x80\xae"
#define POP_FORMATTING "\xe2\x80\xac"
#define ISOLATE "\xe2\x81\xa6"
#define POP_ISOLATE "\xe2\x81\xa9"

static void null_equals_only_null(void **state) {
    assert_true(streq(NULL, NULL));
    assert_true(streq("a", "a"));
    assert_false(streq("a", "b"));
    assert_false(streq("", NULL));
    assert_false(streq(NULL, ""));
}

static void check_repair_clip_and_escape_agree_on_what_is_valid(void **state) {
    static const char *const cases[][2] = {
        {"", ""},
        {"aé€😀", "aé€😀"},
        {"\xf4\x8f\xbf\xbd", "\xf4\x8f\xbf\xbd"}, /* the last character */
        {"\x80z", "?z"},
        {"\xc3z", "?z"},
        {"z\xe2\x82", "z??"},
        {"\xc0\xaf", "??"},           /* overlong */
        {"\xe0\x9f\xbf", "???"},      /* overlong */
        {"\xed\xa0\x80", "???"},      /* a surrogate */
        {"\xef\xb7\x90", "???"},      /* U+FDD0 */
        {"\xef\xbf\xbe", "???"},      /* U+FFFE */
        {"\xf4\x90\x80\x80", "????"}, /* beyond U+10FFFF */
        {"\xf9\x80\x80\x80", "????"},
    };

    assert_true(text_is_valid(NULL));
    for (size_t i = 0; i < ELEMENTS(cases); i++) {
        const char *text = cases[i][0], *expected = cases[i][1];
        _free_ char *repaired = xstrdup(text);
        _free_ char *clipped = text_clip(text, SIZE_MAX);
        _free_ char *escaped = text_escape(text, strlen(text), ESCAPE_FOR_TERMINAL);

        text_repair(repaired);
        assert_int_equal(text_is_valid(text), streq(text, expected));
        assert_string_equal(repaired, expected);
        assert_string_equal(clipped, expected);
        assert_string_equal(escaped, expected);
    }
}

static void a_limit_never_yields_half_a_character(void **state) {
    _free_ char *clipped = text_clip("a€", 3);
    _free_ char *escaped = text_escape("a€", 3, ESCAPE_FOR_LOG);

    assert_string_equal(clipped, "a");
    assert_string_equal(escaped, "a??");
}

static void each_escaping_has_its_own_form_of_control_characters(void **state) {
    static const char text[] = "\0\t\n\x1b\x7f\xc2\x9b\xc2\xa0";
    static const char *const expected[] = {
        [ESCAPE_FOR_TERMINAL] = "\\x00\\t\\n\\x1b\\x7f\\u009b\xc2\xa0",
        [ESCAPE_FOR_LOG] = "\\x00\t\\n\\x1b\\x7f\\u009b\xc2\xa0",
        [ESCAPE_FOR_JSON] = "\\u0000\\u0009\n\\u001b\\u007f\\u009b\xc2\xa0",
    };

    for (Escaping escaping = 0; escaping < ELEMENTS(expected); escaping++) {
        _free_ char *escaped = text_escape(text, sizeof(text) - 1, escaping);
        assert_string_equal(escaped, expected[escaping]);
    }
}

static void every_escaping_disarms_what_breaks_or_reorders_a_line(void **state) {
    static const char text[] = LINE_SEPARATOR RIGHT_TO_LEFT POP_FORMATTING ISOLATE POP_ISOLATE "…";

    for (Escaping escaping = 0; escaping <= ESCAPE_FOR_JSON; escaping++) {
        _free_ char *escaped = text_escape(text, strlen(text), escaping);
        assert_string_equal(escaped, "\\u2028\\u202e\\u202c\\u2066\\u2069…");
    }
}

static void strings_end_with_null_at_every_size(void **state) {
    Strings strings = {0};

    assert_null(strings_view(&strings)[0]);
    for (size_t i = 0; i < 100; i++) {
        xstrings_addf(&strings, "%zu", i);
        assert_int_equal(strings.count, i + 1);
        assert_null(strings_view(&strings)[i + 1]);
    }
    assert_true(strv_contains(strings.items, "0") && strv_contains(strings.items, "99"));
    strings_clear(&strings);
    assert_int_equal(strings.count, 0);
    assert_false(strv_contains(strings.items, "0"));
}

static void a_sum_of_times_stays_at_never(void **state) {
    assert_int_equal(usec_add(1, 2), 3);
    assert_int_equal(usec_add(2, USEC_NEVER - 1), USEC_NEVER);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(null_equals_only_null),
        cmocka_unit_test(check_repair_clip_and_escape_agree_on_what_is_valid),
        cmocka_unit_test(a_limit_never_yields_half_a_character),
        cmocka_unit_test(each_escaping_has_its_own_form_of_control_characters),
        cmocka_unit_test(every_escaping_disarms_what_breaks_or_reorders_a_line),
        cmocka_unit_test(strings_end_with_null_at_every_size),
        cmocka_unit_test(a_sum_of_times_stays_at_never),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
