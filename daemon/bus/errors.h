#pragma once

/* The one place where refusals become D-Bus errors. Each function returns a negative errno. */

#include <systemd/sd-bus.h>

#include "common/base/alloc.h"
#include "common/protocol/names.h"
#include "daemon/core/core.h"

/* Like sd_bus_error_setf(), but safe for text of any length and encoding. */
int error_set(sd_bus_error *error, const char *name, const char *format, ...) _printf_(3, 4);

int error_from_refusal(sd_bus_error *error, const Refusal *refusal);
/* The same for a call whose handler has returned. */
void reply_refusal(sd_bus_message *call, const Refusal *refusal);

/* sd-bus repeats an unknown path or property in its own errors, at any length. Filters call this first. */
int error_if_names_are_long(sd_bus_error *error, sd_bus_message *call);

#define error_invalid(error, ...) error_set(error, SD_BUS_ERROR_INVALID_ARGS, __VA_ARGS__)
#define error_denied(error, ...) error_set(error, SD_BUS_ERROR_ACCESS_DENIED, __VA_ARGS__)
#define error_limit(error, ...) error_set(error, SD_BUS_ERROR_LIMITS_EXCEEDED, __VA_ARGS__)
