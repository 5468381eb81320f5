#pragma once

/* One-shot timers on the monotonic clock. */

#include <stdbool.h>
#include <systemd/sd-event.h>

#include "common/base/clock.h"

/* Has handler called once, after delay. Makes *timer if it is NULL, and otherwise only moves it. */
int timer_arm(sd_event *event, sd_event_source **timer, uint64_t delay, uint64_t accuracy,
              sd_event_time_handler_t handler, void *userdata);

/* Both accept NULL. */
void timer_stop(sd_event_source *timer);
bool timer_is_running(sd_event_source *timer);
