#pragma once

/* A job's dictionary in words. The strings are lent and safe, and empty where nothing applies. */

#include "client/activityctl/fields.h"

#define JOB_ID_LENGTH 16

extern const char *const job_states[];

bool is_job_id(const char *word);
/* Exits unless each of the command line's words is a job's id. Puts them in lower case, and drops repeats. */
void take_job_ids(void);

bool job_state_is_final(const char *state);
Colour job_state_colour(const char *state);

/* "2/3", or "2" where there is no limit. */
const char *job_attempts(json_object *job);
/* "40% uploading" */
const char *job_progress(json_object *job);
/* "the network and its turn", from the waiting_for and due_usec of a job or of a service's work. */
const char *job_waits_for(json_object *job);
/* The same for the conditions that a service's work requires. */
const char *work_requirements(json_object *work);
/* Why a running job has been asked to stop. */
const char *job_stopping(json_object *job);
/* What matters most in its state, in a few words. */
const char *job_remark(json_object *job);
/* Text as it is, and any other value as JSON. It is not yet safe, and may have several lines. */
const char *job_result(json_object *job);
