#include "value.h"

static bool is_text(const Value *value) {
    return strchr("sog", value->type);
}

static bool is_array_of(const Value *value, const char *types) {
    return value->type == 'a' && strchr(types, value->contents[0]);
}

/* sd-bus moves these in one piece. */
static bool is_number_array(const Value *value) {
    return is_array_of(value, "ynqiuxtd");
}

Value *value_new(char type, const char *contents) {
    Value *value = calloc(1, sizeof *value);
    if (!value)
        return NULL;
    value->type = type;
    return text_replace(&value->contents, contents) < 0 ? value_free(value) : value;
}

Value *value_free(Value *value) {
    Value *child, *next;

    if (!value)
        return NULL;
    DL_FOREACH_SAFE(value->children, child, next)
        value_free(child);
    strings_clear(&value->strings);
    free(value->contents);
    free(value->data);
    free(value);
    return NULL;
}

static int read_text(Value *value, sd_bus_message *message) {
    const char *text;
    int r = sd_bus_message_read_basic(message, value->type, &text);
    if (r < 0)
        return r;
    value->data = strdup(text);
    return value->data ? 0 : -ENOMEM;
}

static int read_numbers_singly(Value *value, sd_bus_message *message) {
    char type = value->contents[0];
    size_t width = type == 'y' ? 1 : strchr("nq", type) ? 2 : strchr("iu", type) ? 4 : 8;
    size_t room = 0;

    int r = sd_bus_message_enter_container(message, 'a', value->contents);
    for (value->size = 0; r > 0; value->size += r > 0 ? width : 0) {
        if (value->size == room) {
            room = 2 * room + 64;
            void *grown = realloc(value->data, room);
            if (!grown)
                return -ENOMEM;
            value->data = grown;
        }
        r = sd_bus_message_read_basic(message, type, (char *)value->data + value->size);
    }
    return r < 0 ? r : sd_bus_message_exit_container(message);
}

static int read_numbers(Value *value, sd_bus_message *message) {
    const void *data;
    int r = sd_bus_message_read_array(message, value->contents[0], &data, &value->size);
    if (r == -EOPNOTSUPP) /* the sender has the other byte order */
        return read_numbers_singly(value, message);
    if (r < 0)
        return r;
    value->data = malloc(value->size + 1);
    if (!value->data)
        return -ENOMEM;
    memcpy(value->data, data, value->size);
    return 0;
}

/* The recursion is bounded by sd-bus's own limit on nesting. */
static int read_children(Value *value, sd_bus_message *message) {
    Value *child;
    int r = sd_bus_message_enter_container(message, value->type, value->contents);

    while (r >= 0 && (r = value_read(message, &child)) > 0)
        DL_APPEND(value->children, child);
    return r < 0 ? r : sd_bus_message_exit_container(message);
}

int value_read(sd_bus_message *message, Value **ret) {
    const char *contents;
    char type;
    int r = sd_bus_message_peek_type(message, &type, &contents);
    if (r <= 0)
        return r;
    if (type == 'h')
        return -EINVAL;

    _cleanup_(value_freep) Value *value = value_new(type, contents);
    if (!value)
        return -ENOMEM;

    if (is_text(value))
        r = read_text(value, message);
    else if (!value->contents)
        r = sd_bus_message_read_basic(message, type, &value->number);
    else if (is_number_array(value))
        r = read_numbers(value, message);
    else if (is_array_of(value, "s"))
        r = strings_read(&value->strings, message);
    else
        r = read_children(value, message);
    if (r < 0)
        return r;

    *ret = TAKE(value);
    return 1;
}

int value_append(const Value *value, sd_bus_message *message) {
    if (!value->contents)
        return sd_bus_message_append_basic(message, value->type,
                                           is_text(value) ? value->data : &value->number);
    if (is_number_array(value))
        return sd_bus_message_append_array(message, value->contents[0], value->data, value->size);
    if (is_array_of(value, "s"))
        return sd_bus_message_append_strv(message, value->strings.items);

    int r = sd_bus_message_open_container(message, value->type, value->contents);
    for (const Value *child = value->children; child && r >= 0; child = child->next)
        r = value_append(child, message);
    return r < 0 ? r : sd_bus_message_close_container(message);
}
