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

/* What a spare can take on before it knows its package. Launches with equal messages can use the same spare.
 */
typedef struct Priming {
    uid_t uid;
    void *message; /* allocated */
    size_t size;
} Priming;

/* Returns false if that launch needs a blank spare. */
bool launch_get_priming(const LauncherSettings *settings, const LaunchRequest *launch, Priming *ret);

/* On failure the spare is of no further use. */
int launch_prime(Child *spare, const Priming *priming);

/* Once a host is gone. */
void launch_release(const Child *host);

/* What the first zygote is started with; an allocated strv. */
char **launch_zygote_environment(void);
