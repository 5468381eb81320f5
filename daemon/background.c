#include "daemon/background.h"

#include <assert.h>
#include <errno.h>
#include <sys/eventfd.h>

#include "common/base/loop.h"

static void *run(void *userdata) {
    Background *background = userdata;

    background->run(background->userdata);
    eventfd_write(background->finished, 1);
    return NULL;
}

static bool join(Background *background) {
    bool was_running = background->running;

    if (was_running)
        pthread_join(background->thread, NULL);
    background->running = false;
    return was_running;
}

static int on_finished(sd_event_source *source, int fd, uint32_t events, void *userdata) {
    Background *background = userdata;
    eventfd_t count;

    if (eventfd_read(fd, &count) == 0 && join(background))
        background->done(background->userdata);
    return 0;
}

int background_init(Background *background, sd_event *event) {
    background->finished = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    return background->finished < 0
               ? -errno
               : watch(event, &background->source, background->finished, on_finished, background);
}

bool background_deinit(Background *background) {
    bool was_running = join(background);

    source_clear(&background->source);
    return was_running;
}

int background_start(Background *background) {
    assert(!background->running);

    int error = pthread_create(&background->thread, NULL, run, background);
    background->running = error == 0;
    return -error;
}
