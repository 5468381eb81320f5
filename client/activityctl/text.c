#include "client/activityctl/text.h"

#include <ctype.h>
#include <inttypes.h>
#include <unistd.h>

#include "common/base/buffer.h"
#include "common/base/escape.h"
#include "common/base/nearest.h"

static Buffer lent;

char *lend(char *text) {
    buffer_put(&lent, &text, sizeof(char *));
    return text;
}

void text_release(void) {
    for (size_t i = 0; i < lent.size / sizeof(char *); i++)
        free(((char **)lent.data)[i]);
    lent.size = 0;
}

char *format(const char *pattern, ...) {
    va_list arguments;

    va_start(arguments, pattern);
    char *text = xvasprintf(pattern, arguments);
    va_end(arguments);
    return lend(text);
}

const char *joined(const char *first, const char *separator, const char *second) {
    return format("%s%s%s", first, first[0] && second[0] ? separator : "", second);
}

const char *safe(const char *text) {
    return lend(text_escape(text, strlen(text), ESCAPE_FOR_TERMINAL));
}

const char *safe_json(const char *text) {
    return lend(text_escape(text, strlen(text), ESCAPE_FOR_JSON));
}

const char *painted(FILE *stream, Colour colour, const char *text) {
    static const char *const codes[] = {
        [BOLD] = "1", [DIM] = "2", [RED] = "1;31", [GREEN] = "1;32", [YELLOW] = "1;33"};

    if (colour == PLAIN || (getenv("NO_COLOR") ?: "")[0] || streq(getenv("TERM") ?: "dumb", "dumb") ||
        !isatty(fileno(stream)))
        return text;
    return format("\033[%sm%s\033[0m", codes[colour], text);
}

void print_lines(FILE *stream, const char *prefix, const char *text) {
    char *rest = format("%s", text);

    while (rest && *rest)
        fprintf(stream, "%s%s\n", prefix, safe(strsep(&rest, "\n")));
}

const char *lower_case(const char *text) {
    char *lower = format("%s", text);

    for (char *at = lower; *at; at++)
        *at = (char)tolower((unsigned char)*at);
    return lower;
}

const char *counted(uint64_t count, const char *noun) {
    return format("%" PRIu64 " %s%s", count, noun, count == 1 ? "" : "s");
}

const char *quoted_for_shell(const char *word) {
    static const char harmless[] = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789_-+=/.,:%@";
    char *rest = format("%s", word);

    if (word[0] && !word[strspn(word, harmless)])
        return word;

    const char *quoted = strsep(&rest, "'");
    while (rest)
        quoted = format("%s'\\''%s", quoted, strsep(&rest, "'"));
    return format("'%s'", quoted);
}

const char *did_you_mean(const char *word, const char *const *candidates) {
    const char *nearest = nearest_word(word, candidates);

    return nearest ? format(" Did you mean %s?", nearest) : "";
}
