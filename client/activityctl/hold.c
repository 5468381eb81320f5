#include "client/activityctl/hold.h"

#include "client/activityctl/intent.h"
#include "client/activityctl/verbs.h"

void hold_take(Hold *hold, const char *target, const ActivityBindOptions *callbacks) {
    _cleanup_(activity_intent_unrefp) ActivityIntent *intent = intent_build();
    sd_bus_error error = SD_BUS_ERROR_NULL;
    ActivityBindOptions bind = *callbacks;

    bind.size = sizeof(bind);
    bind.flags = options.bind_flags;
    bind.channel = options.channel;
    bind.label = options.label;
    bind.instance = options.instance;

    int r = activity_context_new_for_bus(remote_bus(), &hold->context);
    if (r >= 0)
        r = activity_bind_service(hold->context, target, intent, &bind, &hold->connection, &error);
    if (r < 0)
        die_of(&error, r);
}

void hold_release(Hold *hold) {
    activity_unbind_service(TAKE(hold->connection), NULL);
    activity_context_free(TAKE(hold->context));
}
