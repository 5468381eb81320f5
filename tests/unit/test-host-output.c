#include <setjmp.h>
#include <stdio.h>

#include "common/base/alloc.h"
#include "daemon/process/lines.h"

#include <cmocka.h>

typedef struct Seen {
    char text[4 * LINE_BYTES];
    size_t length;
} Seen;

static void collect(void *userdata, const char *line, size_t length) {
    Seen *seen = userdata;

    memcpy(seen->text + seen->length, line, length);
    seen->length += length;
    seen->text[seen->length++] = '|';
}

static Seen cut(const char *text, size_t step) {
    LineBuffer buffer = {0};
    Seen seen = {0};

    for (size_t left = strlen(text), size; left > 0; text += size, left -= size) {
        size = left < step ? left : step;
        line_buffer_feed(&buffer, text, size, collect, &seen);
    }
    line_buffer_flush(&buffer, collect, &seen);
    return seen;
}

static void test_lines_do_not_depend_on_how_they_were_read(void **state) {
    for (size_t step = 1; step < 32; step++) {
        Seen seen = cut("one\ntwo\r\n\n\nthree and no end", step);
        assert_string_equal(seen.text, "one|two|three and no end|");
    }
}

static void test_a_long_line_comes_in_pieces(void **state) {
    _free_ char *text = xasprintf("%0*d\nnext\n", LINE_BYTES + 3, 1);
    _free_ char *expected = xasprintf("%0*d|001|next|", LINE_BYTES, 0);

    for (size_t step = 1; step < 2 * LINE_BYTES; step *= 3) {
        Seen seen = cut(text, step);
        assert_string_equal(seen.text, expected);
    }
}

static void assert_tail(const char *written, size_t size, const char *expected) {
    Tail whole = {0}, bytewise = {0};

    tail_feed(&whole, written, size);
    for (size_t i = 0; i < size; i++)
        tail_feed(&bytewise, written + i, 1);
    _free_ char *first = tail_text(&whole), *second = tail_text(&bytewise);
    assert_string_equal(first ?: "(none)", expected);
    assert_string_equal(second ?: "(none)", expected);
    tail_deinit(&whole);
    tail_deinit(&bytewise);
}

static void test_a_short_tail_is_kept_whole(void **state) {
    assert_tail("", 0, "(none)");
    assert_tail("\n\n", 2, "(none)");
    assert_tail("a\n\nb\n", 5, "a\n\nb");
    assert_tail("a\0b", 3, "a?b");
}

static void test_the_tail_is_the_last_lines(void **state) {
    char written[1024] = "", *end = written;

    for (int i = 0; i < TAIL_LINES + 10; i++)
        end += sprintf(end, "%02d\n", i);
    _free_ char *expected = xasprintf("%.*s", 3 * TAIL_LINES - 1, written + 3 * 10);
    assert_tail(written, end - written, expected);
}

static void test_a_cut_line_is_kept_only_if_it_is_all_there_is(void **state) {
    _free_ char *two = xasprintf("%0*d\nlast", 2 * TAIL_BYTES, 0);
    _free_ char *one = xasprintf("%0*d", 2 * TAIL_BYTES, 7);

    assert_tail(two, strlen(two), "last");
    assert_tail(one, strlen(one), one + TAIL_BYTES);
}

static void test_the_ration_is_renewed(void **state) {
    Ration ration = {0};

    for (int i = 0; i < RATION_LINES; i++)
        assert_true(ration_take(&ration, 100));
    assert_false(ration_take(&ration, 100 + RATION_USEC - 1));
    assert_true(ration_take(&ration, 100 + RATION_USEC));
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_lines_do_not_depend_on_how_they_were_read),
        cmocka_unit_test(test_a_long_line_comes_in_pieces),
        cmocka_unit_test(test_a_short_tail_is_kept_whole),
        cmocka_unit_test(test_the_tail_is_the_last_lines),
        cmocka_unit_test(test_a_cut_line_is_kept_only_if_it_is_all_there_is),
        cmocka_unit_test(test_the_ration_is_renewed),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
