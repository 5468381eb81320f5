#include "common/base/bus-dict.h"

#include <errno.h>

int dict_read(sd_bus_message *message, EntryReader read_entry, void *userdata) {
    const char *key;

    int r = sd_bus_message_enter_container(message, 'a', "{sv}");
    if (r == 0)
        return -ENXIO;
    while (r >= 0 && (r = sd_bus_message_enter_container(message, 'e', "sv")) > 0) {
        r = sd_bus_message_read_basic(message, 's', &key);
        if (r >= 0)
            r = read_entry(message, key, userdata);
        if (r >= 0)
            r = sd_bus_message_exit_container(message);
    }
    return r < 0 ? r : sd_bus_message_exit_container(message);
}

int dict_open_entry(sd_bus_message *message, const char *key, const char *signature) {
    int r = sd_bus_message_open_container(message, 'e', "sv");
    if (r >= 0)
        r = sd_bus_message_append_basic(message, 's', key);
    return r < 0 ? r : sd_bus_message_open_container(message, 'v', signature);
}

int dict_close_entry(sd_bus_message *message) {
    int r = sd_bus_message_close_container(message);
    return r < 0 ? r : sd_bus_message_close_container(message);
}

int dict_open_array(sd_bus_message *message, const char *key, const char *signature) {
    int r = dict_open_entry(message, key, signature);
    return r < 0 ? r : sd_bus_message_open_container(message, 'a', signature + 1);
}

int dict_close_array(sd_bus_message *message) {
    int r = sd_bus_message_close_container(message);
    return r < 0 ? r : dict_close_entry(message);
}
