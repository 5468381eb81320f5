#pragma once

/*
 * Learns when a program is ready: it has sent READY=1 if that is asked for, and owns its bus name if it has
 * one. Afterwards it goes on listening to the program, and watching the name.
 */

#include <stdbool.h>
#include <systemd/sd-bus.h>
#include <systemd/sd-event.h>

typedef struct Readiness Readiness;

struct Readiness {
    void (*ready)(Readiness *readiness);
    void (*lost)(Readiness *readiness, const char *how);                     /* the name, or the bus */
    void (*heard)(Readiness *readiness, const char *key, const char *value); /* as with sd_notify() */

    bool awaits_notify, awaits_name;
    sd_event_source *notify;
    sd_bus *bus;
};

/* Both are called before the program runs. The first sets NOTIFY_SOCKET. */
int readiness_open_notify(Readiness *readiness, sd_event *event);
int readiness_await_name(Readiness *readiness, sd_event *event, const char *name);

/* Handles all that the program has sent so far. */
void readiness_drain(Readiness *readiness);

/* The process that owns the name while the program is still waited for, or 0. */
pid_t readiness_find_rival(Readiness *readiness, const char *name);

bool readiness_is_pending(const Readiness *readiness);
void readiness_reset(Readiness *readiness);
