#pragma once

/*
 * For a debugger, run gives the daemon another manifest: the package's services with no deadlines and no
 * confinement, hosted by debug-host, which reads the real one.
 */

#include "common/manifest/package.h"

void debug_manifest_write(const Package *package, const char *original, const char *path);
