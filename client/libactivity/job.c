/* A job on the host's loop: taking it, the daemon's request to stop, and finishing it. */

#include "job.h"

#include <sys/eventfd.h>
#include <unistd.h>

#define ERROR_BYTES_MAX 4096

static int on_wake(sd_event_source *source, int fd, uint32_t events, void *userdata) {
    ActivityHost *host = userdata;
    ActivityJob *job, *next;
    eventfd_t count;

    eventfd_read(fd, &count);
    DL_FOREACH_SAFE(host->jobs, job, next) {
        pthread_mutex_lock(&job->lock);
        bool returned = job->returned;
        pthread_mutex_unlock(&job->lock);

        if (returned && job->has_thread) {
            job_join(job);
            activity_job_finish(job, job->work_result, &job->work_error, NULL, NULL);
        } else
            job_send_progress(job);
    }
    return 0;
}

/* Returns the descriptor by which jobs wake the loop. */
static int open_wake(ActivityHost *host) {
    if (host->jobs_wake)
        return sd_event_source_get_io_fd(host->jobs_wake);

    int fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    if (fd < 0)
        return -errno;
    int r = sd_event_add_io(host->event, &host->jobs_wake, fd, EPOLLIN, on_wake, host);
    if (r < 0) {
        close(fd);
        return r;
    }
    sd_event_source_set_io_fd_own(host->jobs_wake, true);
    return fd;
}

int activity_service_take_job(ActivityService *service, ActivityJobStop stop, void *userdata,
                              ActivityJob **ret) {
    const StartCommand *command = service && ret ? lifecycle_open_start(service) : NULL;
    if (!command)
        return -EINVAL;

    int wake_fd = open_wake(service->host);
    if (wake_fd < 0)
        return wake_fd;
    _cleanup_(activity_job_unrefp) ActivityJob *job = job_new();
    if (!job || text_replace(&job->id, command->job_id) < 0)
        return -ENOMEM;

    job->start = command->start;
    activity_intent_ref(job->start.intent);
    job->run = command->serial;
    job->attempt = command->attempt;
    job->workers = command->workers;
    job->wake_fd = wake_fd;
    job->service = service;
    job->stop = stop;
    job->userdata = userdata;
    DL_APPEND(service->host->jobs, job);
    lifecycle_take_start(service);
    *ret = TAKE(job);
    return 0;
}

static void stop_waking(ActivityJob *job) {
    pthread_mutex_lock(&job->lock);
    job->wake_fd = -1;
    pthread_mutex_unlock(&job->lock);
}

void job_release(ActivityJob *job) {
    ActivityHost *host = TAKE(job->service)->host;

    stop_waking(job);
    DL_DELETE(host->jobs, job);
    job->call = sd_bus_slot_unref(job->call);
    job->timer = sd_event_source_disable_unref(job->timer);
    activity_job_unref(job);
    lifecycle_resume(host);
}

ActivityService *activity_job_get_service(const ActivityJob *job) {
    return job->service;
}

/* A copy that sd-bus will send, or NULL. */
static char *sendable(const char *text) {
    char *copy = text ? strndup(text, text_fit(text, ERROR_BYTES_MAX)) : NULL;

    if (copy)
        text_repair(copy);
    return copy;
}

void activity_job_set_command_end(ActivityJob *job, const ActivityCommandEnd *end) {
    free((char *)job->command.stderr_tail);
    job->command = *end;
    job->command.stderr_tail = sendable(end->stderr_tail);
}

static const char *outcome_word(ActivityJob *job, int outcome) {
    pthread_mutex_lock(&job->lock);
    bool observed = job->stop_observed;
    pthread_mutex_unlock(&job->lock);

    switch (outcome) {
    case ACTIVITY_WORK_DONE:
        return observed ? "stopped" : "done";
    case ACTIVITY_WORK_LATER:
        return "later";
    case ACTIVITY_WORK_NEVER:
        return "never";
    default:
        return "retry";
    }
}

/* Nothing would run a plain start again, so whatever is not a success gives it up. */
static void finish_plain_start(ActivityJob *job, int outcome) {
    ActivityService *service = job->service;
    sd_bus_error error = SD_BUS_ERROR_MAKE_CONST(SD_BUS_ERROR_FAILED, job->error ?: "The work was not done");

    int r = activity_service_stop_self_result(service, job->start.id, job->done, job->done_userdata);
    if (r < 0)
        report("Cannot stop %s: %s", service->component, strerror(-r));
    lifecycle_end_taken_start(service, outcome == ACTIVITY_WORK_DONE ? ACTIVITY_START_NOT_STICKY : -EIO,
                              &error);
    job_release(job);
}

int activity_job_finish(ActivityJob *job, int outcome, const sd_bus_error *error, ActivityDone done,
                        void *userdata) {
    if (!job || !job->service || job->outcome || job->has_thread)
        return -EINVAL;

    if (outcome != ACTIVITY_WORK_DONE && sd_bus_error_is_set(error))
        job->error = sendable(error_text(error));
    else if (outcome < 0)
        job->error = sendable(strerror(-outcome));
    else if (outcome > ACTIVITY_WORK_NEVER)
        job->error = sendable("The work returned a number that is not an outcome");
    job->outcome = outcome_word(job, outcome);
    job->done = done;
    job->done_userdata = userdata;
    job->timer = sd_event_source_disable_unref(job->timer);
    stop_waking(job);

    if (job->id)
        job_send_end(job);
    else
        finish_plain_start(job, outcome);
    return 0;
}

int jobs_on_stop(sd_bus_message *call, void *userdata, sd_bus_error *error) {
    ActivityHost *host = userdata;
    ActivityJob *job;
    uint64_t run, grace;

    int r = sd_bus_message_read(call, "tst", &run, NULL, &grace);
    if (r < 0)
        return r;

    DL_SEARCH_SCALAR(host->jobs, job, run, run);
    if (job && !job->outcome && job_ask_stop(job) && job->stop)
        job->stop(job, grace, job->userdata);
    return sd_bus_reply_method_return(call, NULL);
}

bool jobs_are_open(const ActivityService *service) {
    for (const ActivityJob *job = service ? service->host->jobs : NULL; job; job = job->next)
        if (job->service == service)
            return true;
    return false;
}

void jobs_deinit(ActivityHost *host) {
    for (ActivityJob *job = host->jobs; job; job = job->next)
        job_ask_stop(job);
    while (host->jobs) {
        job_join(host->jobs);
        job_release(host->jobs);
    }
    host->jobs_wake = sd_event_source_disable_unref(host->jobs_wake);
}
