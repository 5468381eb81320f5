#include "common/manifest/package.h"

#include "common/base/alloc.h"
#include "common/manifest/accounts.h"
#include "common/manifest/keys.h"

static void audience_deinit(Audience *audience) {
    free(audience->users);
    free(audience->groups);
}

static void service_deinit(ServiceInfo *service) {
    keys_free(service_keys, service);
    free(service->spec.component);
    free(service->spec.package);
    free(service->spec.process);
}

Package *package_ref(Package *package) {
    if (package)
        package->refs++;
    return package;
}

Package *package_unref(Package *package) {
    if (!package || --package->refs > 0)
        return NULL;

    for (size_t i = 0; i < package->n_services; i++)
        service_deinit(&package->services[i]);
    free(package->services);

    for (size_t i = 0; i < package->n_permissions; i++) {
        free(package->permissions[i].name);
        keys_free(permission_keys, &package->permissions[i]);
        audience_deinit(&package->permissions[i].holders);
    }
    free(package->permissions);
    audience_deinit(&package->notification_audience);

    free(package->confinement.rlimits);
    strv_free(package->confinement.writable_paths);

    free(package->library);
    strv_free(package->command);
    strv_free(package->environment);
    strv_free(package->preload);
    free(package->environment_file);
    free(package->ready);
    keys_free(package_keys, package);

    account_deinit(&package->account);
    free(package->name);
    free(package->file);
    free(package->directory);
    free(package);
    return NULL;
}

bool audience_includes(const Audience *audience, uid_t uid, const gid_t *groups, size_t n_groups) {
    for (size_t i = 0; i < audience->n_users; i++)
        if (audience->users[i] == uid)
            return true;
    for (size_t i = 0; i < audience->n_groups; i++)
        for (size_t j = 0; j < n_groups; j++)
            if (audience->groups[i] == groups[j])
                return true;
    return false;
}
