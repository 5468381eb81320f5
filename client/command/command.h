#pragma once

/* The two kinds of command host. Each gives the class of all services in its host, which has one command. */

#include <activity.h>

#include "client/command/children.h"
#include "daemon/zygote/runtime.h"

const ActivityServiceClass *program_init(const RuntimeSpec *spec, Children *children);
const ActivityServiceClass *job_init(const RuntimeSpec *spec, Children *children);
