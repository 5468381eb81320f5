#pragma once

/* What a zygote or a spare is told: its environment, user and confinement. Nothing here has an effect. */

#include "daemon/process/child.h"

/* Allocates the ZygoteRequest for a launch as uid. One that is for priming leaves out the package. */
void *launch_message_encode(const LauncherSettings *settings, const LaunchRequest *launch, uid_t uid,
                            bool priming, size_t *size);

/* What a spare can take on before it knows its package. Launches with equal messages can share a spare. */
typedef struct Priming {
    uid_t uid;
    void *message; /* allocated */
    size_t size;
} Priming;

/* Returns false if that launch needs a blank spare. */
bool priming_for_launch(const LauncherSettings *settings, const LaunchRequest *launch, Priming *ret);

/* The path of a package's state, cache or runtime directory; allocated, or NULL if it asks for none. */
char *package_directory(const LauncherSettings *settings, const Package *package, DirectoryKind kind);

/* What the first zygote is started with; an allocated strv. */
char **first_zygote_environment(void);
