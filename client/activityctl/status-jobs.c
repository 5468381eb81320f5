/* The part of status that is about a service's jobs. */

#include <inttypes.h>

#include "client/activityctl/job-text.h"
#include "client/activityctl/rows.h"
#include "client/activityctl/verbs.h"

#define FAILED_SHOWN 5
#define INTENT_SHOWN 80

static const char *settings_of(json_object *work) {
    const char *text = member(work, "attempts") ? counted((uint64_t)field_number(work, "attempts"), "attempt")
                                                : "unlimited attempts";

    text = joined(text, ", ", counted((uint64_t)field_number(work, "workers"), "worker"));
    text = joined(text, ", ", field_is_set(work, "ordered") ? "in order" : "");
    text = joined(text, ", ", field_is_set(work, "persistent") ? "persistent" : "");
    return joined(text, "; needs ", work_requirements(work));
}

void print_work(json_object *service) {
    json_object *work = member(service, "work");
    int64_t running = field_number(service, "jobs_running"), waiting = field_number(service, "jobs_waiting");

    row("Work", settings_of(work));
    row("Jobs", running || waiting ? format("%" PRId64 " running, %" PRId64 " waiting", running, waiting)
                                   : "none running or waiting");
    if (length_of(member(work, "waiting_for")) > 0)
        row("Next job", painted(stdout, YELLOW, format("waits for %s", job_waits_for(work))));
    row_of_lines("Held up", field_text(work, "launch_error"));
    row_of_lines("Store error", field_text(work, "store_error"));
}

/* Of another user's job, the daemon may tell no more than that there is a start. */
const char *queued_job_line(json_object *start) {
    const char *text =
        member(start, "id") ? shown(start, "id") : format("start %s", shown(start, "start_id"));
    const char *remark = job_remark(start);

    text = joined(text, " by ", member(start, "uid") ? user_name(field_number(start, "uid")) : "");
    text = joined(text, ", ", shown(start, "state"));
    text = joined(text, strncmp(remark, "for ", 4) == 0 ? " " : ", ", remark);
    if (field_number(start, "attempts") > streq(field_text(start, "state"), "running"))
        text = format("%s, tries %s", text, job_attempts(start));
    return joined(text, " ", intent_of(start, INTENT_SHOWN));
}

bool print_failed_jobs(json_object *service) {
    _cleanup_(sd_bus_error_free) sd_bus_error error = SD_BUS_ERROR_NULL;
    const char *component = field_text(service, "component");
    _json_ json_object *page = remote_try(MANAGER_NAME, &error, "ListJobs", "sa{sv}s", component, 1, "states",
                                          "as", 1, "failed", "");
    json_object *jobs = element(page, 0);
    uint64_t total = json_object_get_uint64(element(page, 2));
    size_t count = length_of(jobs) < FAILED_SHOWN ? length_of(jobs) : FAILED_SHOWN;

    if (count == 0)
        return false;
    sort_by(jobs, "finished_usec");
    for (size_t i = 0; i < count; i++) {
        json_object *job = element(jobs, length_of(jobs) - 1 - i);

        row(i == 0 ? "Failed" : NULL, format("%s at %s: %s", painted(stdout, RED, shown(job, "id")),
                                             field_time(job, "finished_usec"), job_remark(job)));
    }
    if (total > count)
        row(NULL,
            format("and %" PRIu64 " more, which \"activityctl jobs --state failed\" lists", total - count));
    return true;
}
