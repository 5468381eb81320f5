#pragma once

/* The parts of the zygote. Whatever fails in a child reports why and exits: see fail(). */

#include <stdnoreturn.h>

#include "common/base/fd.h"
#include "common/protocol/zygote.h"

/* How a host is told that it is the result of a fresh exec, and where it finds its request. */
#define FRESH_EXEC_ARGUMENT "--fresh-host"
#define FRESH_EXEC_FD 4

/* report.c: both may use %m. fail() tells the daemon why this process cannot go on, and exits. */
void report_failure(int socket, const char *format, ...) _printf_(2, 3);
noreturn void fail(const char *format, ...) _printf_(1, 2);

/* spawn.c: obeys the daemon's orders to fork, and returns in each new spare. runtime may be NULL. */
void spawn_spares(const HostRuntime *runtime);

/* rehearse.c: in a spare. The second returns at once if its request has come. */
void rehearse(void);
void rehearse_if_idle(void);

/* provide.c: before confine(). The second alone is for a host that a package's zygote has forked. */
void provide(ZygoteRequest *request);
void provide_variables(ZygoteRequest *request);

/* confine.c: takes on the request's namespaces, limits, user and capabilities. */
void confine(const ZygoteRequest *request);
/* Lets the user's other processes debug this one. confine() does it unless the request is to be primed. */
void confine_finish(void);

/* mounts.c: in a mount namespace of its own. */
void mounts_apply(const ZygoteRequest *request);

/* host.c */
void host_enter_environment(const ZygoteRequest *request);
const HostRuntime *host_preload(const ZygoteRequest *request);
bool host_has_package_code(void); /* true once host_preload() has been called */
noreturn void host_exec_fresh(const ZygoteRequest *request);
noreturn void host_run(const ZygoteRequest *request, bool preloaded);

/* title.c: the names that ps and top show. title_init() gives up the environment. */
void title_init(int argc, char **argv);
void title_set(const char *title);
