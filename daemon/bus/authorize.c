#include "daemon/bus/authorize.h"

#include "common/protocol/names.h"
#include "daemon/bus/errors.h"
#include <assert.h>

static int no_such_package(const Manager *manager, const char *name, sd_bus_error *error) {
    size_t problems;

    registry_problems(manager->registry, &problems);
    return error_set(error, ERROR_NO_SUCH_SERVICE, "There is no package \"%.255s\"%s", name,
                     problems ? "; the daemon's log names manifests that it could not read" : "");
}

int resolve_target(const Manager *manager, const char *target, const IntentQuery *query,
                   const ServiceInfo **ret, sd_bus_error *error) {
    const char *slash = strchr(target, '/');
    size_t count;

    if (slash && (*ret = registry_service(manager->registry, target)))
        return 0;

    _free_ char *name = text_clip(target, slash ? (size_t)(slash - target) : SIZE_MAX);
    const Package *package = registry_package(manager->registry, name);
    if (!package)
        return no_such_package(manager, name, error);
    if (slash)
        return error_set(error, ERROR_NO_SUCH_SERVICE, "Package %s has no service \"%.255s\"", name,
                         slash + 1);

    _free_ Match *matches = registry_match(manager->registry, package, query, &count);
    if (count == 0)
        return error_set(error, ERROR_NO_SUCH_SERVICE, "No filter of package %s matches the intent", name);

    size_t best = 0;
    while (best < count && !manager_service_enabled(manager, matches[best].service))
        best++;
    *ret = matches[best < count ? best : 0].service;
    return 0;
}

static int check_access(Peer *peer, sd_bus_message *call, const ServiceInfo *service, sd_bus_error *error) {
    assert(service);

    const Registry *registry = peer->bus->manager->registry;
    const char *component = service->spec.component;
    Caller caller = peer_caller(peer);
    int r;

    switch (access_decide(registry, service, &caller)) {
    case ACCESS_GRANTED:
        return 0;
    case ACCESS_ISOLATED:
        return error_denied(error, "An isolated host has no access to services");
    case ACCESS_NOT_EXPORTED:
        return error_denied(error, "%s is not exported, so user %u cannot use it", component, peer->uid);
    case ACCESS_ASK_POLKIT:
        r = peer_ask_polkit(peer, call, registry_permission(registry, service->permission)->polkit, error);
        if (r != 0)
            return r;
        break;
    case ACCESS_LACKS_PERMISSION:
        break;
    }
    return error_denied(error, "%s needs the permission %s, which user %u does not hold", component,
                        service->permission, peer->uid);
}

int authorize_target(Peer *peer, sd_bus_message *call, const char *target, const IntentQuery *query,
                     bool any_state, const ServiceInfo **ret, sd_bus_error *error) {
    const Manager *manager = peer->bus->manager;

    int r = resolve_target(manager, target, query, ret, error);
    if (r >= 0)
        r = check_access(peer, call, *ret, error);
    if (r >= 0 && !any_state && !manager_service_enabled(manager, *ret))
        return error_set(error, ERROR_DISABLED, "%s is disabled", (*ret)->spec.component);
    return r;
}

int authorize_administration(Peer *peer, sd_bus_message *call, sd_bus_error *error) {
    int r = peer_is_administrator(peer) ? 1 : peer_ask_polkit(peer, call, POLKIT_ACTION_MANAGE, error);

    if (r == 0)
        return error_denied(error, "%s needs root, or the polkit action " POLKIT_ACTION_MANAGE,
                            sd_bus_message_get_member(call));
    return r;
}
