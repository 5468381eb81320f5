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

int activity_host_run_library(const char *path, bool for_bind) {
    static EntryPoint entry_point;
    ActivityHost *host; /* never freed: the package's threads may outlast the loop */

    /* A host ends by SIGKILL, which would lose what a full buffer holds back. */
    setvbuf(stdout, NULL, _IOLBF, 0);

    int r = activity_host_new(NULL, &host);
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
