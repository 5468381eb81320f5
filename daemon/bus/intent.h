#pragma once

/* An intent from the wire: checked, captured for the core, and opened for the filters. */

#include <systemd/sd-bus.h>

#include "daemon/core/core.h"
#include "daemon/registry/registry.h"

typedef struct DecodedIntent {
    IntentData data;   /* value_replay_dict() turns its content back into the a{sv} */
    IntentQuery query; /* its strings point into the message */
} DecodedIntent;

/* Release it even if this fails. */
int intent_decode(sd_bus_message *message, const Limits *limits, DecodedIntent *intent, sd_bus_error *error);
void intent_deinit(DecodedIntent *intent);

/* Makes a zeroed one into what decoding an empty dictionary gives. */
void intent_set_empty(DecodedIntent *intent);

/* The same for the target and intent that a request begins with. */
int intent_decode_targeted(sd_bus_message *message, const Limits *limits, const char **target,
                           DecodedIntent *intent, sd_bus_error *error);
