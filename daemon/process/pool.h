#pragma once

/*
 * A zygote, its spares, and the launches that wait for one. The root pool has the first zygote and owns a
 * pool for each package with a zygote of its own, which is itself launched from the root.
 */

#include "daemon/process/child.h"

typedef struct Pool Pool;
typedef struct Waiter Waiter;

/* Gets exactly one of its two calls, perhaps before pool_submit() returns, unless it is cancelled. */
struct Waiter {
    LaunchRequest request;
    void (*launched)(Waiter *waiter, Child *child); /* must become the child's owner */
    void (*failed)(Waiter *waiter, const HostExit *exit);

    Pool *pool; /* while it waits */
    Waiter *prev, *next;
};

/* Launches wait until pool_start(). */
Pool *pool_new(Supervisor *supervisor);
void pool_start(Pool *root);

/* Nothing may be waiting. */
Pool *pool_free(Pool *pool);

void pool_submit(Pool *root, Waiter *waiter);
void pool_cancel(Waiter *waiter);

/* These two replace the primed spares: with blank ones, and with new ones of the same kinds. */
void pool_unprime(Pool *root);
void pool_renew_primed(Pool *root);

/* Starts the package's zygote ahead of need. */
void pool_warm(Pool *root, Package *package);

/* Ends every package's zygote, once it has served the launches that wait. Returns whether there were any. */
bool pool_retire_packages(Pool *root);
