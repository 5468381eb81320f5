/* wait: for jobs to finish, with their results on stdout. */

#include "client/activityctl/job-text.h"
#include "client/activityctl/job-watch.h"
#include "client/activityctl/verbs.h"

static void on_finished(const char *id, json_object *job, void *userdata) {
    if (job && options.json)
        print_json(job);
    else if (job)
        print_lines(stdout, options.words.count > 1 ? format("%s: ", id) : "", job_result(job));
}

int verb_wait(void) {
    take_job_ids();
    return jobs_await(strings_view(&options.words), false, on_finished, NULL);
}
