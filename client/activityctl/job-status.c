/* One job, whole: what jobs and status print for an id. */

#include "client/activityctl/job-text.h"
#include "client/activityctl/rows.h"
#include "client/activityctl/verbs.h"

/* A service may have a name that looks like an id, so the caller goes on to try that. */
json_object *find_job(const char *word) {
    _cleanup_(sd_bus_error_free) sd_bus_error error = SD_BUS_ERROR_NULL;

    if (!is_job_id(word))
        return NULL;

    json_object *job = first_of(remote_try(MANAGER_NAME, &error, "GetJob", "s", lower_case(word)));
    if (job)
        return job;
    if (!any_service_matches(word))
        die_of(&error, -EIO);
    return NULL;
}

static void optional_row(const char *title, const char *text) {
    if (text[0])
        row(title, text);
}

static void print_state(json_object *job) {
    const char *state = field_text(job, "state");
    const char *text = painted(stdout, job_state_colour(state), safe(state));
    const char *since = job_state_is_final(state) ? "finished_usec" : "started_usec";

    if (!streq(state, "waiting") && member(job, since))
        text = format("%s since %s", text, field_time(job, since));
    row("State", joined(text, "; asked to stop, because ", job_stopping(job)));
    optional_row("Waits for", job_waits_for(job));
    optional_row("Progress", job_progress(job));
}

void print_job(json_object *job) {
    const char *state = field_text(job, "state");
    const char *attempts = joined(shown(job, "attempts"), " of ", shown(job, "max_attempts"));

    if (options.json) {
        print_json(job);
        return;
    }

    printf("%s Job %s of %s\n",
           painted(stdout, job_state_colour(state), job_state_is_final(state) ? "○" : "●"),
           painted(stdout, BOLD, shown(job, "id")), shown(job, "component"));
    print_state(job);
    row("Submitted", format("%s by %s, as start %s", field_time(job, "submitted_usec"),
                            user_name(field_number(job, "uid")), shown(job, "start_id")));
    if (member(job, "started_usec") && !streq(state, "running"))
        attempts = format("%s; the latest began at %s", attempts, field_time(job, "started_usec"));
    row("Attempts", attempts);
    row("Kept", field_is_set(job, "persistent") ? "on the disk" : "until the daemon stops");
    optional_row("Unique key", shown(job, "unique"));
    optional_row("Intent", intent_of(job, SIZE_MAX));
    row_of_lines("Result", job_result(job));
    row_of_lines(job_state_is_final(state) ? "Reason" : "Last error", field_text(job, "error"));
}
