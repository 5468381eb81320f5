#pragma once

/* A private bus and a daemon on it, in a folder that goes when they do. There is one at most. */

#include "client/activityctl/child.h"

/*
 * Returns once the daemon serves, with no package yet, and remote_bus() leads to it. So does the environment
 * of any later child. Each line that the daemon or a host writes is given to output.
 */
void private_daemon_start(bool deadlines, void (*output)(const char *line),
                          sd_event_child_handler_t daemon_exited);

/* Where to put the package's manifest. */
const char *private_daemon_manifest(void);

/* Has the daemon bring its services down and exit. */
void private_daemon_shut_down(void);

/* Reads what output is there. */
void private_daemon_drain(void);

/* Ends whatever is left of it. This also runs if this program dies of an error. */
void private_daemon_end(void);
