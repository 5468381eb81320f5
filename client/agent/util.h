#pragma once

#include <stdio.h>

#include "common/base/macro.h"
#include "common/base/text.h"
#include "common/base/timer.h"
#include "common/protocol/names.h"

#define say(format, ...) fprintf(stderr, "activity-agent: " format "\n", ##__VA_ARGS__)

/* Has handler called once, after that many seconds, instead of whatever *timer was set to. */
static inline void call_later(sd_event *event, sd_event_source **timer, unsigned seconds,
                              sd_event_time_handler_t handler, void *userdata) {
    *timer = sd_event_source_disable_unref(*timer);

    int r = timer_arm(event, timer, seconds * USEC_PER_SEC, 0, handler, userdata);
    if (r < 0) {
        say("Cannot set a timer: %s", strerror(-r));
        sd_event_exit(event, 1);
    }
}
