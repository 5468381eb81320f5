#pragma once

/* What hosts call: org.activityd.HostManager1. */

#include "daemon/bus/host-socket.h"

int host_manager_add(HostLink *link);
int host_check_attached(const HostLink *link, sd_bus_error *error);

/* host-jobs.c */
int host_method_finish_job(sd_bus_message *call, void *userdata, sd_bus_error *error);
int host_method_set_job_progress(sd_bus_message *call, void *userdata, sd_bus_error *error);
