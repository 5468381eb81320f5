#pragma once

/* The kinds of command host. Each gives the class of all services in its host, which has one command. */

#include <activity.h>

#include "common/protocol/runtime.h"
#include "host/command/children.h"

const ActivityServiceClass *program_init(const RuntimeSpec *spec, ActivityHost *host, Children *children);
const ActivityServiceClass *job_init(const RuntimeSpec *spec, Children *children);
const ActivityServiceClass *unit_init(const RuntimeSpec *spec, ActivityHost *host);

/* Fills the endpoint of a program or a unit, whose main process is in *pid from then on. */
int program_publish(const RuntimeSpec *spec, ActivityEndpoint *endpoint, pid_t *pid);
