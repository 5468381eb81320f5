#pragma once

/* D-Bus values from words, as busctl takes them. A word that does not fit is a usage error. */

#include <systemd/sd-bus.h>

/* words ends with NULL, and all must be used. An array begins with its count, a variant with its signature.
 */
void arguments_append(sd_bus_message *message, const char *signature, const char *const *words);
