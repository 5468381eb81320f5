/* The part of a job that any thread may use. */

#include <stdio.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "client/shared/scratch-message.h"
#include "job.h"

/* The daemon has the exact limits. These keep from it a message that it would hang up on. */
#define RESULT_BYTES_MAX (16 * 1024)
#define RESULT_DEPTH_MAX 32

/* A longer sleep is taken in steps, so that its end fits a time_t of 32 bits. */
#define SLEEP_STEP (3600 * USEC_PER_SEC)

ActivityJob *job_new(void) {
    pthread_condattr_t attributes;

    ActivityJob *job = malloc(sizeof *job);
    if (!job)
        return NULL;
    *job = (ActivityJob){.n_refs = 1, .lock = PTHREAD_MUTEX_INITIALIZER, .wake_fd = -1, .stop_fd = -1};
    pthread_condattr_init(&attributes);
    pthread_condattr_setclock(&attributes, CLOCK_MONOTONIC);
    pthread_cond_init(&job->stop_came, &attributes);
    pthread_condattr_destroy(&attributes);
    return job;
}

ActivityJob *activity_job_ref(ActivityJob *job) {
    if (job)
        atomic_fetch_add(&job->n_refs, 1);
    return job;
}

ActivityJob *activity_job_unref(ActivityJob *job) {
    if (!job || atomic_fetch_sub(&job->n_refs, 1) > 1)
        return NULL;

    if (job->stop_fd >= 0)
        close(job->stop_fd);
    pthread_cond_destroy(&job->stop_came);
    pthread_mutex_destroy(&job->lock);
    activity_intent_unref(job->start.intent);
    value_free(job->result);
    sd_bus_error_free(&job->work_error);
    free((char *)job->command.stderr_tail);
    free(job->error);
    free(job->id);
    free(job);
    return NULL;
}

ActivityIntent *activity_job_get_intent(const ActivityJob *job) {
    return job->start.intent;
}

const ActivityStart *activity_job_get_start(const ActivityJob *job) {
    return &job->start;
}

const char *activity_job_get_id(const ActivityJob *job) {
    return job->id;
}

uint32_t activity_job_get_attempt(const ActivityJob *job) {
    return job->attempt;
}

uint32_t activity_job_get_workers(const ActivityJob *job) {
    return job->workers;
}

void job_wake(const ActivityJob *job) {
    if (job->wake_fd >= 0)
        eventfd_write(job->wake_fd, 1);
}

bool job_ask_stop(ActivityJob *job) {
    pthread_mutex_lock(&job->lock);
    bool first = !job->stopping;
    job->stopping = true;

    /* There is no telling whether a job has looked at its descriptor. To run it again loses nothing. */
    if (first && !job->returned && (job->stop || job->stop_fd >= 0))
        job->stop_observed = true;
    if (first && job->stop_fd >= 0)
        eventfd_write(job->stop_fd, 1);
    pthread_cond_broadcast(&job->stop_came);
    pthread_mutex_unlock(&job->lock);
    return first;
}

bool activity_job_sleep(ActivityJob *job, uint64_t usec) {
    uint64_t now = clock_now(), end = usec_add(now, usec);

    pthread_mutex_lock(&job->lock);
    for (; !job->stopping && now < end; now = clock_now()) {
        uint64_t until = end - now < SLEEP_STEP ? end : now + SLEEP_STEP;
        struct timespec time = {.tv_sec = until / USEC_PER_SEC, .tv_nsec = until % USEC_PER_SEC * 1000};

        pthread_cond_timedwait(&job->stop_came, &job->lock, &time);
    }
    bool stopping = job->stop_observed = job->stopping;
    pthread_mutex_unlock(&job->lock);
    return !stopping;
}

bool activity_job_is_stopping(ActivityJob *job) {
    return !activity_job_sleep(job, 0);
}

int activity_job_get_stop_fd(ActivityJob *job) {
    if (!job)
        return -EINVAL;

    pthread_mutex_lock(&job->lock);
    if (job->stop_fd < 0)
        job->stop_fd = eventfd(job->stopping, EFD_CLOEXEC | EFD_NONBLOCK);
    int r = job->stop_fd < 0 ? -errno : job->stop_fd;
    if (r >= 0)
        job->stop_observed = job->stopping;
    pthread_mutex_unlock(&job->lock);
    return r;
}

int activity_job_set_progress(ActivityJob *job, int32_t percent, const char *text) {
    JobProgress progress = {.percent = percent};

    if (!job || percent < ACTIVITY_PROGRESS_INDETERMINATE || percent > 100)
        return -EINVAL;
    memcpy(progress.text, text ?: "", text_fit(text ?: "", sizeof progress.text - 1));
    text_repair(progress.text);

    pthread_mutex_lock(&job->lock);
    if (!job->progress_is_due)
        job_wake(job);
    job->progress = progress;
    job->has_progress = job->progress_is_due = true;
    pthread_mutex_unlock(&job->lock);
    return 0;
}

void activity_job_set_delay(ActivityJob *job, uint64_t usec) {
    pthread_mutex_lock(&job->lock);
    job->delay = usec;
    job->has_delay = true;
    pthread_mutex_unlock(&job->lock);
}

/* Takes from *room no more than the value needs in any encoding. */
static bool value_fits(const Value *value, unsigned depth, size_t *room) {
    size_t size = !value->data ? 1 : value->contents ? value->size + 1 : strlen(value->data) + 1;

    for (size_t i = 0; i < value->strings.count; i++)
        size += strlen(value->strings.items[i]) + 1;
    if (size > *room || depth > RESULT_DEPTH_MAX)
        return false;
    *room -= size;
    for (const Value *child = value->children; child; child = child->next)
        if (!value_fits(child, depth + 1, room))
            return false;
    return true;
}

static int read_variant(sd_bus_message *message, Value **ret) {
    _cleanup_(value_freep) Value *variant = NULL;
    size_t room = RESULT_BYTES_MAX;

    int r = sd_bus_message_verify_type(message, 'v', NULL);
    if (r > 0)
        r = value_read(message, &variant);
    if (r <= 0)
        return r < 0 ? r : -EINVAL;
    if (!value_fits(variant->children, 0, &room))
        return -E2BIG;
    *ret = TAKE(variant);
    return 0;
}

/* With a negative r, message is not looked at. */
static int replace_result(ActivityJob *job, sd_bus_message *message, int r) {
    Value *variant = NULL;

    if (!job)
        return -EINVAL;
    if (r >= 0)
        r = read_variant(message, &variant);

    pthread_mutex_lock(&job->lock);
    value_free(job->result);
    job->result = variant;
    job->result_error = r;
    pthread_mutex_unlock(&job->lock);
    return r;
}

int activity_job_set_result_from(ActivityJob *job, sd_bus_message *message) {
    return replace_result(job, message, message ? 0 : -EINVAL);
}

int activity_job_set_result(ActivityJob *job, const char *type, ...) {
    _message_ sd_bus_message *message = NULL;
    va_list values;

    va_start(values, type);
    int r = type ? scratch_message_new(&message) : -EINVAL;
    if (r >= 0)
        r = sd_bus_message_open_container(message, 'v', type);
    if (r >= 0)
        r = sd_bus_message_appendv(message, type, values);
    if (r >= 0)
        r = sd_bus_message_close_container(message);
    if (r >= 0)
        r = scratch_message_turn(message);
    va_end(values);
    return replace_result(job, message, r);
}
