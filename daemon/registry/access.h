#pragma once

/* Who may start, stop, bind or peek a service. */

#include "daemon/registry/registry.h"

typedef struct Caller {
    uid_t uid;
    const gid_t *groups;
    size_t n_groups;
    bool administrator;  /* root or the daemon's user */
    bool isolated;       /* runs under a throwaway uid */
    const Package *host; /* the package whose host it is, or NULL */
} Caller;

typedef enum Access {
    ACCESS_GRANTED,
    ACCESS_ASK_POLKIT, /* about the action of the service's permission */
    ACCESS_ISOLATED,
    ACCESS_NOT_EXPORTED,
    ACCESS_LACKS_PERMISSION,
} Access;

Access access_decide(const Registry *registry, const ServiceInfo *service, const Caller *caller);
