/* cancel and retry. */

#include "client/activityctl/job-text.h"
#include "client/activityctl/verbs.h"

/* One job's refusal does not keep the others from their turn. Returns the status of the first refusal. */
static int change_each(const char *method, const char *(*outcome)(json_object *job)) {
    int status = EXIT_SUCCESS;

    take_job_ids();
    STRV_EACH(id, options.words.items) {
        _cleanup_(sd_bus_error_free) sd_bus_error error = SD_BUS_ERROR_NULL;
        _json_ json_object *job = first_of(remote_try(MANAGER_NAME, &error, method, "s", *id));

        if (!job) {
            int refusal = report_error(&error, -EIO);

            if (refusal == EXIT_NO_DAEMON)
                return refusal;
            status = status ?: refusal;
        } else if (options.json) {
            print_json(job);
        } else {
            printf("Job %s %s.\n", *id, outcome(job));
        }
        text_release();
    }
    return status;
}

static const char *after_cancel(json_object *job) {
    return member(job, "stopping") ? "has been asked to stop" : "is cancelled";
}

static const char *after_retry(json_object *job) {
    if (streq(field_text(job, "state"), "running"))
        return "is running";
    return member(job, "started_usec") ? "will be tried again" : "will be tried";
}

int verb_cancel(void) {
    return change_each("CancelJob", after_cancel);
}

int verb_retry(void) {
    return change_each("RetryJob", after_retry);
}
