#pragma once

/* The way to the daemon. Unless it says otherwise, a function that fails says why and exits. */

#include <systemd/sd-bus.h>

#include "client/activityctl/fields.h"
#include "common/protocol/names.h"

/* Connects on first use, with the default event loop attached. The second gives a negative errno. */
sd_bus *remote_bus(void);
int remote_connect(void);
sd_event *remote_event(void);
void remote_close(void);

/* Once connected: gives later calls the time for a password, and a terminal a prompt for it. */
void remote_expect_polkit(void);

sd_bus_message *remote_new_call(const char *method);

/* Each returns the reply's values as an array. The first takes over call. */
json_object *remote_send(sd_bus_message *call);
json_object *remote_call(const char *method, const char *types, ...);

/* The first value of such an array, which it takes over. */
json_object *first_of(json_object *values);

/* NULL if there is no such service. */
json_object *remote_describe(const char *component);

/* Every page of a list. package is NULL for a method that takes none. */
json_object *remote_list(const char *method, const char *package);

/* Names the manifests that did not load, with warnings if asked, and returns how many did not. */
size_t remote_report_problems(json_object *problems, bool with_warnings);

/* Exits with the status that suits the error. */
_Noreturn void die_of(const sd_bus_error *error, int r);
