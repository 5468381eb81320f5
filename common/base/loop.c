#include "common/base/loop.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* A loop that has finished refuses new sources, and would never have run them. */
static void check(int r) {
    if (r >= 0 || r == -ESTALE)
        return;
    fprintf(stderr, "Cannot add to the event loop: %s\n", strerror(-r));
    abort();
}

void timer_start(sd_event *event, sd_event_source **timer, uint64_t delay, sd_event_time_handler_t handler,
                 void *userdata) {
    check(timer_arm(event, timer, delay, 1, handler, userdata));
}

sd_event_source *defer(sd_event *event, int64_t priority, sd_event_handler_t handler, void *userdata) {
    sd_event_source *source = NULL;

    check(sd_event_add_defer(event, &source, handler, userdata));
    if (source)
        check(sd_event_source_set_priority(source, priority));
    return source;
}

int watch(sd_event *event, sd_event_source **ret, int fd, sd_event_io_handler_t handler, void *userdata) {
    int r = sd_event_add_io(event, ret, fd, EPOLLIN, handler, userdata);

    if (r < 0) {
        close(fd);
        return r;
    }
    return sd_event_source_set_io_fd_own(*ret, true);
}
