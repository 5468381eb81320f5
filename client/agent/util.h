#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <string.h>
#include <systemd/sd-event.h>
#include <time.h>

#define _cleanup_(function) __attribute__((cleanup(function)))
#define USEC_PER_SEC UINT64_C(1000000)

#define say(format, ...) fprintf(stderr, "activity-agent: " format "\n", ##__VA_ARGS__)

static inline bool same_text(const char *a, const char *b) {
    return a && b ? strcmp(a, b) == 0 : a == b;
}

/* Has handler called once, after that many seconds, instead of whatever *timer was set to. */
static inline void call_later(sd_event *event, sd_event_source **timer, unsigned seconds,
                              sd_event_time_handler_t handler, void *userdata) {
    *timer = sd_event_source_disable_unref(*timer);

    int r = sd_event_add_time_relative(event, timer, CLOCK_MONOTONIC, seconds * USEC_PER_SEC, 0, handler,
                                       userdata);
    if (r < 0) {
        say("Cannot set a timer: %s", strerror(-r));
        sd_event_exit(event, 1);
    }
}
