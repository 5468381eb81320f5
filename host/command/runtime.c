/* runtime-command.so: the host of the runtimes "program" and "job", which run a command, and "unit". */

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "host/command/command.h"

static int lookup(ActivityHost *host, const char *name, void *userdata,
                  const ActivityServiceClass **ret_class, void **ret_userdata, sd_bus_error *error) {
    *ret_class = userdata;
    *ret_userdata = NULL;
    return 0;
}

static int run(const RuntimeSpec *spec) {
    _cleanup_(activity_host_freep) ActivityHost *host = NULL;
    _cleanup_(children_deinit) Children children = {0};

    /* This takes the token out of the environment, so the command cannot speak for the host. */
    int r = activity_host_new(NULL, &host);
    if (r >= 0)
        r = children_init(&children, activity_host_get_event(host));
    if (r < 0) {
        fprintf(stderr, "Cannot set up the host: %s\n", strerror(-r));
        return EXIT_FAILURE;
    }

    const ActivityServiceClass *class = streq(spec->runtime, "job")    ? job_init(spec, &children)
                                        : streq(spec->runtime, "unit") ? unit_init(spec, host)
                                                                       : program_init(spec, host, &children);
    activity_host_set_lookup(host, lookup, (void *)class);
    return activity_host_run(host);
}

const HostRuntime activityd_runtime = {.run = run};
