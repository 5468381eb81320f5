#pragma once

/* What the zygote and the runtime modules use. It is not installed, and may change with any release. */

#include "activity.h"

/*
 * Makes a host that has no package and no token yet, connects it to the daemon and perhaps the bus, and
 * serves both until fd is readable. activity_host_run_library() then goes on with it.
 */
int activity_host_prime(int fd, bool for_bind);

/*
 * Is a native host for the shared object at path, and returns its exit status. If the object cannot be
 * loaded, the loader's error is the answer to CreateService. With for_bind, it joins the bus meanwhile.
 */
int activity_host_run_library(const char *path, bool for_bind);

/* How a job's command ended. code and status are si_code and si_status. */
typedef struct ActivityCommandEnd {
    pid_t pid;
    int code, status;
    const char *stderr_tail; /* NULL if the command wrote to the host's own stderr */
} ActivityCommandEnd;

/* For the report of activity_job_finish(). */
void activity_job_set_command_end(ActivityJob *job, const ActivityCommandEnd *end);

/* How many jobs of this service may run at once. */
uint32_t activity_job_get_workers(const ActivityJob *job);

/* HostManager1's SetMainPid and ExtendTimeout. Both are repeated to a new daemon. */
void activity_host_set_main_pid(ActivityHost *host, pid_t pid);
void activity_host_extend_timeout(ActivityHost *host, uint64_t usec);
