#include <uchar.h>

#include "common/base/nearest.h"
#include "common/manifest/values.h"
#include "tests/unit/scratch.h"

#define LITERAL(text) text, sizeof(text) - 1
#define SAMPLE "{\"text\": \"é 🎵 // /* ,]\", \"list\": [1, 2]}"

static void expect_sample(const void *bytes, size_t size) {
    Document document;
    Node root = document_parse(&document, "f", bytes, size);

    assert_string_equal(document.error ?: "", "");
    assert_int_equal(node_length(root), 2);
    assert_string_equal(node_string(node_member(&root, "text")), "é 🎵 // /* ,]");
    assert_int_equal(node_length(node_member(&root, "list")), 2);
    document_deinit(&document);
}

static void expect_error(const char *bytes, size_t size, const char *message) {
    Document document;

    assert_false(document_parse(&document, "f", bytes, size).present);
    assert_contains(document.error, message);
    document_deinit(&document);
}

static void what_editors_save_reads_the_same(void **state) {
    expect_sample(LITERAL(SAMPLE));
    expect_sample(LITERAL("\xef\xbb\xbf" SAMPLE "\r\n"));
    expect_sample(LITERAL("// it's \"a\": {\r" SAMPLE "// no newline"));
    expect_sample(LITERAL("/***/{\"text\"/*:*/: \"é 🎵 // /* ,]\",\r\n\"list\": [1, 2, /* é */ ], // \r\n}"));
    expect_sample(LITERAL("{\"t\\u0065xt\": \"\\u00e9 \\ud83c\\udfb5 \\/\\/ /* ,]\", \"list\": [1, 2]}"));
}

/* json-c 0.18 refuses these in its strict mode, and its lenient mode would take the faults around them. */
static void accents_and_tabs_in_strings_leave_the_rest_strict(void **state) {
    Document document;
    Node root =
        document_parse(&document, "f", LITERAL("{\"é\": \"a\tb\", \"\": \"\\\"é\\\\\", \"c\": \"é\"}"));

    assert_string_equal(document.error ?: "", "");
    assert_string_equal(node_string(node_member(&root, "é")), "a\tb");
    assert_string_equal(node_string(node_member(&root, "")), "\"é\\");
    document_deinit(&document);

    expect_error(LITERAL("[\"é\", TRUE]"), "f:1:7: ");
    expect_error(LITERAL("[\"é\", \"\\u00éa\"]"), "four hexadecimal digits");
    expect_error(LITERAL("\"é\" \"é\""), "f:1:5: unexpected text after the end");
}

static void wide_text_reads_the_same_in_both_orders_with_or_without_a_mark(void **state) {
    char16_t utf16[] = u"\ufeff" SAMPLE;
    char32_t utf32[] = U"\ufeff" SAMPLE;

    for (int order = 0; order < 2; order++) {
        for (size_t skipped = 0; skipped < 2; skipped++) {
            expect_sample(utf16 + skipped, sizeof(utf16) - 2 * (1 + skipped));
            expect_sample(utf32 + skipped, sizeof(utf32) - 4 * (1 + skipped));
        }
        for (size_t i = 0; i < ELEMENTS(utf16); i++)
            utf16[i] = __builtin_bswap16(utf16[i]);
        for (size_t i = 0; i < ELEMENTS(utf32); i++)
            utf32[i] = __builtin_bswap32(utf32[i]);
    }
}

static void syntax_errors_have_a_line_and_a_column(void **state) {
    static const char *const cases[][2] = {
        {"", "f:1:1: the file is empty"},
        {"// nothing\n", "f:1:1: the file is empty"},
        {"{\"a\": 1\n \"b\": 2}", "f:2:2: expected ',' or '}'"},
        {"{\"a\": 1\r\n \"b\": 2}", "f:2:2: expected ',' or '}'"},
        {"{\"a\": 1\r \"b\": 2}", "f:2:2: expected ',' or '}'"},
        {"/* é\n🎵 */ [\"é\" 2]", "f:2:11: expected ',' or ']'"},
        {"\xef\xbb\xbf{a: 1}", "f:1:2: expected a key in double quotes"},
        {"{\"a\" 1}", "f:1:6: expected ':'"},
        {"{\"a\": [1", "f:1:9: the file ends too early"},
        {"{} {}", "f:1:4: unexpected text after"},
        {"[,]", "f:1:2: expected a value"},
        {"[1,,]", "f:1:4: expected a value"},
        {"{\"a\":,}", "f:1:6: expected a value"},
        {"[True]", "expected a value"},
        {"[010]", "not a decimal number"},
        {"[64M]", "f:1:4: this is not a decimal number"},
        {"{'a': 1}", "f:1:2: strings take plain double quotes"},
        {"{“a”: 1}", "f:1:2: strings take plain double quotes"},
        {"{\xc2\xa0}", "f:1:2: a no-break space"},
        {"# note\n{}", "f:1:1: a comment begins with //"},
        {"{} /*/", "f:1:4: this comment has no closing"},
        {"[\"a,\n\"b\"]", "f:1:2: this string has no closing quote"},
        {"[\"a\\", "f:1:4: unknown escape"},
        {"[\"C:\\dir\"]", "f:1:5: unknown escape"},
        {"[\"\\u12\"]", "four hexadecimal digits"},
        {"[\"a\x1b\"]", "f:1:4: a control character"},
        {"{\"a\\u0000b\": 1}", "f:1:4: a string cannot hold a NUL"},
        {"{\n\"a\": \"caf\xe9\"}", "f:2:10: the byte 0xe9 is not valid UTF-8"},
        {"[\"\xc0\xaf\"]", "f:1:3: the byte 0xc0"},
        {"[[[[[[[[[[[[[[[[[[[[[[[[", "nested too deeply"},
        {"{\"a\": 1,\n \"a\": 1}", "f:2:2: a: duplicate key"},
        {"{\"l\": [{\"a\": 1}, {\"a\": \"]},\", \"\\u0061\": 2}]}", "f:1:31: l[1].a: duplicate key"},
    };

    for (size_t i = 0; i < ELEMENTS(cases); i++)
        expect_error(cases[i][0], strlen(cases[i][0]), cases[i][1]);
    expect_error(LITERAL("{\"a\": 1}\0{}"), "f:1:9: a NUL byte");
    expect_error(LITERAL("\xff\xfe{\0}"), "f:1:2: this is not valid UTF-16LE");
}

static void only_the_first_error_is_kept_and_getters_fall_back(void **state) {
    Document document;
    Node root = document_parse(&document, "f", LITERAL("{\"a\": \"}\", \"l\": [true,\n  \"yes\"]}"));
    Node list = node_member(&root, "l");

    assert_true(node_bool(node_member(&root, "absent"), true));
    assert_null(document.error);
    assert_false(node_bool(node_next(node_first(&list)), false));
    assert_int_equal(node_number(node_member(&root, "a"), 0, 9, 7), 7);
    assert_string_equal(document.error, "f:2:3: l[1]: expected true or false, found the string \"yes\"");
    document_deinit(&document);
}

static void sizes_are_exact_or_refused(void **state) {
    static const struct {
        const char *json;
        uint64_t bytes; /* 0 for an error */
    } cases[] = {
        {"5", 5},
        {"5e3", 5000},
        {"5.0", 5},
        {"\"2K\"", 2048},
        {"\"64M\"", 64 << 20},
        {"\"3G\"", UINT64_C(3) << 30},
        {"9007199254740991", MAX_EXACT_NUMBER},
        {"9007199254740993", 0},
        {"99999999999999999999999", 0},
        {"-1", 0},
        {"0", 0},
        {"1.5", 0},
        {"1e999", 0},
        {"NaN", 0},
        {"null", 0},
        {"true", 0},
        {"\"0M\"", 0},
        {"\"M\"", 0},
        {"\"-1M\"", 0},
        {"\"64MB\"", 0},
        {"\"16777217T\"", 0},
    };

    for (size_t i = 0; i < ELEMENTS(cases); i++) {
        _free_ char *json = xasprintf("[%s]", cases[i].json);
        Document document;
        Node root = document_parse(&document, "f", json, strlen(json));

        assert_int_equal(node_bytes(node_first(&root), 1, MAX_EXACT_NUMBER, 0), cases[i].bytes);
        if (cases[i].bytes)
            assert_null(document.error);
        else if (!strstr(document.error ?: "", "fits in 64 bits")) /* json-c 0.18 refuses that itself */
            assert_contains(document.error, cases[i].json);
        document_deinit(&document);
    }
}

static void the_nearest_word_is_a_likely_slip(void **state) {
    static const char *const words[] = {"start",     "stop",        "status", "force-stop",
                                        "linger_ms", "CAP_NET_RAW", NULL};
    static const char *const cases[][2] = {
        {"strat", "start"},
        {"stpo", "stop"},
        {"STATUS", "status"},
        {"force_stop", "force-stop"},
        {"linger", "linger_ms"},
        {"lingerMs", "linger_ms"},
        {"net_raw", "CAP_NET_RAW"},
        {"banana", "none"},
        {"s", "none"},
        {"", "none"},
    };
    _free_ char *huge = xasprintf("%1000s", "stop");

    for (size_t i = 0; i < ELEMENTS(cases); i++)
        assert_string_equal(nearest_word(cases[i][0], words) ?: "none", cases[i][1]);
    assert_null(nearest_word(huge, words));
    assert_null(nearest_word("stop", NULL));
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(what_editors_save_reads_the_same),
        cmocka_unit_test(accents_and_tabs_in_strings_leave_the_rest_strict),
        cmocka_unit_test(wide_text_reads_the_same_in_both_orders_with_or_without_a_mark),
        cmocka_unit_test(syntax_errors_have_a_line_and_a_column),
        cmocka_unit_test(only_the_first_error_is_kept_and_getters_fall_back),
        cmocka_unit_test(sizes_are_exact_or_refused),
        cmocka_unit_test(the_nearest_word_is_a_likely_slip),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
