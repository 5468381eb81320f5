#include "client/activityctl/rows.h"

#include "client/activityctl/units.h"

#define TITLE_WIDTH 12

void row(const char *title, const char *text) {
    printf("%*s%c %s\n", TITLE_WIDTH, title ?: "", title ? ':' : ' ', text);
}

void row_of_lines(const char *title, const char *text) {
    char *rest = format("%s", text);

    if (!text[0])
        return;
    row(title, safe(strsep(&rest, "\n")));
    print_lines(stdout, row_indent(), rest ?: "");
}

const char *row_indent(void) {
    return format("%*s", TITLE_WIDTH + 2, "");
}

const char *field_time(json_object *object, const char *key) {
    return format_time((uint64_t)field_number(object, key));
}

const char *intent_of(json_object *item, size_t max) {
    json_object *intent = member(item, "intent");
    const char *text = intent && json_object_object_length(intent) > 0 ? json_line(intent) : "";

    if (strlen(text) > max)
        text = format("%s...", lend(text_clip(text, max)));
    if (member(item, "intent_abridged_from"))
        text =
            joined(text, " ",
                   format("(%s in all)", format_bytes((uint64_t)field_number(item, "intent_abridged_from"))));
    return text;
}
