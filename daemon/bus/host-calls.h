#pragma once

/* What the daemon calls on hosts: org.activityd.Host1. A host that is not attached is not called. */

#include "daemon/manager.h"

void host_call_callback(Manager *manager, const CallbackRecord *callback);
void host_call_admit(Manager *manager, const ProcessRecord *process, const Admission *admission);
void host_call_stop_job(Manager *manager, const JobRecord *job);
void host_call_trim_memory(Manager *manager, const ProcessRecord *process, uint32_t level);

/* Has the host leave the bus, and freezes it if it is still due by then. */
void host_call_freeze(Manager *manager, const ProcessRecord *process);

/* Borrows the socket. */
int host_call_accept_channel(Manager *manager, const IntentBindRecord *binding, const char *client, uid_t uid,
                             int socket, sd_bus_error *error);
