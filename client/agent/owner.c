#include "client/agent/owner.h"

#include "client/agent/util.h"

static void set_unique(Owner *owner, const char *unique) {
    if (!streq(owner->unique, unique)) {
        snprintf(owner->unique, sizeof(owner->unique), "%s", unique);
        owner->changed(owner->userdata);
    }
}

static int on_changed(sd_bus_message *signal, void *userdata, sd_bus_error *error) {
    const char *unique;

    if (streq(sd_bus_message_get_sender(signal), DRIVER_NAME) &&
        sd_bus_message_read(signal, "sss", NULL, NULL, &unique) > 0)
        set_unique(userdata, unique);
    return 0;
}

static int on_answer(sd_bus_message *reply, void *userdata, sd_bus_error *error) {
    const char *unique;

    if (streq(sd_bus_message_get_sender(reply), DRIVER_NAME) &&
        !sd_bus_message_is_method_error(reply, NULL) && sd_bus_message_read(reply, "s", &unique) > 0)
        set_unique(userdata, unique);
    return 0;
}

int owner_follow(Owner *owner, sd_bus *bus) {
    char rule[512];

    snprintf(rule, sizeof(rule),
             "type='signal',sender='" DRIVER_NAME "',interface='" DRIVER_NAME
             "',member='NameOwnerChanged',arg0='%s'",
             owner->name);
    int r = sd_bus_add_match_async(bus, &owner->match, rule, on_changed, NULL, owner);
    if (r < 0)
        return r;
    return sd_bus_call_method_async(bus, &owner->question, DRIVER, "GetNameOwner", on_answer, owner, "s",
                                    owner->name);
}

void owner_forget(Owner *owner) {
    owner->match = sd_bus_slot_unref(owner->match);
    owner->question = sd_bus_slot_unref(owner->question);
    owner->unique[0] = '\0';
}

bool owner_exists(const Owner *owner) {
    return owner->unique[0] != '\0';
}

bool owner_sent(const Owner *owner, sd_bus_message *message) {
    return streq(sd_bus_message_get_sender(message), owner->unique);
}

const char *owner_reply_problem(const Owner *owner, sd_bus_message *reply) {
    const sd_bus_error *error = sd_bus_message_get_error(reply);

    if (error)
        return error->name;
    return owner_sent(owner, reply) ? NULL : "someone else answered";
}
