/*
 * Workers for test_workers_c.py. Each job does what its action says. "Thread" has a work function, and "Loop"
 * takes its jobs on the loop. The intent's data is a file whose existence lets a waiting job go on.
 */

#include <activity.h>
#include <errno.h>
#include <poll.h>
#include <stdio.h>
#include <unistd.h>

#include "common/base/macro.h"
#include "common/base/text.h"

static void await_file(ActivityJob *job) {
    printf("awaiting with start %u\n", (unsigned)activity_job_get_start(job)->id);
    while (access(activity_intent_get_data(activity_job_get_intent(job)), F_OK) < 0)
        usleep(5000);
}

static void set_text_of_size(ActivityJob *job, size_t size) {
    _free_ char *text = calloc(1, size + 1);

    activity_job_set_result(job, "s", text ? memset(text, 'x', size) : NULL);
}

static int work(ActivityJob *job, void *userdata, sd_bus_error *error) {
    const char *action = activity_intent_get_action(activity_job_get_intent(job));
    uint32_t attempt = activity_job_get_attempt(job);

    if (streq(action, "errno"))
        return -ENOSPC;
    if (streq(action, "nonsense"))
        return 42;
    if (streq(action, "never")) {
        sd_bus_error_set(error, SD_BUS_ERROR_FAILED, "bad \xff input");
        return ACTIVITY_WORK_NEVER;
    }
    if (streq(action, "later")) {
        activity_job_set_delay(job, UINT64_C(3600000000));
        return ACTIVITY_WORK_LATER;
    }
    if (streq(action, "flaky") && attempt == 1)
        return ACTIVITY_WORK_RETRY;

    activity_job_set_result(job, "(sub)", activity_job_get_id(job) ?: "", attempt, gettid() != getpid());
    if (streq(action, "invalid"))
        activity_job_set_result(job, "s", "\xff");
    else if (streq(action, "large"))
        set_text_of_size(job, 200 * 1000 * 1000);
    else if (streq(action, "barely large"))
        set_text_of_size(job, 16 * 1024 + 1);
    else if (streq(action, "descriptor"))
        activity_job_set_result(job, "h", STDIN_FILENO);

    if (streq(action, "progress"))
        for (int i = 0; i <= 100000; i++)
            activity_job_set_progress(job, i / 1000, i == 100000 ? "last \xff" : "more");
    if (streq(action, "await") || streq(action, "progress"))
        await_file(job);

    if (streq(action, "check") || streq(action, "sleep") || streq(action, "poll"))
        activity_job_set_progress(job, 0, NULL);
    if (streq(action, "check"))
        while (!activity_job_is_stopping(job))
            usleep(1000);
    else if (streq(action, "sleep"))
        activity_job_sleep(job, UINT64_MAX);
    else if (streq(action, "poll"))
        poll(&(struct pollfd){.fd = activity_job_get_stop_fd(job), .events = POLLIN}, 1, -1);

    printf("returning from start %u\n", (unsigned)activity_job_get_start(job)->id);
    return ACTIVITY_WORK_DONE;
}

static void on_recorded(const ActivityResult *result, void *userdata) {
    puts("recorded");
}

static void on_stop(ActivityJob *job, uint64_t grace_usec, void *userdata) {
    printf("asked to stop within %u ms\n", (unsigned)(grace_usec / 1000));
    activity_job_finish(job, ACTIVITY_WORK_DONE, NULL, on_recorded, NULL);
}

static int on_start(ActivityService *service, const ActivityStart *start, sd_bus_error *error) {
    ActivityJob *job, *again;

    int r = activity_service_take_job(service, on_stop, NULL, &job);
    if (r < 0)
        return r;
    if (activity_service_take_job(service, NULL, NULL, &again) != -EINVAL)
        abort();

    if (streq(activity_intent_get_action(start->intent), "hold"))
        activity_job_set_progress(job, 0, NULL);
    else
        activity_job_finish(job, ACTIVITY_WORK_DONE, NULL, on_recorded, NULL);
    return ACTIVITY_DEFERRED;
}

static int on_destroy(ActivityService *service, sd_bus_error *error) {
    puts("destroyed");
    return 0;
}

int activity_application_create(ActivityHost *host, sd_bus_error *error) {
    int r = activity_host_add_service(host, "Thread",
                                      ACTIVITY_SERVICE_CLASS(.work = work, .destroy = on_destroy), NULL);
    return r < 0 ? r
                 : activity_host_add_service(
                       host, "Loop", ACTIVITY_SERVICE_CLASS(.start = on_start, .destroy = on_destroy), NULL);
}
