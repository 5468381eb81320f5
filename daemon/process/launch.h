#pragma once

/* Turning a spare into a host, or into a package's zygote. */

#include "daemon/process/child.h"

/* The most spares that one zygote is asked for at a time. */
#define FORKS_AT_ONCE 16

/* Why this daemon can never launch that; allocated, or NULL. */
char *launch_refusal(const LaunchRequest *launch);

bool launch_uses_package_zygote(const LaunchRequest *launch);

/*
 * A launch with no token makes the package's zygote. -EPIPE means that the spare is dead and another will do.
 * Any other failure is described in *error. Either way the spare is of no further use.
 */
int launch_on(Child *spare, const LaunchRequest *launch, char **error);

/* Once a host is gone. */
void launch_release(const Child *host);

/* What the first zygote is started with; an allocated strv. */
char **launch_zygote_environment(void);
