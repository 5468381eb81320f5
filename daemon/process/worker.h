#pragma once

/* A thread for what the event loop may not wait for. It runs jobs in the order given. */

#include <systemd/sd-event.h>

#include "daemon/process/family.h"

typedef struct Worker Worker;

typedef struct WorkerJob {
    int (*run)(const Family *family, int value);
    Family family;
    int value;

    /* Optional; called from the event loop with what run() returned. */
    void (*done)(void *userdata, int result);
    void *userdata;
} WorkerJob;

int worker_new(sd_event *event, Worker **ret);

/* Runs the jobs that remain, without calling done(). */
Worker *worker_free(Worker *worker);

void worker_submit(Worker *worker, const WorkerJob *job);
