#pragma once

/* Runs one function at a time on a thread, so that the loop never waits for a disk or for the user database.
 */

#include <pthread.h>
#include <stdbool.h>
#include <systemd/sd-event.h>

typedef struct Background {
    void (*run)(void *userdata);  /* on the thread */
    void (*done)(void *userdata); /* afterwards, on the loop */
    void *userdata;

    bool running;
    pthread_t thread;
    sd_event_source *source;
    int finished; /* an eventfd that the thread writes */
} Background;

/* Set the first three members before. */
int background_init(Background *background, sd_event *event);
/* Waits for the thread, and returns whether it was running. done() is not called. */
bool background_deinit(Background *background);

int background_start(Background *background);
