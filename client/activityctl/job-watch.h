#pragma once

/* Waiting for jobs to finish, through restarts of the daemon. What holds a job up is told on stderr. */

#include "client/activityctl/fields.h"

/* job is NULL if the daemon does not know the id, or refuses to watch it, which has then been told. */
typedef void (*JobFinished)(const char *id, json_object *job, void *userdata);

/*
 * Calls finished for each id in their order, and returns the exit status: 0 only if all are done. With
 * daemon_seen, a daemon that is not on the bus is taken to be restarting.
 */
int jobs_await(const char *const *ids, bool daemon_seen, JobFinished finished, void *userdata);
