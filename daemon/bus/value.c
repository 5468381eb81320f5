#include "daemon/bus/value.h"

#include <errno.h>
#include <string.h>

#define TYPE_NUMBERS 'A'
#define TYPE_END 0
#define DBUS_DEPTH_MAX 64

static size_t fixed_size(char type) {
    switch (type) {
    case 'y':
        return 1;
    case 'n':
    case 'q':
        return 2;
    case 'b':
    case 'i':
    case 'u':
        return 4;
    case 'x':
    case 't':
    case 'd':
        return 8;
    default:
        return 0;
    }
}

static bool is_string(char type) {
    return type == 's' || type == 'o' || type == 'g';
}

static bool is_container(char type) {
    return type == 'a' || type == 'r' || type == 'e' || type == 'v';
}

static int count(Capture *capture, size_t alignment, size_t size) {
    capture->bytes = (capture->bytes + alignment - 1) / alignment * alignment + size;

    /* Signatures are stored for each container, so some shapes take more room here than on the wire. */
    bool bloated = capture->out && capture->out->size / 2 > capture->max_bytes;
    return capture->bytes > capture->max_bytes || bloated ? -E2BIG : 0;
}

static void put_type(Capture *capture, char type) {
    if (capture->out)
        buffer_put(capture->out, &type, 1);
}

static int put_text(Capture *capture, char type, const char *text, size_t alignment, size_t size) {
    int r = count(capture, alignment, size);

    if (r >= 0 && capture->out) {
        put_type(capture, type);
        buffer_put_text(capture->out, text);
    }
    return r;
}

static int put_string(Capture *capture, char type, const char *text) {
    size_t prefix = type == 'g' ? 1 : 4;

    return put_text(capture, type, text, prefix, prefix + strlen(text) + 1);
}

static int put_container(Capture *capture, char type, const char *contents) {
    if (type == 'v')
        return put_text(capture, type, contents, 1, strlen(contents) + 2);
    return type == 'a' ? put_text(capture, type, contents, 4, 4) : put_text(capture, type, contents, 8, 0);
}

static int capture_basic(Capture *capture, sd_bus_message *message, char type) {
    union {
        uint64_t number;
        const char *text;
    } value = {};

    int r = type == 'h' ? -EBADF : sd_bus_message_read_basic(message, type, &value);
    if (r < 0)
        return r;
    if (is_string(type))
        return put_string(capture, type, value.text);

    size_t size = fixed_size(type);
    if (size == 0)
        return -EBADMSG;
    put_type(capture, type);
    if (capture->out)
        buffer_put(capture->out, &value, size);
    return count(capture, size, size);
}

/* Returns 0 if the array has to be taken one element at a time. */
static int capture_numbers(Capture *capture, sd_bus_message *message, const char *contents) {
    const void *data;
    size_t size;

    if (fixed_size(contents[0]) == 0 || contents[0] == 'b')
        return 0;

    int r = sd_bus_message_read_array(message, contents[0], &data, &size);
    if (r == -EOPNOTSUPP) /* the sender has the other byte order */
        return 0;
    if (r >= 0)
        r = count(capture, 4, 4 + size);
    if (r < 0)
        return r;

    put_type(capture, TYPE_NUMBERS);
    put_type(capture, contents[0]);
    if (capture->out)
        buffer_put_blob(capture->out, data, size);
    return 1;
}

/* Goes into the container, or past it if that takes one step. Returns whether it went in. */
static int capture_open(Capture *capture, sd_bus_message *message, char type, const char *contents) {
    int r = type == 'a' ? capture_numbers(capture, message, contents) : 0;

    if (r != 0)
        return r < 0 ? r : 0;
    r = put_container(capture, type, contents);
    return r < 0 ? r : sd_bus_message_enter_container(message, type, contents);
}

/* The containers that are already around the values count against the depth that D-Bus allows. */
static int capture_within(Capture *capture, sd_bus_message *message, size_t around) {
    struct {
        char type;
        uint64_t level;
    } open[DBUS_DEPTH_MAX + 1] = {};
    size_t depth = 0;

    for (;;) {
        const char *contents;
        char type;

        int r = sd_bus_message_peek_type(message, &type, &contents);
        if (r < 0 || (r == 0 && depth == 0))
            return r;

        if (r == 0) {
            put_type(capture, TYPE_END);
            depth--;
            r = sd_bus_message_exit_container(message);
        } else if (!is_container(type)) {
            r = capture_basic(capture, message, type);
        } else {
            bool part_of_dict = type == 'e' || (type == 'v' && open[depth].type == 'e');
            uint64_t level = open[depth].level + !part_of_dict;
            if (level > capture->max_depth || around + depth == DBUS_DEPTH_MAX)
                return -ELOOP;

            r = capture_open(capture, message, type, contents);
            if (r > 0) {
                open[++depth].type = type;
                open[depth].level = level;
            }
        }
        if (r < 0)
            return r;
    }
}

int value_capture(Capture *capture, sd_bus_message *message) {
    return capture_within(capture, message, 0);
}

int value_capture_entry(Capture *capture, sd_bus_message *message, const char *key, const char *signature) {
    int r = put_container(capture, 'e', "sv");

    if (r >= 0)
        r = put_string(capture, 's', key);
    if (r >= 0)
        r = put_container(capture, 'v', signature);
    if (r >= 0)
        r = capture_within(capture, message, 3); /* the array, the entry and its variant */
    put_type(capture, TYPE_END);
    put_type(capture, TYPE_END);
    return r;
}

static size_t containers_in(const char *signature) {
    size_t containers = 0;

    for (; *signature; signature++)
        containers += strchr("a({", *signature) != NULL;
    return containers;
}

size_t value_depth(Reader values) {
    size_t depth = 0, deepest = 0;

    while (values.left > 0) {
        char type = *(const char *)reader_take(&values, 1);

        if (type == TYPE_END) {
            depth--;
        } else if (is_container(type)) {
            size_t reach = ++depth + containers_in(reader_text(&values) ?: "");
            deepest = reach > deepest ? reach : deepest;
        } else if (type == TYPE_NUMBERS) {
            reader_take(&values, 1);
            reader_blob(&values);
        } else if (is_string(type)) {
            reader_text(&values);
        } else {
            reader_take(&values, fixed_size(type));
        }
    }
    return deepest;
}

static const char *take_text(Reader *values, char type) {
    const char *found = reader_take(values, 1);

    return found && *found == type ? reader_text(values) : NULL;
}

bool value_take_text_entry(Reader *entries, const char **key, const char **text) {
    return take_text(entries, 'e') && (*key = take_text(entries, 's')) && take_text(entries, 'v') &&
           (*text = take_text(entries, 's')) && reader_take(entries, 2);
}

static int replay_numbers(sd_bus_message *message, Reader *values) {
    const char *type = reader_take(values, 1);
    Reader blob = reader_blob(values);

    if (!type || blob.failed || fixed_size(*type) == 0 || *type == 'b' || blob.left % fixed_size(*type) != 0)
        return -EBADMSG;
    return sd_bus_message_append_array(message, *type, blob.at, blob.left);
}

static int replay_one(sd_bus_message *message, char type, Reader *values) {
    if (type == TYPE_NUMBERS)
        return replay_numbers(message, values);

    if (is_container(type) || is_string(type)) {
        const char *text = reader_text(values);
        if (!text)
            return -EBADMSG;
        return is_string(type) ? sd_bus_message_append_basic(message, type, text)
                               : sd_bus_message_open_container(message, type, text);
    }

    const void *bytes = reader_take(values, fixed_size(type));
    uint64_t aligned = 0;
    if (!bytes || fixed_size(type) == 0)
        return -EBADMSG;
    memcpy(&aligned, bytes, fixed_size(type));
    return sd_bus_message_append_basic(message, type, &aligned);
}

int value_replay(sd_bus_message *message, Reader values) {
    size_t depth = 0;

    while (values.left > 0) {
        char type = *(const char *)reader_take(&values, 1);
        int r;

        if (type == TYPE_END)
            r = depth-- > 0 ? sd_bus_message_close_container(message) : -EBADMSG;
        else if (is_container(type) && ++depth > DBUS_DEPTH_MAX)
            r = -EBADMSG;
        else
            r = replay_one(message, type, &values);
        if (r < 0)
            return r;
    }
    return depth == 0 ? 0 : -EBADMSG;
}

int value_replay_dict(sd_bus_message *message, const Buffer *entries) {
    int r = sd_bus_message_open_container(message, 'a', "{sv}");

    if (r >= 0 && entries)
        r = value_replay(message, buffer_reader(entries));
    return r < 0 ? r : sd_bus_message_close_container(message);
}
