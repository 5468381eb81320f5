/*
 * libactivity's blocking requests about jobs, and a watch, for test_workers_c.py:
 *
 *   job-client submit TARGET ACTION UNIQUE AFTER_USEC | get ID | cancel ID | retry ID | wait ID USEC | watch
 * ID
 */

#include <activity.h>
#include <stdio.h>

#include "common/base/macro.h"
#include "common/base/text.h"

static void show(const ActivityJobInfo *info) {
    static const char *const states[] = {"waiting", "running", "done", "failed", "cancelled"};
    uint32_t attempt;

    printf("%s", states[info->state]);
    if (info->waiting_for[0])
        printf(" for=%s", info->waiting_for[0]);
    if (info->has_progress)
        printf(" progress=%d", (int)info->progress);
    if (activity_job_info_read_result(info, "(sub)", NULL, &attempt, NULL) >= 0)
        printf(" result=%u", (unsigned)attempt);
    if (info->error)
        printf(" error=%s", info->error);
    putchar('\n');
}

/* Frees the context, and with it the watch, from inside the callback. */
static void on_changed(const ActivityResult *result, void *userdata) {
    ActivityContext **context = userdata;

    if (result->error)
        puts(result->error->name);
    else
        show(result->job);
    if (result->error || result->job->state >= ACTIVITY_JOB_DONE) {
        sd_event_exit(activity_context_get_event(*context), 0);
        *context = activity_context_free(*context);
    }
}

static int submit(ActivityContext *context, char **words, sd_bus_error *error) {
    _cleanup_(activity_intent_unrefp) ActivityIntent *intent = NULL;
    _free_ char *id = NULL;

    int r = activity_intent_new(words[1], &intent);
    if (r >= 0)
        r = activity_submit_job(
            context, words[0], intent,
            ACTIVITY_JOB_OPTIONS(.unique = words[2], .after_usec = strtoull(words[3], NULL, 10)), &id, error);
    if (r >= 0)
        puts(id);
    return r;
}

int main(int argc, char **argv) {
    _cleanup_(sd_event_unrefp) sd_event *event = NULL;
    _cleanup_(activity_context_freep) ActivityContext *context = NULL;
    _cleanup_(activity_job_info_freep) ActivityJobInfo *info = NULL;
    _cleanup_(sd_bus_error_free) sd_bus_error error = SD_BUS_ERROR_NULL;
    ActivityJobWatch *watch;
    int r;

    setvbuf(stdout, NULL, _IOLBF, 0);
    if (argc < 3 || sd_event_new(&event) < 0 ||
        activity_context_new(ACTIVITY_BUS_DEFAULT, event, &context) < 0)
        return EXIT_FAILURE;

    if (streq(argv[1], "submit"))
        r = submit(context, argv + 2, &error);
    else if (streq(argv[1], "get"))
        r = activity_get_job(context, argv[2], &info, &error);
    else if (streq(argv[1], "cancel"))
        r = activity_cancel_job(context, argv[2], &info, &error);
    else if (streq(argv[1], "retry"))
        r = activity_retry_job(context, argv[2], &info, &error);
    else if (streq(argv[1], "wait"))
        r = activity_wait_job(context, argv[2], strtoull(argv[3], NULL, 10), &info, &error);
    else if ((r = activity_watch_job(context, argv[2], on_changed, &context, &watch)) >= 0)
        r = sd_event_loop(event);

    if (info)
        show(info);
    if (r < 0)
        puts(error.name ?: "error");
    else
        printf("returned %d\n", r);
    return EXIT_SUCCESS;
}
