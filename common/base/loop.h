#pragma once

/* Short forms of sd-event's calls. Those that can fail only for lack of memory abort, like any allocation. */

#include <stdbool.h>
#include <systemd/sd-event.h>

#include "common/base/clock.h"

/* Has handler called once, after delay. Makes *timer if it is NULL, and moves it if it is running. */
void timer_start(sd_event *event, sd_event_source **timer, uint64_t delay, sd_event_time_handler_t handler,
                 void *userdata);

/* Both accept NULL. */
void timer_stop(sd_event_source *timer);
bool timer_is_running(sd_event_source *timer);

sd_event_source *defer(sd_event *event, int64_t priority, sd_event_handler_t handler, void *userdata);

/* Watches fd for input. The source owns fd, which is closed on failure too. */
int watch(sd_event *event, sd_event_source **ret, int fd, sd_event_io_handler_t handler, void *userdata);

static inline void source_clear(sd_event_source **source) {
    *source = sd_event_source_disable_unref(*source);
}
