#pragma once

/* Learns when a program is ready: it has sent READY=1 if that is asked for, and owns its bus name if it has
 * one. */

#include <stdbool.h>
#include <systemd/sd-bus.h>
#include <systemd/sd-event.h>

typedef struct Readiness Readiness;

struct Readiness {
    /* Called once: with NULL when ready, or with the reason why that can never be known. */
    void (*settled)(Readiness *readiness, const char *error);

    bool awaits_notify;
    sd_event_source *notify;
    sd_bus *bus; /* held only until the name is owned */
};

/* Both are called before the program runs. The first sets NOTIFY_SOCKET. */
int readiness_await_notify(Readiness *readiness, sd_event *event);
int readiness_await_name(Readiness *readiness, sd_event *event, const char *name);

bool readiness_is_pending(const Readiness *readiness);
void readiness_reset(Readiness *readiness);
