/*
 * A started service that works through its starts, one at a time, on a thread. Each start asks how many
 * primes lie below the extra "limit", and the answer goes to the log. The service stops when no job is left.
 * If its host dies, the daemon delivers the unfinished jobs again.
 */

#include <activity.h>
#include <errno.h>
#include <inttypes.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>

typedef struct Job {
    uint32_t start_id;
    uint64_t limit, count;
    struct Job *next;
} Job;

/* While there are jobs, the thread is at work on the first. */
typedef struct Worker {
    ActivityHandler *handler;
    Job *jobs, **end;
    pthread_t thread;
    atomic_bool cancelled;
} Worker;

static void job_done(ActivityService *service, void *userdata);

static bool is_prime(uint64_t number) {
    for (uint64_t divisor = 2; divisor <= number / divisor; divisor++)
        if (number % divisor == 0)
            return false;
    return true;
}

static void *work(void *userdata) {
    Worker *worker = userdata;
    Job *job = worker->jobs;

    for (uint64_t number = 2; number < job->limit && !worker->cancelled; number++)
        job->count += is_prime(number);
    if (activity_handler_post(worker->handler, job_done, worker) == -ENOMEM)
        abort();
    return NULL;
}

/* The jobs are safe with the daemon, so dying is the simplest way to try again. */
static void begin_job(Worker *worker) {
    if (pthread_create(&worker->thread, NULL, work, worker) != 0)
        abort();
}

static void drop_job(Worker *worker) {
    Job *job = worker->jobs;

    worker->jobs = job->next;
    if (!worker->jobs)
        worker->end = &worker->jobs;
    free(job);
}

static void job_done(ActivityService *service, void *userdata) {
    Worker *worker = userdata;

    if (!service) /* destroyed meanwhile, and the worker with it */
        return;

    pthread_join(worker->thread, NULL);
    printf("%" PRIu64 " primes below %" PRIu64 "\n", worker->jobs->count, worker->jobs->limit);
    activity_service_stop_self(service, worker->jobs->start_id);
    drop_job(worker);
    if (worker->jobs)
        begin_job(worker);
}

static int on_create(ActivityService *service, sd_bus_error *error) {
    Worker *worker = calloc(1, sizeof *worker);
    if (!worker)
        return -ENOMEM;
    worker->end = &worker->jobs;
    activity_service_set_userdata(service, worker);

    int r = activity_handler_new(service, &worker->handler);
    if (r < 0)
        free(worker);
    return r;
}

static int on_start(ActivityService *service, const ActivityStart *start, sd_bus_error *error) {
    Worker *worker = activity_service_get_userdata(service);
    uint64_t limit = 1000000;

    int r = activity_intent_get_uint(start->intent, "limit", &limit);
    if (r < 0 && r != -ENOENT)
        return sd_bus_error_set(error, SD_BUS_ERROR_INVALID_ARGS,
                                "The extra \"limit\" must be a whole number");

    Job *job = malloc(sizeof *job);
    if (!job)
        return -ENOMEM;
    *job = (Job){.start_id = start->id, .limit = limit};
    *worker->end = job;
    worker->end = &job->next;
    if (worker->jobs == job)
        begin_job(worker);
    return ACTIVITY_START_REDELIVER_INTENT;
}

static int on_destroy(ActivityService *service, sd_bus_error *error) {
    Worker *worker = activity_service_get_userdata(service);

    worker->cancelled = true;
    if (worker->jobs)
        pthread_join(worker->thread, NULL);
    while (worker->jobs)
        drop_job(worker);
    activity_handler_unref(worker->handler);
    free(worker);
    return 0;
}

int activity_application_create(ActivityHost *host, sd_bus_error *error) {
    return activity_host_add_service(
        host, "Primes", ACTIVITY_SERVICE_CLASS(.create = on_create, .start = on_start, .destroy = on_destroy),
        NULL);
}
