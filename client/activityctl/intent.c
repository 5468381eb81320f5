#include "client/activityctl/intent.h"

#include "client/activityctl/arguments.h"
#include "client/activityctl/fields.h"
#include "client/activityctl/options.h"
#include "client/activityctl/remote.h"
#include "client/shared/scratch-message.h"
#include "common/manifest/json-text.h"

void intent_set(const char *key, const char *text) {
    set_text(options.intent, key, text);
}

void intent_add_category(const char *category) {
    if (!member(options.intent, "categories"))
        json_object_object_add(options.intent, "categories", json_object_new_array());
    json_object_array_add(member(options.intent, "categories"), json_object_new_string(category));
}

void intent_add_extra(const char *key, const char *type, const char *value) {
    json_object *typed = json_object_new_object();

    if (!streq(type, "json") && (strlen(type) != 1 || !strchr("sogbynqiuxtd", type[0])))
        die(EXIT_USAGE, "The extra %s has the type \"%s\". Use json, or one of s b y n q i u x t d o g.", key,
            type);
    set_text(typed, "type", type);
    set_text(typed, "value", value);
    json_object_object_add(options.extras, key, typed);
}

void intent_add_assignment(const char *assignment) {
    char *value = format("%s", assignment), *key = strsep(&value, "="), *colon = strrchr(key, ':');

    if (colon)
        *colon = '\0';
    if (!value || !key[0])
        die(EXIT_USAGE, "\"%s\" is no extra. Write KEY=TEXT, KEY:TYPE=VALUE or a JSON object.", assignment);
    intent_add_extra(key, colon ? colon + 1 : "s", value);
}

static json_object *parse_json(const char *text) {
    enum json_tokener_error error;
    size_t end;

    json_object *value = json_text_parse(text, JSON_TOKENER_DEFAULT_DEPTH, 0, &error, &end);
    if (error != json_tokener_success)
        die(EXIT_USAGE, "%s is not JSON: %s.", text, json_tokener_error_desc(error));
    return value;
}

void intent_add_extras(const char *json) {
    _json_ json_object *extras = parse_json(json);

    if (!json_object_is_type(extras, json_type_object))
        die(EXIT_USAGE, "Extras are a JSON object, and %s is none.", json);
    json_object_object_foreach(extras, key, value)
        intent_add_extra(key, "json", json_object_to_json_string(value));
}

void intent_add_words(size_t first) {
    for (size_t i = first; i < options.words.count; i++)
        (options.words.items[i][0] == '{' ? intent_add_extras
                                          : intent_add_assignment)(options.words.items[i]);
}

static void check(int r, const char *key) {
    if (r < 0)
        die(EXIT_USAGE, "D-Bus cannot carry the intent's %s: it holds null, a NUL or invalid UTF-8.", key);
}

static void open_entry(sd_bus_message *message, const char *key) {
    check(sd_bus_message_open_container(message, 'e', "sv"), key);
    check(sd_bus_message_append(message, "s", key), key);
}

static void append_extras(sd_bus_message *message) {
    open_entry(message, "extras");
    check(sd_bus_message_open_container(message, 'v', "a{sv}"), "extras");
    check(sd_bus_message_open_container(message, 'a', "{sv}"), "extras");
    json_object_object_foreach(options.extras, key, typed) {
        open_entry(message, key);
        if (streq(field_text(typed, "type"), "json")) {
            _json_ json_object *value = parse_json(field_text(typed, "value"));
            check(bus_json_append_variant(message, value), key);
        } else {
            arguments_append(message, "v",
                             (const char *[]){field_text(typed, "type"), field_text(typed, "value"), NULL});
        }
        check(sd_bus_message_close_container(message), key);
    }
    for (int open = 3; open > 0; open--)
        check(sd_bus_message_close_container(message), "extras");
}

void intent_append(sd_bus_message *message) {
    check(sd_bus_message_open_container(message, 'a', "{sv}"), "keys");
    json_object_object_foreach(options.intent, key, value) {
        open_entry(message, key);
        check(bus_json_append_variant(message, value), key);
        check(sd_bus_message_close_container(message), key);
    }
    if (json_object_object_length(options.extras) > 0)
        append_extras(message);
    check(sd_bus_message_close_container(message), "keys");
}

sd_bus_message *intent_request(const char *method, const char *target) {
    sd_bus_message *call = remote_new_call(method);

    int r = sd_bus_message_append(call, "s", target);
    if (r < 0)
        die_of(NULL, r);
    intent_append(call);
    return call;
}

ActivityIntent *intent_build(void) {
    _cleanup_(sd_bus_message_unrefp) sd_bus_message *message = NULL;
    ActivityIntent *intent = NULL;

    int r = scratch_message_new(&message);
    if (r >= 0) {
        intent_append(message);
        r = scratch_message_turn(message);
    }
    if (r >= 0)
        r = activity_intent_read(message, &intent);
    if (r < 0)
        die(EXIT_FAILURE, "Cannot make the intent: %s", strerror(-r));
    return intent;
}
