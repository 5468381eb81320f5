#pragma once

#include "common/base/strv.h"
#include "common/manifest/package.h"
#include "common/protocol/runtime.h"

/* The name of the runtime's shared object, or NULL if the package needs none. */
const char *package_runtime_module(const Package *package);

/* The result points into the package. */
RuntimeSpec package_runtime_spec(const Package *package);

/* Adds the variables that go with the RuntimeSpec. */
void package_runtime_variables(const Package *package, Strings *environment);
