/*
 * The services of test_chaos.py. Each start of Queue or Held takes a moment, and is noted in $CHAOS_STARTS as
 * "run PID NAME" and "done PID NAME". Each host notes "host PID" there, and leaves a double-forked child.
 * Memory and Disk run jobs, and note "began ID", "refused ID" and "worked ID" in $CHAOS_JOBS.
 */

#include <activity.h>
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#define WORK_USEC 1000

typedef struct Start {
    ActivityIntent *intent;
    uint32_t id;
    struct Start *next;
} Start;

typedef struct Worker {
    ActivityService *service;
    sd_event_source *timer;
    Start *first, **end;
} Worker;

static int notes = -1, job_notes = -1;

static void note(const char *what, const char *text) {
    if (dprintf(notes, "%s %d %s\n", what, getpid(), text) < 0)
        abort();
}

static void drop_first(Worker *worker) {
    Start *queued = worker->first;

    worker->first = queued->next;
    if (!worker->first)
        worker->end = &worker->first;
    activity_intent_unref(queued->intent);
    free(queued);
}

static int work(sd_event_source *source, uint64_t time, void *userdata) {
    Worker *worker = userdata;

    while (worker->first) {
        note("done", activity_intent_get_data(worker->first->intent));
        activity_service_stop_self(worker->service, worker->first->id);
        drop_first(worker);
    }
    return 0;
}

static int create(ActivityService *service, sd_bus_error *error) {
    Worker *worker = calloc(1, sizeof(Worker));

    if (!worker)
        return -ENOMEM;
    worker->service = service;
    worker->end = &worker->first;
    activity_service_set_userdata(service, worker);
    return sd_event_add_time(activity_host_get_event(activity_service_get_host(service)), &worker->timer,
                             CLOCK_MONOTONIC, UINT64_MAX, 1, work, worker);
}

static int start(ActivityService *service, const ActivityStart *request, sd_bus_error *error) {
    Worker *worker = activity_service_get_userdata(service);
    Start *queued = calloc(1, sizeof(Start));

    if (!queued)
        return -ENOMEM;
    note("run", activity_intent_get_data(request->intent));
    if (!worker->first) {
        sd_event_source_set_time_relative(worker->timer, WORK_USEC);
        sd_event_source_set_enabled(worker->timer, SD_EVENT_ONESHOT);
    }
    *queued = (Start){.intent = activity_intent_ref(request->intent), .id = request->id};
    *worker->end = queued;
    worker->end = &queued->next;
    return ACTIVITY_START_REDELIVER_INTENT;
}

static int ping(sd_bus_message *call, void *userdata, sd_bus_error *error) {
    return sd_bus_reply_method_return(call, "");
}

static int bind_endpoint(ActivityService *service, ActivityIntent *intent, ActivityEndpoint *endpoint,
                         sd_bus_error *error) {
    static const sd_bus_vtable vtable[] = {
        SD_BUS_VTABLE_START(0),
        SD_BUS_METHOD("Ping", "", "", ping, SD_BUS_VTABLE_UNPRIVILEGED),
        SD_BUS_VTABLE_END,
    };

    return activity_endpoint_add_vtable(endpoint, "org.example.Chaos", vtable, NULL);
}

/* Starts that are dropped here show as lost. */
static int destroy(ActivityService *service, sd_bus_error *error) {
    Worker *worker = activity_service_get_userdata(service);

    while (worker->first)
        drop_first(worker);
    sd_event_source_disable_unref(worker->timer);
    free(worker);
    return 0;
}

static void note_job(const char *what, const ActivityJob *job) {
    if (dprintf(job_notes, "%s %s\n", what, activity_job_get_id(job)) < 0)
        abort();
}

/* The action says how the job's first run ends. */
static int run_job(ActivityJob *job, void *userdata, sd_bus_error *error) {
    const char *action = activity_intent_get_action(activity_job_get_intent(job));

    note_job("began", job);
    if (!activity_job_sleep(job, WORK_USEC))
        return ACTIVITY_WORK_DONE;
    if (activity_job_get_start(job)->flags == 0 && strcmp(action, "fail") == 0)
        return ACTIVITY_WORK_RETRY;
    if (activity_job_get_start(job)->flags == 0 && strcmp(action, "refuse") == 0) {
        note_job("refused", job);
        return ACTIVITY_WORK_NEVER;
    }
    note_job("worked", job);
    return ACTIVITY_WORK_DONE;
}

static int open_notes(const char *variable) {
    const char *path = getenv(variable);

    return path ? open(path, O_WRONLY | O_APPEND | O_CLOEXEC) : -1;
}

static void leave_child(void) {
    pid_t middle = fork();

    if (middle != 0) {
        waitpid(middle, NULL, 0);
        return;
    }
    if (getenv("CHAOS_SETSID"))
        setsid();
    if (fork() == 0)
        execl("/bin/sleep", "sleep", "infinity", NULL);
    _exit(EXIT_SUCCESS);
}

int activity_application_create(ActivityHost *host, sd_bus_error *error) {
    const ActivityServiceClass *worker =
        ACTIVITY_SERVICE_CLASS(.create = create, .start = start, .bind = bind_endpoint, .destroy = destroy);
    const ActivityServiceClass *jobs = ACTIVITY_SERVICE_CLASS(.work = run_job);

    notes = open_notes("CHAOS_STARTS");
    job_notes = open_notes("CHAOS_JOBS");
    if (notes < 0 || job_notes < 0)
        return -EBADF;
    note("host", "");
    leave_child();

    int r = activity_host_add_service(host, "Queue", worker, NULL);
    r = r < 0 ? r : activity_host_add_service(host, "Held", worker, NULL);
    r = r < 0 ? r : activity_host_add_service(host, "Memory", jobs, NULL);
    return r < 0 ? r : activity_host_add_service(host, "Disk", jobs, NULL);
}
