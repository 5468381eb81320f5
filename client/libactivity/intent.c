/* An intent's lifetime, its plain fields, and its form on the wire. */

#include "intent.h"

static const char *const field_keys[N_INTENT_FIELDS] = {
    [INTENT_ACTION] = "action",
    [INTENT_DATA] = "data",
    [INTENT_TYPE] = "type",
    [INTENT_IDENTIFIER] = "identifier",
};

static int set_field(ActivityIntent *intent, IntentField field, const char *text) {
    return intent && text_is_valid(text) ? text_replace(&intent->fields[field], text) : -EINVAL;
}

static const char *get_field(const ActivityIntent *intent, IntentField field) {
    return intent ? intent->fields[field] : NULL;
}

int activity_intent_new(const char *action, ActivityIntent **ret) {
    if (!ret)
        return -EINVAL;

    _cleanup_(activity_intent_unrefp) ActivityIntent *intent = calloc(1, sizeof *intent);
    if (!intent)
        return -ENOMEM;
    atomic_init(&intent->n_refs, 1);

    int r = set_field(intent, INTENT_ACTION, action);
    if (r < 0)
        return r;
    *ret = TAKE(intent);
    return 0;
}

ActivityIntent *activity_intent_ref(ActivityIntent *intent) {
    if (intent)
        atomic_fetch_add(&intent->n_refs, 1);
    return intent;
}

ActivityIntent *activity_intent_unref(ActivityIntent *intent) {
    if (!intent || atomic_fetch_sub(&intent->n_refs, 1) > 1)
        return NULL;

    Extra *extra = intent->extras;
    HASH_CLEAR(hh, intent->extras);
    while (extra) {
        Extra *next = extra->hh.next;
        value_free(extra->variant);
        free(extra);
        extra = next;
    }
    for (IntentField field = 0; field < N_INTENT_FIELDS; field++)
        free(intent->fields[field]);
    strings_clear(&intent->categories);
    free(intent);
    return NULL;
}

int activity_intent_set_action(ActivityIntent *intent, const char *action) {
    return set_field(intent, INTENT_ACTION, action);
}

int activity_intent_set_data(ActivityIntent *intent, const char *data) {
    return set_field(intent, INTENT_DATA, data);
}

int activity_intent_set_type(ActivityIntent *intent, const char *type) {
    return set_field(intent, INTENT_TYPE, type);
}

int activity_intent_set_identifier(ActivityIntent *intent, const char *identifier) {
    return set_field(intent, INTENT_IDENTIFIER, identifier);
}

const char *activity_intent_get_action(const ActivityIntent *intent) {
    return get_field(intent, INTENT_ACTION);
}

const char *activity_intent_get_data(const ActivityIntent *intent) {
    return get_field(intent, INTENT_DATA);
}

const char *activity_intent_get_type(const ActivityIntent *intent) {
    return get_field(intent, INTENT_TYPE);
}

const char *activity_intent_get_identifier(const ActivityIntent *intent) {
    return get_field(intent, INTENT_IDENTIFIER);
}

int activity_intent_add_category(ActivityIntent *intent, const char *category) {
    if (!intent || !category || !text_is_valid(category))
        return -EINVAL;
    return activity_intent_has_category(intent, category) ? 0 : strings_add(&intent->categories, category);
}

bool activity_intent_has_category(const ActivityIntent *intent, const char *category) {
    for (const char *const *item = activity_intent_get_categories(intent); *item; item++)
        if (streq(*item, category))
            return true;
    return false;
}

const char *const *activity_intent_get_categories(const ActivityIntent *intent) {
    return strings_view(intent ? &intent->categories : &(Strings){0});
}

static int read_extra(sd_bus_message *message, const char *key, void *intent) {
    Value *variant;
    int r = value_read(message, &variant);
    return r <= 0 ? r : intent_put(intent, key, variant);
}

static int read_member(sd_bus_message *message, const char *key, void *userdata) {
    ActivityIntent *intent = userdata;
    int r;

    for (IntentField field = 0; field < N_INTENT_FIELDS; field++)
        if (streq(key, field_keys[field])) {
            const char *text;
            r = sd_bus_message_read(message, "v", "s", &text);
            return r < 0 ? r : set_field(intent, field, text);
        }

    if (streq(key, "categories")) {
        r = sd_bus_message_enter_container(message, 'v', "as");
        if (r >= 0)
            r = strings_read(&intent->categories, message);
    } else if (streq(key, "extras")) {
        r = sd_bus_message_enter_container(message, 'v', "a{sv}");
        if (r >= 0)
            r = dict_read(message, read_extra, intent);
    } else
        return sd_bus_message_skip(message, "v"); /* from a newer daemon */
    return r < 0 ? r : sd_bus_message_exit_container(message);
}

int activity_intent_read(sd_bus_message *message, ActivityIntent **ret) {
    _cleanup_(activity_intent_unrefp) ActivityIntent *intent = NULL;

    int r = ret ? activity_intent_new(NULL, &intent) : -EINVAL;
    if (r >= 0)
        r = dict_read(message, read_member, intent);
    if (r < 0)
        return r;
    *ret = TAKE(intent);
    return 0;
}

static int append_categories(const ActivityIntent *intent, sd_bus_message *message) {
    int r = dict_open_entry(message, "categories", "as");
    if (r >= 0)
        r = sd_bus_message_append_strv(message, intent->categories.items);
    return r < 0 ? r : dict_close_entry(message);
}

static int append_extras(const ActivityIntent *intent, sd_bus_message *message) {
    int r = dict_open_array(message, "extras", "a{sv}");
    for (const Extra *extra = intent->extras; extra && r >= 0; extra = extra->hh.next) {
        r = dict_open_entry(message, extra->key, extra->variant->contents);
        if (r >= 0)
            r = value_append(extra->variant->children, message);
        if (r >= 0)
            r = dict_close_entry(message);
    }
    return r < 0 ? r : dict_close_array(message);
}

int activity_intent_append(const ActivityIntent *intent, sd_bus_message *message) {
    int r = sd_bus_message_open_container(message, 'a', "{sv}");

    for (IntentField field = 0; field < N_INTENT_FIELDS && r >= 0; field++)
        r = dict_append_text(message, field_keys[field], get_field(intent, field));
    if (r >= 0 && intent && intent->categories.count > 0)
        r = append_categories(intent, message);
    if (r >= 0 && intent && intent->extras)
        r = append_extras(intent, message);
    return r < 0 ? r : sd_bus_message_close_container(message);
}
