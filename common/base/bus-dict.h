#pragma once

/* Reading and writing the entries of an a{sv}. */

#include <systemd/sd-bus.h>

/* Reads the a{sv} at the cursor. read_entry must read or skip the variant of each entry. */
typedef int (*EntryReader)(sd_bus_message *message, const char *key, void *userdata);
int dict_read(sd_bus_message *message, EntryReader read_entry, void *userdata);

/* Between these two, append one value of that signature. */
int dict_open_entry(sd_bus_message *message, const char *key, const char *signature);
int dict_close_entry(sd_bus_message *message);

/* The same for an entry whose value is an array of that signature. Its items go between the two. */
int dict_open_array(sd_bus_message *message, const char *key, const char *signature);
int dict_close_array(sd_bus_message *message);
