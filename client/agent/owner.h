#pragma once

/*
 * Follows who owns a bus name. Calls go to that unique name, which activates nothing, and what comes back is
 * checked against it, since anyone may address a signal to us.
 */

#include <stdbool.h>
#include <systemd/sd-bus.h>

typedef struct Owner {
    const char *name;
    void (*changed)(void *userdata);
    void *userdata;

    char unique[SD_BUS_MAXIMUM_NAME_LENGTH + 1]; /* empty while the name has no owner */
    sd_bus_slot *match;
    sd_bus_slot *question;
} Owner;

int owner_follow(Owner *owner, sd_bus *bus);

/* Stops following, without a call to changed(). */
void owner_forget(Owner *owner);

bool owner_exists(const Owner *owner);
bool owner_sent(const Owner *owner, sd_bus_message *message);

/* NULL if the reply is the owner's and no error; else what is wrong. */
const char *owner_reply_problem(const Owner *owner, sd_bus_message *reply);
