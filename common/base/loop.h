#pragma once

/* Short forms of sd-event's calls. Those that can fail only for lack of memory abort, like any allocation. */

#include "common/base/timer.h"

/* As timer_arm(), and exact. */
void timer_start(sd_event *event, sd_event_source **timer, uint64_t delay, sd_event_time_handler_t handler,
                 void *userdata);

sd_event_source *defer(sd_event *event, int64_t priority, sd_event_handler_t handler, void *userdata);

/* Watches fd for input. The source owns fd, which is closed on failure too. */
int watch(sd_event *event, sd_event_source **ret, int fd, sd_event_io_handler_t handler, void *userdata);

static inline void source_clear(sd_event_source **source) {
    *source = sd_event_source_disable_unref(*source);
}
