#pragma once

/*
 * Which services an administrator has enabled or disabled, whatever their manifests say.
 *
 * The file is a line with its format's version, then "enabled COMPONENT" or "disabled COMPONENT" on each. A
 * thread replaces it whole, and a change takes effect only once it is on the disk.
 */

#include <systemd/sd-event.h>

typedef struct Overrides Overrides;

typedef enum Override {
    OVERRIDE_NONE,
    OVERRIDE_ENABLED,
    OVERRIDE_DISABLED,
} Override;

/* Runs once for each change: with -ECANCELED if the overrides are freed first. */
typedef void (*OverrideDone)(void *userdata, int result);

/* Reads the file. One that is unreadable is logged and set aside. */
int overrides_new(sd_event *event, const char *directory, Overrides **ret);
Overrides *overrides_free(Overrides *overrides);

Override overrides_get(const Overrides *overrides, const char *component);
void overrides_set(Overrides *overrides, const char *component, Override value, OverrideDone done,
                   void *userdata);
