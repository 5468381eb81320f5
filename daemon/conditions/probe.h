#pragma once

/*
 * A fact that the kernel knows. A netlink socket says when the fact may have changed, and a short-lived
 * thread then looks, because a look can wait for a driver, or for a lock that a driver holds. Unlike a
 * Background, the thread is never joined, since probes come and go while the daemon serves.
 */

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <systemd/sd-event.h>

typedef struct ProbeKind {
    const char *subject; /* for the log */
    int protocol;
    uint32_t groups;

    /* Whether this datagram is a reason to look again. Nothing else is taken from it. */
    bool (*is_news)(const void *data, size_t size);

    /* Runs on the thread. Returns a finding that is not negative, or a negative errno. */
    int (*look)(void);
} ProbeKind;

typedef struct Probe Probe;

/* changed is called from the loop, and must not free the probe. */
Probe *probe_new(sd_event *event, const ProbeKind *kind, void (*changed)(void *userdata), void *userdata);

/* Does not wait for a look that is under way. */
Probe *probe_free(Probe *probe);

/* The latest finding. It is negative until there is one. */
int probe_finding(const Probe *probe);
