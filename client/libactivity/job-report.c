/* What the daemon is told of a job: its progress, at a bounded rate, and its end, until that is on record. */

#include "job.h"

#define PROGRESS_INTERVAL (250 * USEC_PER_MSEC)
#define REPEAT_INTERVAL USEC_PER_SEC

static int on_progress_timer(sd_event_source *source, uint64_t now, void *userdata) {
    job_send_progress(userdata);
    return 0;
}

void job_send_progress(ActivityJob *job) {
    _message_ sd_bus_message *call = NULL;
    ActivityHost *host = job->service->host;

    if (!job->id || job->outcome || !host->attached || timer_is_running(job->timer))
        return;

    pthread_mutex_lock(&job->lock);
    JobProgress progress = job->progress;
    bool due = job->progress_is_due;
    job->progress_is_due = false;
    pthread_mutex_unlock(&job->lock);
    if (!due)
        return;

    if (host_new_call(host, "SetJobProgress", &call) >= 0 &&
        sd_bus_message_append(call, "tis", job->run, progress.percent, progress.text) >= 0)
        sd_bus_send(NULL, call, NULL);
    timer_arm(host->event, &job->timer, PROGRESS_INTERVAL, 10 * USEC_PER_MSEC, on_progress_timer, job);
}

static int append_result(const ActivityJob *job, sd_bus_message *call) {
    if (job->result_error == -E2BIG)
        return dict_append_text(call, "error", "the result was dropped: it is too large");
    if (job->result_error < 0)
        return dict_append_text(call, "error", "the result was dropped: it could not be sent");
    if (!job->result)
        return 0;

    int r = dict_open_entry(call, "result", job->result->contents);
    if (r >= 0)
        r = value_append(job->result->children, call);
    return r < 0 ? r : dict_close_entry(call);
}

static int append_failure(const ActivityJob *job, sd_bus_message *call) {
    const ActivityCommandEnd *command = &job->command;

    int r = dict_append_text(call, "error", job->error);
    if (r >= 0 && job->has_delay)
        r = sd_bus_message_append(call, "{sv}", "delay_usec", "t", job->delay);
    if (r >= 0 && command->pid > 0)
        r = sd_bus_message_append(call, "{sv}", "pid", "i", (int32_t)command->pid);
    if (r >= 0 && command->code != 0)
        r = sd_bus_message_append(call, "{sv}", command->code == CLD_EXITED ? "status" : "signal", "i",
                                  command->status);
    return r < 0 ? r : dict_append_text(call, "stderr", command->stderr_tail);
}

static int on_repeat_timer(sd_event_source *source, uint64_t now, void *userdata) {
    job_send_end(userdata);
    return 0;
}

/* The result may be what stands in the way, and the end matters more. */
static void send_again(ActivityJob *job, const char *cause) {
    ActivityHost *host = job->service->host;
    uint64_t delay = job->refused ? REPEAT_INTERVAL : 0;

    if (!job->refused)
        report("Cannot report the end of job %s, and will try again: %s", job->id, cause);
    job->refused = true;

    pthread_mutex_lock(&job->lock);
    if (job->result)
        job->result_error = -EINVAL;
    pthread_mutex_unlock(&job->lock);

    if (timer_arm(host->event, &job->timer, delay, USEC_PER_MSEC, on_repeat_timer, job) < 0)
        link_restart(&host->daemon);
}

static int on_reply(sd_bus_message *reply, void *userdata, sd_bus_error *error) {
    const sd_bus_error *refusal = sd_bus_message_get_error(reply);
    ActivityJob *job = userdata;

    job->call = sd_bus_slot_unref(job->call);
    if (sd_bus_is_open(sd_bus_message_get_bus(reply)) <= 0)
        return 0;
    if (refusal) {
        send_again(job, error_text(refusal));
        return 0;
    }

    if (job->done)
        job->done(&(ActivityResult){0}, job->done_userdata);
    job_release(job);
    return 0;
}

void job_send_end(ActivityJob *job) {
    _message_ sd_bus_message *call = NULL;
    ActivityHost *host = job->service->host;

    job->call = sd_bus_slot_unref(job->call);
    if (!host->attached)
        return;

    int r = host_new_call(host, "FinishJob", &call);
    if (r >= 0)
        r = sd_bus_message_append(call, "ts", job->run, job->outcome);
    if (r >= 0)
        r = sd_bus_message_open_container(call, 'a', "{sv}");

    pthread_mutex_lock(&job->lock);
    if (r >= 0)
        r = streq(job->outcome, "done") ? append_result(job, call) : append_failure(job, call);
    pthread_mutex_unlock(&job->lock);

    if (r >= 0)
        r = sd_bus_message_close_container(call);
    if (r >= 0)
        r = sd_bus_call_async(NULL, &job->call, call, on_reply, job, UINT64_MAX);
    if (r < 0 && link_is_open(&host->daemon))
        send_again(job, strerror(-r));
}

void jobs_send_all(ActivityHost *host) {
    for (ActivityJob *job = host->jobs; job; job = job->next) {
        pthread_mutex_lock(&job->lock);
        job->progress_is_due = job->has_progress;
        pthread_mutex_unlock(&job->lock);

        if (job->outcome)
            job_send_end(job);
        else
            job_send_progress(job);
    }
}
