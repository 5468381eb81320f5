#pragma once

/* The way to the daemon. Unless it says otherwise, a function that fails says why and exits. */

#include <errno.h>
#include <systemd/sd-bus.h>

#include "client/activityctl/fields.h"
#include "common/protocol/names.h"

#define MANAGER_OWNER_MATCH \
    "type='signal',sender='" DRIVER_NAME "',member='NameOwnerChanged',arg0='" MANAGER_NAME "'"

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

/* These give NULL if the call fails. All but the first wait while the daemon is short of time. */
json_object *remote_try_send(sd_bus_message *call, sd_bus_error *error);
json_object *remote_try(const char *destination, sd_bus_error *error, const char *method, const char *types,
                        ...);
json_object *remote_try_with(sd_bus_error *error, const char *method,
                             int (*append)(sd_bus_message *call, void *userdata), void *userdata);

/* Anyone may address a signal to us, whatever the match says. */
bool is_from(sd_bus_message *signal, const char *sender);

/* The first value of such an array, which it takes over. */
json_object *first_of(json_object *values);

/* NULL if there is no such service. */
json_object *remote_describe(const char *component);

/* Every page of a list. package is NULL for a method that takes none. */
json_object *remote_list(const char *method, const char *package);

/* Names the manifests that did not load, with warnings if asked, and returns how many did not. */
size_t remote_report_problems(json_object *problems, bool with_warnings);

/* Each says what went wrong. The first returns the status that suits it, and the second exits with that. */
int report_error(const sd_bus_error *error, int r);
_Noreturn void die_of(const sd_bus_error *error, int r);
