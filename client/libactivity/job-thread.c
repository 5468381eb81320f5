/*
 * A class's work function. Each job has a thread of its own, which the loop joins, so a host with no job has
 * no thread. The thread keeps the loop's signal mask, since the programs that it runs would inherit another.
 */

#include "job.h"

/* musl's default is 128 KiB, which code that was written for glibc may overrun. */
#define STACK_MIN ((size_t)2 * 1024 * 1024)

static void *run(void *userdata) {
    ActivityJob *job = userdata;

    job->work_result = job->work(job, job->userdata, &job->work_error);

    pthread_mutex_lock(&job->lock);
    job->returned = true;
    job_wake(job);
    pthread_mutex_unlock(&job->lock);
    return NULL;
}

static int create_thread(ActivityJob *job) {
    pthread_attr_t attributes;
    size_t stack = 0;

    int error = pthread_attr_init(&attributes);
    if (error)
        return -error;
    pthread_attr_getstacksize(&attributes, &stack);
    if (stack < STACK_MIN)
        pthread_attr_setstacksize(&attributes, STACK_MIN);
    error = pthread_create(&job->thread, &attributes, run, job);
    pthread_attr_destroy(&attributes);
    return -error;
}

int job_start_thread(ActivityService *service) {
    _error_ sd_bus_error error = SD_BUS_ERROR_NULL;
    ActivityJob *job;

    int r = activity_service_take_job(service, NULL, service->userdata, &job);
    if (r < 0)
        return r;

    job->work = service->class.work;
    r = create_thread(job);
    job->has_thread = r >= 0;
    if (r < 0) {
        sd_bus_error_set_errnof(&error, r, "Cannot start a thread: %m");
        activity_job_finish(job, r, &error, NULL, NULL);
    }
    return ACTIVITY_DEFERRED;
}

void job_join(ActivityJob *job) {
    if (job->has_thread)
        pthread_join(job->thread, NULL);
    job->has_thread = false;
}
