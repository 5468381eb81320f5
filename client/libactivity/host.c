/* A host's lifetime, and the classes of the services that it can create. */

#include <unistd.h>

#include "client.h"
#include "host.h"

struct Registration {
    ActivityServiceClass class;
    void *userdata;
    UT_hash_handle hh;
    char name[];
};

static _Thread_local ActivityHost *thread_host;

ActivityHost *host_of_thread(void) {
    return thread_host;
}

static int host_init(ActivityHost *host, const char *address) {
    host->uid = geteuid();
    host->daemon = (Link){
        .ops = &host_daemon_ops,
        .userdata = host,
        .event = host->event,
        .checks_callers = true,
        .priority = SD_EVENT_PRIORITY_IMPORTANT,
    };
    host->bus = (Link){.ops = &host_bus_ops, .userdata = host, .event = host->event, .checks_callers = true};

    int r = text_replace(&host->daemon.address, address);
    if (r >= 0 && !streq(secure_getenv("ACTIVITYD_BUS"), "none"))
        r = link_set_bus_address(&host->bus, ACTIVITY_BUS_DEFAULT);
    return r < 0 ? r : lifecycle_init(host);
}

int host_new(sd_event *event, ActivityHost **ret) {
    const char *address = secure_getenv("ACTIVITYD_HOST_ADDRESS");

    if (thread_host)
        return -EEXIST;
    if (!address)
        return -ENXIO;

    _cleanup_(activity_host_freep) ActivityHost *host = calloc(1, sizeof *host);
    if (!host)
        return -ENOMEM;
    host->event = sd_event_ref(event);
    int r = event ? 0 : sd_event_default(&host->event);
    if (r >= 0)
        r = host_init(host, address);
    if (r < 0)
        return r;
    *ret = thread_host = TAKE(host);
    return 0;
}

int host_identify(ActivityHost *host) {
    const char *token = secure_getenv("ACTIVITYD_HOST_TOKEN");

    if (!text_is_valid(token))
        return -EINVAL;
    int r = token ? text_replace(&host->token, token) : -ENXIO;
    if (r >= 0)
        r = text_replace(&host->package, secure_getenv("ACTIVITYD_PACKAGE"));
    if (r < 0)
        return r;

    unsetenv("ACTIVITYD_HOST_TOKEN");
    if (link_is_open(&host->daemon) && host_attach(host) < 0)
        link_restart(&host->daemon);
    if (link_open(&host->daemon) < 0)
        link_open_later(&host->daemon);
    return 0;
}

int activity_host_new(sd_event *event, ActivityHost **ret) {
    _cleanup_(activity_host_freep) ActivityHost *host = NULL;

    int r = ret ? host_new(event, &host) : -EINVAL;
    if (r >= 0)
        r = host_identify(host);
    if (r < 0)
        return r;
    *ret = TAKE(host);
    return 0;
}

ActivityHost *activity_host_free(ActivityHost *host) {
    if (!host)
        return NULL;

    jobs_deinit(host);
    while (host->services)
        service_free(host->services);
    mailbox_close(host->mailbox);
    lifecycle_deinit(host);
    gate_clear(host);
    context_destroy(host->context);
    session_unref(host->session);
    sd_bus_slot_unref(host->ping);
    sd_bus_slot_unref(host->gate);
    sd_bus_slot_unref(host->name_request);
    link_deinit(&host->bus);
    link_deinit(&host->daemon);

    while (host->registrations) {
        Registration *registration = host->registrations;
        HASH_DEL(host->registrations, registration);
        free(registration);
    }
    sd_bus_error_free(&host->application_error);
    sd_bus_error_free(&host->join_error);
    sd_event_unref(host->event);
    if (thread_host == host)
        thread_host = NULL;
    free(host->token);
    free(host->package);
    free(host);
    return NULL;
}

int activity_host_run(ActivityHost *host) {
    int r = host ? sd_event_loop(host->event) : -EINVAL;
    if (r >= 0)
        return r;
    report("The host's loop failed: %s", strerror(-r));
    return EXIT_FAILURE;
}

int activity_host_get_fd(const ActivityHost *host) {
    return host ? sd_event_get_fd(host->event) : -EINVAL;
}

int activity_host_dispatch(ActivityHost *host) {
    return host ? loop_dispatch(host->event) : -EINVAL;
}

int activity_host_add_service(ActivityHost *host, const char *name, const ActivityServiceClass *service_class,
                              void *userdata) {
    Registration *existing;

    if (!host || !name)
        return -EINVAL;
    HASH_FIND_STR(host->registrations, name, existing);
    if (existing)
        return -EEXIST;

    size_t size = strlen(name) + 1;
    _free_ Registration *registration = calloc(1, sizeof *registration + size);
    if (!registration)
        return -ENOMEM;
    int r = sized_copy(&registration->class, sizeof registration->class, service_class);
    if (r < 0)
        return r;
    registration->userdata = userdata;
    memcpy(registration->name, name, size);

    HASH_ADD_STR(host->registrations, name, registration);
    if (!HASH_ADDED(registration))
        return -ENOMEM;
    registration = NULL;
    return 0;
}

static int run_application(ActivityHost *host, sd_bus_error *error) {
    ActivityApplication application = TAKE(host->application);

    if (application) {
        int r = application(host, host->application_userdata, &host->application_error);
        if (r < 0 && !sd_bus_error_is_set(&host->application_error))
            sd_bus_error_set_errnof(&host->application_error, r, "The application hook failed: %m");
        if (r >= 0)
            sd_bus_error_free(&host->application_error);
    }
    return sd_bus_error_copy(error, &host->application_error);
}

int host_find_class(ActivityHost *host, const char *name, ActivityServiceClass *ret, void **ret_userdata,
                    sd_bus_error *error) {
    const ActivityServiceClass *class = NULL;
    Registration *registration;

    int r = run_application(host, error);
    if (r < 0)
        return r;

    HASH_FIND_STR(host->registrations, name, registration);
    if (registration) {
        *ret = registration->class;
        *ret_userdata = registration->userdata;
        return 0;
    }

    r = host->lookup ? host->lookup(host, name, host->lookup_userdata, &class, ret_userdata, error) : 0;
    if (r < 0)
        return r;
    if (!class)
        return sd_bus_error_setf(
            error, SD_BUS_ERROR_FAILED,
            "The manifest declares the service %s, but the package's code did not add it", name);
    return sized_copy(ret, sizeof *ret, class);
}

void activity_host_set_lookup(ActivityHost *host, ActivityLookup lookup, void *userdata) {
    host->lookup = lookup;
    host->lookup_userdata = userdata;
}

void activity_host_set_application(ActivityHost *host, ActivityApplication create, void *userdata) {
    host->application = create;
    host->application_userdata = userdata;
}

void activity_host_set_trim_memory(ActivityHost *host, ActivityTrimMemory trim, void *userdata) {
    host->trim = trim;
    host->trim_userdata = userdata;
}

sd_event *activity_host_get_event(const ActivityHost *host) {
    return host->event;
}

const char *activity_host_get_package(const ActivityHost *host) {
    return host->package;
}

int activity_host_get_context(ActivityHost *host, ActivityContext **ret) {
    return host ? host_get_context(host, &host->context, ret) : -EINVAL;
}
