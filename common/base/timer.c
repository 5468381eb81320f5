#include "common/base/timer.h"

int timer_arm(sd_event *event, sd_event_source **timer, uint64_t delay, uint64_t accuracy,
              sd_event_time_handler_t handler, void *userdata) {
    /* The loop's own idea of now is from before whatever took long. */
    uint64_t when = usec_add(clock_now(), delay);

    if (!*timer)
        return sd_event_add_time(event, timer, CLOCK_MONOTONIC, when, accuracy, handler, userdata);
    int r = sd_event_source_set_time(*timer, when);
    return r < 0 ? r : sd_event_source_set_enabled(*timer, SD_EVENT_ONESHOT);
}

void timer_stop(sd_event_source *timer) {
    if (timer)
        sd_event_source_set_enabled(timer, SD_EVENT_OFF);
}

bool timer_is_running(sd_event_source *timer) {
    return timer && sd_event_source_get_enabled(timer, NULL) > 0;
}
