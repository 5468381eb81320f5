#pragma once

/* Each reads the global options, and returns the exit status. */

#include "client/activityctl/names.h"
#include "client/activityctl/options.h"
#include "client/activityctl/remote.h"

int verb_list(void);
int verb_ps(void);
int verb_dump(void);
int verb_status(void);
int verb_exits(void);
int verb_tree(void);
int verb_monitor(void);
int verb_logs(void);
int verb_start(void);
int verb_stop(void);
int verb_jobs(void);
int verb_wait(void);
int verb_cancel(void);
int verb_retry(void);
int verb_force_stop(void);
int verb_kill(void);
int verb_enable(void);
int verb_disable(void);
int verb_revert(void);
int verb_reload(void);
int verb_bind(void);
int verb_call(void);
int verb_verify(void);
int verb_new(void);
int new_from_unit(void);
int verb_run(void);

/* list.c */
Colour state_colour(const char *state);
/* Empty if it is only the service's name. */
const char *own_label(json_object *service);

/* exits.c. A line about an exit or a given-up start, and then the words and the stderr that go with it. */
const char *history_headline(json_object *entry);
void print_history_details(json_object *entry, const char *indent);

/* start.c. Starts target with the command line's intent. Gives component, start_id, and job_id for a job. */
json_object *start_service(const char *target);

/* job-status.c. The first gives NULL if the word is to be taken for a service's name. */
json_object *find_job(const char *word);
void print_job(json_object *job);

/* status-jobs.c. The rows about a service's jobs, and the line for one that is among its starts. */
void print_work(json_object *service);
bool print_failed_jobs(json_object *service); /* false if there are none */
const char *queued_job_line(json_object *start);

/* verify.c. A folder stands for the manifest in it that has the folder's name. */
const char *manifest_path(const char *path);
