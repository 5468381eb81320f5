#pragma once

/* Turning a spare into a host, or into a package's zygote. */

#include "daemon/process/launch-message.h"

/* The most spares that one zygote is asked for at a time. */
#define FORKS_AT_ONCE 16

/* Why this daemon can never launch that; allocated, or NULL. */
char *specialize_refusal(const LaunchRequest *launch);

bool specialize_needs_package_zygote(const LaunchRequest *launch);

/*
 * A launch with no token makes the package's zygote. -EPIPE means that the spare is dead and another will do.
 * Any other failure is described in *error. Either way the spare is of no further use.
 */
int specialize_spare(Child *spare, const LaunchRequest *launch, char **error);

/* On failure the spare is of no further use. */
int specialize_prime(Child *spare, const Priming *priming);

/* Once a host is gone. */
void specialize_release(const Child *host);
