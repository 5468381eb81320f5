#include "daemon/bus/intent.h"

#include "daemon/bus/dict.h"
#include "daemon/bus/errors.h"

enum {
    KEY_ACTION,
    KEY_DATA,
    KEY_TYPE,
    KEY_IDENTIFIER,
    KEY_CATEGORIES,
    KEY_EXTRAS
};

static const DictKey keys[] = {
    [KEY_ACTION] = {"action", "s"},
    [KEY_DATA] = {"data", "s"},
    [KEY_TYPE] = {"type", "s"},
    [KEY_IDENTIFIER] = {"identifier", "s"},
    [KEY_CATEGORIES] = {"categories", "as"},
    [KEY_EXTRAS] = {"extras", "a{sv}"},
    {},
};

void intent_deinit(DecodedIntent *intent) {
    buffer_deinit(&intent->data.identity);
    buffer_deinit(&intent->data.content);
    free(intent->query.categories);
    *intent = (DecodedIntent){};
}

void intent_set_empty(DecodedIntent *intent) {
    for (size_t i = 0; i < KEY_CATEGORIES; i++)
        buffer_put_text(&intent->data.identity, NULL);
}

/* Categories are a set, so they come out sorted and each once. */
static int read_categories(sd_bus_message *message, char ***ret) {
    _cleanup_(buffer_deinit) Buffer list = {};
    const char *text;

    int r = sd_bus_message_enter_container(message, 'a', "s");
    while (r > 0 && (r = sd_bus_message_read_basic(message, 's', &text)) > 0)
        buffer_put(&list, &text, sizeof(char *));
    if (r < 0)
        return r;

    size_t count = list.size / sizeof(char *), kept = 0;
    buffer_put(&list, &(char *){NULL}, sizeof(char *));
    char **texts = (char **)TAKE(list.data);
    qsort(texts, count, sizeof(char *), strv_compare);
    for (size_t i = 0; i < count; i++)
        if (kept == 0 || !streq(texts[kept - 1], texts[i]))
            texts[kept++] = texts[i];
    texts[kept] = NULL;

    *ret = texts;
    return sd_bus_message_exit_container(message);
}

int intent_decode(sd_bus_message *message, const Limits *limits, DecodedIntent *intent, sd_bus_error *error) {
    Capture capture = {
        .out = &intent->data.content, .max_bytes = limits->intent_bytes, .max_depth = limits->intent_depth};
    Dict dict = {.message = message, .what = "intent key", .keys = keys};
    const char *texts[KEY_CATEGORIES] = {};
    int r;

    while ((r = dict_next(&dict, error)) > 0) {
        r = dict_capture(&dict, &capture, "The intent", error);
        if (r >= 0 && dict.index != KEY_EXTRAS)
            r = sd_bus_message_rewind(message, false);
        if (r >= 0 && dict.index < KEY_CATEGORIES)
            r = sd_bus_message_read_basic(message, 's', &texts[dict.index]);
        else if (r >= 0 && dict.index == KEY_CATEGORIES)
            r = read_categories(message, &intent->query.categories);
        if (r < 0)
            break;
    }
    if (r < 0)
        return r;

    intent->query.action = texts[KEY_ACTION];
    intent->query.data = texts[KEY_DATA];
    intent->query.type = texts[KEY_TYPE];
    for (size_t i = 0; i < ELEMENTS(texts); i++)
        buffer_put_text(&intent->data.identity, texts[i]);
    STRV_EACH(category, intent->query.categories)
        buffer_put_text(&intent->data.identity, *category);
    return 0;
}

int intent_decode_targeted(sd_bus_message *message, const Limits *limits, const char **target,
                           DecodedIntent *intent, sd_bus_error *error) {
    if (sd_bus_message_read_basic(message, 's', target) <= 0)
        return error_invalid(error, "The target is unreadable");
    return intent_decode(message, limits, intent, error);
}
