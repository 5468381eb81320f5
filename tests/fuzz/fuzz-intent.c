/*
 * Decoding intents and notifications. The input is a recipe for an a{sv} that sd-bus then builds. A refusal
 * must name its cause, and what is accepted must replay to an equal message. The input is also replayed as
 * it is, which stands for captured bytes that were damaged in the state file.
 */

#include <unistd.h>

#include "common/base/alloc.h"
#include "daemon/bus/notification.h"
#include "daemon/bus/value.h"
#include "tests/unit/messages.h"

#define NESTING_MAX 80
#define TYPE_NESTING_MAX 6

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

typedef struct Builder {
    Reader recipe;
    sd_bus_message *message;
    bool failed; /* sd-bus would not build it */
} Builder;

static void check(bool condition) {
    if (!condition)
        abort();
}

/* 0 once the recipe has run out, which ends every array. */
static unsigned choose(Builder *builder, unsigned choices) {
    const uint8_t *byte = builder->failed ? NULL : reader_take(&builder->recipe, 1);

    return byte ? *byte % choices : 0;
}

static void built(Builder *builder, int result) {
    builder->failed |= result < 0;
}

static void make_type(Builder *builder, Buffer *type, unsigned depth) {
    static const char letters[] = "sybnqiuxtdoghvva({";
    char letter = letters[choose(builder, sizeof(letters) - (depth < TYPE_NESTING_MAX ? 1 : 4))];

    if (letter == '{') {
        buffer_put(type, "a{", 2);
        buffer_put(type, &letters[choose(builder, 12)], 1);
    } else {
        buffer_put(type, &letter, 1);
    }
    for (unsigned parts = letter == '(' ? 1 + choose(builder, 3) : letter == 'a' || letter == '{'; parts > 0;
         parts--)
        make_type(builder, type, depth + 1);
    if (letter == '(' || letter == '{')
        buffer_put(type, letter == '(' ? ")" : "}", 1);
}

static size_t type_length(const char *type) {
    size_t length = 0;

    for (int open = 0;;) {
        char letter = type[length++];

        open += (letter == '(' || letter == '{') - (letter == ')' || letter == '}');
        if (open == 0 && letter != 'a')
            return length;
    }
}

static void make_basic(Builder *builder, char type) {
    char text[16] = {};
    uint64_t number = 0;
    const void *value = &number;

    if (type == 's') {
        for (unsigned i = choose(builder, sizeof(text)); i > 0; i--)
            text[i - 1] = (char)(choose(builder, 256) ?: 'x');
        value = text;
    } else if (type == 'o' || type == 'g') {
        value = type == 'o' ? (choose(builder, 2) ? "/a/b" : "/") : (choose(builder, 2) ? "a{sv}" : "");
    } else if (type == 'h') {
        value = &(const int){STDERR_FILENO};
        built(builder, sd_bus_message_append_basic(builder->message, type, value));
        return;
    } else {
        for (unsigned i = choose(builder, 9); i > 0; i--)
            number = number << 8 | choose(builder, 256);
    }
    built(builder, sd_bus_message_append_basic(builder->message, type, value));
}

static void make_value(Builder *builder, const char *type, unsigned depth);

static void make_variant(Builder *builder, const char *known, unsigned depth) {
    _cleanup_(buffer_deinit) Buffer type = {};

    make_type(builder, &type, 0);
    buffer_put(&type, "", 1);

    const char *contents = known ?: (const char *)type.data;
    built(builder, sd_bus_message_open_container(builder->message, 'v', contents));
    make_value(builder, contents, depth);
}

/* Mostly a key that some dictionary knows, with its type. */
static void make_entry(Builder *builder, unsigned depth) {
    static const char *const keys[][2] = {
        {"title", "s"},        {"action", "s"},      {"data", "s"},       {"type", "s"},
        {"identifier", "s"},   {"categories", "as"}, {"extras", "a{sv}"}, {"text", "s"},
        {"icon", "s"},         {"channel", "s"},     {"progress", "i"},   {"content", "a{sv}"},
        {"actions", "aa{sv}"}, {"intent", "a{sv}"},  {"target", "s"},     {"label", "s"},
    };
    unsigned choice = choose(builder, 2 * ELEMENTS(keys));
    const char *const *key = keys[choice % ELEMENTS(keys)];

    built(builder, sd_bus_message_append_basic(builder->message, 's', key[0]));
    make_variant(builder, choice < ELEMENTS(keys) ? key[1] : NULL, depth);
    built(builder, sd_bus_message_close_container(builder->message));
}

static void make_value(Builder *builder, const char *type, unsigned depth) {
    builder->failed |= depth++ > NESTING_MAX;
    if (builder->failed)
        return;

    if (type[0] == 'v') {
        make_variant(builder, NULL, depth);
    } else if (type[0] == 'a') {
        _free_ char *element = text_clip(type + 1, type_length(type + 1));

        built(builder, sd_bus_message_open_container(builder->message, 'a', element));
        while (choose(builder, 2))
            make_value(builder, element, depth);
    } else if (type[0] == '(' || type[0] == '{') {
        _free_ char *fields = text_clip(type + 1, type_length(type) - 2);

        built(builder, sd_bus_message_open_container(builder->message, type[0] == '(' ? 'r' : 'e', fields));
        if (type[0] == '{' && streq(fields, "sv"))
            make_entry(builder, depth);
        else
            for (const char *field = fields; *field; field += type_length(field))
                make_value(builder, field, depth);
    } else {
        make_basic(builder, type[0]);
        return;
    }
    built(builder, sd_bus_message_close_container(builder->message));
}

static sd_bus_message *replayed(sd_bus_message *original, const Buffer *entries) {
    sd_bus_message *copy = message_new();

    check(value_replay_dict(copy, entries) >= 0);
    check(messages_equal(original, message_seal(copy)));
    check(sd_bus_message_rewind(copy, true) >= 0);
    return copy;
}

static void check_refusal(const sd_bus_error *error) {
    check(sd_bus_error_has_names(error, SD_BUS_ERROR_INVALID_ARGS, SD_BUS_ERROR_LIMITS_EXCEEDED));
}

static void check_intent(sd_bus_message *message, const Limits *limits) {
    _cleanup_(sd_bus_error_free) sd_bus_error error = SD_BUS_ERROR_NULL;
    _cleanup_(intent_deinit) DecodedIntent first = {}, second = {};
    const Buffer *identity = &first.data.identity;

    if (intent_decode(message, limits, &first, &error) < 0) {
        check_refusal(&error);
        return;
    }
    check(sd_bus_message_at_end(message, true) > 0);

    _message_ sd_bus_message *copy = replayed(message, &first.data.content);
    check(intent_decode(copy, limits, &second, &error) >= 0);
    check(identity->size > 0 && identity->size == second.data.identity.size &&
          memcmp(identity->data, second.data.identity.data, identity->size) == 0);
}

static void check_notification(sd_bus_message *message, const Limits *limits) {
    _cleanup_(sd_bus_error_free) sd_bus_error error = SD_BUS_ERROR_NULL;
    _cleanup_(notification_deinit) Notification notification = {};
    _cleanup_(buffer_deinit) Buffer entries = {};

    check(sd_bus_message_rewind(message, true) >= 0);
    if (notification_decode(message, limits, &entries, &error) < 0) {
        check_refusal(&error);
        return;
    }
    sd_bus_message_unref(replayed(message, &entries));
    check(notification_open(idle_bus(), &entries, &notification) >= 0 && notification.title);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    _message_ sd_bus_message *message = message_new();
    _cleanup_(notification_deinit) Notification damaged = {};
    Builder builder = {.recipe = {.at = data, .left = size}, .message = message};
    Limits limits = CORE_SETTINGS_DEFAULT.limits;

    notification_open(idle_bus(), &(Buffer){(uint8_t *)data, size, size}, &damaged);

    limits.intent_bytes = choose(&builder, 256) ?: limits.intent_bytes;
    limits.intent_depth = choose(&builder, 65) ?: limits.intent_depth;
    make_value(&builder, "a{sv}", 0);
    if (!builder.failed) {
        check_intent(message_seal(message), &limits);
        check_notification(message, &limits);
    }
    return 0;
}
