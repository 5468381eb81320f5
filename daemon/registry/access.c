#include "daemon/registry/access.h"

#include "common/base/alloc.h"

Access access_decide(const Registry *registry, const ServiceInfo *service, const Caller *caller) {
    if (caller->administrator)
        return ACCESS_GRANTED;
    if (caller->isolated)
        return ACCESS_ISOLATED;
    if (caller->uid == service->package->account.uid)
        return ACCESS_GRANTED;
    if (!service->exported)
        return ACCESS_NOT_EXPORTED;
    if (!service->permission)
        return ACCESS_GRANTED;

    const Permission *permission = registry_permission(registry, service->permission);
    if (!permission)
        return ACCESS_LACKS_PERMISSION;
    if (audience_includes(&permission->holders, caller->uid, caller->groups, caller->n_groups))
        return ACCESS_GRANTED;
    if (caller->host && strv_contains(caller->host->uses_permissions, permission->name))
        return ACCESS_GRANTED;
    return permission->polkit ? ACCESS_ASK_POLKIT : ACCESS_LACKS_PERMISSION;
}
