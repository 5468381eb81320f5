#pragma once

/* The two kinds of command host. Each gives the class of all services in its host, which has one command. */

#include <activity.h>

#include "common/protocol/runtime.h"
#include "host/command/children.h"

const ActivityServiceClass *program_init(const RuntimeSpec *spec, Children *children);
const ActivityServiceClass *job_init(const RuntimeSpec *spec, Children *children);
