/* One instance of a service, from create to destroy. */

#include "client.h"
#include "host.h"

ActivityService *service_find(ActivityHost *host, uint64_t id) {
    ActivityService *service;
    HASH_FIND(hh, host->services, &id, sizeof id, service);
    return service;
}

static int service_init(ActivityService *service, const char *component, sd_bus_error *error) {
    const char *slash = strchr(component, '/');
    const char *name = slash ? slash + 1 : component;

    service->component = strdup(component);
    service->name = strndup(name, strcspn(name, ":"));
    if (!service->component || !service->name)
        return -ENOMEM;
    return host_find_class(service->host, service->name, &service->class, &service->userdata, error);
}

int service_new(ActivityHost *host, uint64_t id, const char *component, ActivityService **ret,
                sd_bus_error *error) {
    if (service_find(host, id))
        return -EEXIST;

    ActivityService *service = malloc(sizeof *service);
    if (!service)
        return -ENOMEM;
    *service = (ActivityService){.host = host, .id = id};
    HASH_ADD(hh, host->services, id, sizeof id, service);
    if (!HASH_ADDED(service)) {
        free(service);
        return -ENOMEM;
    }

    int r = service_init(service, component, error);
    if (r < 0) {
        service_free(service);
        return r;
    }
    *ret = service;
    return 0;
}

void service_free(ActivityService *service) {
    service->destroying = true;
    service->class = (ActivityServiceClass){0};
    while (service->endpoints)
        endpoint_free(service->endpoints);
    requests_drop(service);
    context_destroy(service->context);
    HASH_DEL(service->host->services, service);
    free(service->component);
    free(service->name);
    free(service);
}

void *activity_service_get_userdata(const ActivityService *service) {
    return service->userdata;
}

void activity_service_set_userdata(ActivityService *service, void *userdata) {
    service->userdata = userdata;
}

const char *activity_service_get_component(const ActivityService *service) {
    return service->component;
}

const char *activity_service_get_name(const ActivityService *service) {
    return service->name;
}

ActivityHost *activity_service_get_host(const ActivityService *service) {
    return service->host;
}

int activity_service_get_context(ActivityService *service, ActivityContext **ret) {
    return service ? host_get_context(service->host, &service->context, ret) : -EINVAL;
}
