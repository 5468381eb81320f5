/* The native runtime: a host whose services come from a shared object. */

#include <dlfcn.h>
#include <stdio.h>

#include "activity-private.h"
#include "host.h"

typedef __typeof__(activity_application_create) *EntryPoint;

static int call_entry_point(ActivityHost *host, void *userdata, sd_bus_error *error) {
    return (*(EntryPoint *)userdata)(host, error);
}

/* The object is never unloaded: its threads and its vtables may be in use until the process ends. */
static int load(const char *path, EntryPoint *ret, sd_bus_error *error) {
    void *library = dlopen(path, RTLD_NOW | RTLD_LOCAL);
    if (!library)
        return sd_bus_error_set(error, SD_BUS_ERROR_FAILED, dlerror());

    *ret = (EntryPoint)dlsym(library, "activity_application_create");
    if (!*ret)
        return sd_bus_error_setf(error, SD_BUS_ERROR_FAILED, "%s does not export activity_application_create",
                                 path);
    return 0;
}

static int on_readable(sd_event_source *source, int fd, uint32_t events, void *userdata) {
    *(bool *)userdata = true;
    return 0;
}

/* A connection that fails or closes meanwhile is opened again at the launch. */
int activity_host_prime(int fd, bool for_bind) {
    _cleanup_(sd_event_source_disable_unrefp) sd_event_source *source = NULL;
    bool readable = false;
    ActivityHost *host;

    int r = host_new(NULL, &host);
    if (r < 0)
        return r;
    link_open(&host->daemon);
    if (for_bind)
        host_join_bus_early(host);
    host_introduce_itself(host);

    /* Ahead of the bus, on which anybody may call. */
    r = sd_event_add_io(host->event, &source, fd, EPOLLIN, on_readable, &readable);
    if (r >= 0)
        r = sd_event_source_set_priority(source, SD_EVENT_PRIORITY_IMPORTANT);
    while (r >= 0 && !readable)
        r = sd_event_run(host->event, UINT64_MAX);
    return r;
}

int activity_host_run_library(const char *path, bool for_bind) {
    static EntryPoint entry_point;
    ActivityHost *host = host_of_thread(); /* never freed: the package's threads may outlast the loop */

    /* A host ends by SIGKILL, which would lose what a full buffer holds back. */
    setvbuf(stdout, NULL, _IOLBF, 0);

    int r = host ? host_identify(host) : activity_host_new(NULL, &host);
    if (r < 0) {
        report("Cannot host %s: %s", path, strerror(-r));
        return EXIT_FAILURE;
    }

    if (for_bind)
        host_join_bus_early(host);

    /*
     * Load while the daemon works on AttachApplication, which goes out when the handshake is over. A slow
     * load thus counts against the deadline of create, which the manifest can set.
     */
    while (r >= 0 && sd_bus_is_ready(host->daemon.bus) <= 0)
        r = sd_event_run(host->event, UINT64_MAX);
    if (r >= 0)
        sd_bus_flush(host->daemon.bus);

    if (load(path, &entry_point, &host->application_error) >= 0)
        activity_host_set_application(host, call_entry_point, &entry_point);
    return activity_host_run(host);
}
