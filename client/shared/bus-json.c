/* Both directions recurse. sd-bus bounds the depth of a message, and json-c's parser that of a document. */

#include "client/shared/bus-json.h"

#include <errno.h>
#include <math.h>
#include <stdbool.h>
#include <string.h>

#include "common/base/bus-basic.h"
#include "common/base/text.h"

static int give(json_object **from, json_object **ret) {
    *ret = TAKE(*from);
    return 0;
}

static int read_basic(sd_bus_message *message, char type, json_object **ret) {
    BusBasic value;
    json_object *json;

    int r = sd_bus_message_read_basic(message, type, &value);
    if (r < 0)
        return r;

    switch (type) {
    case SD_BUS_TYPE_BOOLEAN:
        json = json_object_new_boolean(value.i);
        break;
    case SD_BUS_TYPE_BYTE:
        json = json_object_new_int(value.y);
        break;
    case SD_BUS_TYPE_INT16:
        json = json_object_new_int(value.n);
        break;
    case SD_BUS_TYPE_UINT16:
        json = json_object_new_int(value.q);
        break;
    case SD_BUS_TYPE_INT32:
    case SD_BUS_TYPE_UNIX_FD:
        json = json_object_new_int(value.i);
        break;
    case SD_BUS_TYPE_UINT32:
        json = json_object_new_int64(value.u);
        break;
    case SD_BUS_TYPE_INT64:
        json = json_object_new_int64(value.x);
        break;
    case SD_BUS_TYPE_UINT64:
        json = json_object_new_uint64(value.t);
        break;
    case SD_BUS_TYPE_DOUBLE:
        if (!isfinite(value.d)) {
            *ret = NULL;
            return 0;
        }
        json = json_object_new_double(value.d);
        break;
    default:
        json = json_object_new_string(value.s);
    }
    return json ? give(&json, ret) : -ENOMEM;
}

/* Equal bytes share one object, or each megabyte would take fifty. */
static int read_bytes(sd_bus_message *message, json_object **ret) {
    json_object *numbers[UINT8_MAX + 1] = {0};
    const void *data;
    size_t size;

    int r = sd_bus_message_read_array(message, SD_BUS_TYPE_BYTE, &data, &size);
    if (r < 0)
        return r;

    _json_ json_object *array = json_object_new_array();
    if (!array)
        return -ENOMEM;

    for (size_t i = 0; i < size; i++) {
        uint8_t byte = ((const uint8_t *)data)[i];
        numbers[byte] = numbers[byte] ? json_object_get(numbers[byte]) : json_object_new_int(byte);
        if (!numbers[byte] || json_object_array_add(array, numbers[byte]) < 0) {
            json_object_put(numbers[byte]);
            return -ENOMEM;
        }
    }
    return give(&array, ret);
}

static int read_entries(sd_bus_message *message, json_object **ret) {
    _json_ json_object *object = json_object_new_object();
    if (!object)
        return -ENOMEM;

    for (;;) {
        _json_ json_object *pair = NULL;
        int r = bus_json_read(message, &pair);
        if (r <= 0)
            return r < 0 ? r : give(&object, ret);

        const char *key = json_object_get_string(json_object_array_get_idx(pair, 0));
        json_object *value = json_object_array_get_idx(pair, 1);
        if (json_object_object_add(object, key ?: "null", value) < 0)
            return -ENOMEM;
        json_object_get(value);
    }
}

static int read_container(sd_bus_message *message, char type, const char *contents, json_object **ret) {
    _json_ json_object *json = NULL;
    bool is_dict = type == SD_BUS_TYPE_ARRAY && contents[0] == SD_BUS_TYPE_DICT_ENTRY_BEGIN;

    int r = sd_bus_message_enter_container(message, type, contents);
    if (r < 0)
        return r;

    if (type == SD_BUS_TYPE_VARIANT)
        r = bus_json_read(message, &json);
    else if (is_dict)
        r = read_entries(message, &json);
    else
        r = bus_json_read_all(message, &json);
    if (r < 0)
        return r;

    r = sd_bus_message_exit_container(message);
    return r < 0 ? r : give(&json, ret);
}

int bus_json_read(sd_bus_message *message, json_object **ret) {
    const char *contents;
    char type;

    int r = sd_bus_message_peek_type(message, &type, &contents);
    if (r <= 0)
        return r;

    if (!contents)
        r = read_basic(message, type, ret);
    else if (type == SD_BUS_TYPE_ARRAY && streq(contents, "y"))
        r = read_bytes(message, ret);
    else
        r = read_container(message, type, contents, ret);
    return r < 0 ? r : 1;
}

int bus_json_read_all(sd_bus_message *message, json_object **ret) {
    _json_ json_object *array = json_object_new_array();
    if (!array)
        return -ENOMEM;

    for (;;) {
        json_object *item = NULL;
        int r = bus_json_read(message, &item);
        if (r <= 0)
            return r < 0 ? r : give(&array, ret);

        if (json_object_array_add(array, item) < 0) {
            json_object_put(item);
            return -ENOMEM;
        }
    }
}

/* The basic type that holds value, or else v. */
static char basic_type(json_object *value) {
    switch (json_object_get_type(value)) {
    case json_type_boolean:
        return SD_BUS_TYPE_BOOLEAN;
    case json_type_double:
        return SD_BUS_TYPE_DOUBLE;
    case json_type_int:
        return json_object_get_uint64(value) > INT64_MAX ? SD_BUS_TYPE_UINT64 : SD_BUS_TYPE_INT64;
    case json_type_string:
        return SD_BUS_TYPE_STRING;
    default:
        return SD_BUS_TYPE_VARIANT;
    }
}

static char element_type(json_object *array) {
    size_t length = json_object_array_length(array);
    if (length == 0)
        return SD_BUS_TYPE_STRING;

    char type = basic_type(json_object_array_get_idx(array, 0));
    for (size_t i = 1; i < length; i++)
        if (basic_type(json_object_array_get_idx(array, i)) != type)
            return SD_BUS_TYPE_VARIANT;
    return type;
}

/* An older sd-bus does not check the text, and the bus then cuts the sender off. */
static int append_text(sd_bus_message *message, const char *text) {
    return text_is_valid(text) ? sd_bus_message_append(message, "s", text) : -EINVAL;
}

static int append_as(sd_bus_message *message, char type, json_object *value) {
    switch (type) {
    case SD_BUS_TYPE_BOOLEAN:
        return sd_bus_message_append(message, "b", json_object_get_boolean(value));
    case SD_BUS_TYPE_DOUBLE:
        return sd_bus_message_append(message, "d", json_object_get_double(value));
    case SD_BUS_TYPE_INT64:
        return sd_bus_message_append(message, "x", json_object_get_int64(value));
    case SD_BUS_TYPE_UINT64:
        return sd_bus_message_append(message, "t", json_object_get_uint64(value));
    case SD_BUS_TYPE_STRING:
        if (strlen(json_object_get_string(value)) != (size_t)json_object_get_string_len(value))
            return -EINVAL;
        return append_text(message, json_object_get_string(value));
    default:
        return bus_json_append_variant(message, value);
    }
}

static int append_array(sd_bus_message *message, const char *element, json_object *array) {
    int r = sd_bus_message_open_container(message, SD_BUS_TYPE_ARRAY, element);
    for (size_t i = 0; r >= 0 && i < json_object_array_length(array); i++)
        r = append_as(message, element[0], json_object_array_get_idx(array, i));
    return r < 0 ? r : sd_bus_message_close_container(message);
}

int bus_json_append_variant(sd_bus_message *message, json_object *value) {
    int r;

    if (!value)
        return -EINVAL;

    if (json_object_is_type(value, json_type_object)) {
        r = sd_bus_message_open_container(message, SD_BUS_TYPE_VARIANT, "a{sv}");
        if (r >= 0)
            r = bus_json_append_dict(message, value);
    } else if (json_object_is_type(value, json_type_array)) {
        const char signature[] = {SD_BUS_TYPE_ARRAY, element_type(value), '\0'};
        r = sd_bus_message_open_container(message, SD_BUS_TYPE_VARIANT, signature);
        if (r >= 0)
            r = append_array(message, signature + 1, value);
    } else {
        const char signature[] = {basic_type(value), '\0'};
        r = sd_bus_message_open_container(message, SD_BUS_TYPE_VARIANT, signature);
        if (r >= 0)
            r = append_as(message, signature[0], value);
    }
    return r < 0 ? r : sd_bus_message_close_container(message);
}

int bus_json_append_dict(sd_bus_message *message, json_object *object) {
    if (!json_object_is_type(object, json_type_object))
        return -EINVAL;

    int r = sd_bus_message_open_container(message, SD_BUS_TYPE_ARRAY, "{sv}");
    if (r < 0)
        return r;

    json_object_object_foreach(object, key, value) {
        r = sd_bus_message_open_container(message, SD_BUS_TYPE_DICT_ENTRY, "sv");
        if (r >= 0)
            r = append_text(message, key);
        if (r >= 0)
            r = bus_json_append_variant(message, value);
        if (r >= 0)
            r = sd_bus_message_close_container(message);
        if (r < 0)
            return r;
    }
    return sd_bus_message_close_container(message);
}
