/* The services of probe-service.c in a program with its own main() and its own poll() loop. */

#include <activity.h>
#include <errno.h>
#include <poll.h>
#include <stdio.h>
#include <string.h>

static int create(ActivityHost *host, void *userdata, sd_bus_error *error) {
    return activity_application_create(host, error);
}

int main(void) {
    ActivityHost *host;
    int status = 1;

    int r = activity_host_new(NULL, &host);
    if (r < 0) {
        fprintf(stderr, "no host: %s\n", strerrorname_np(-r));
        return 2;
    }
    activity_host_set_application(host, create, NULL);

    while ((r = activity_host_dispatch(host)) >= 0)
        if (r == 0)
            poll(&(struct pollfd){.fd = activity_host_get_fd(host), .events = POLLIN}, 1, -1);

    sd_event_get_exit_code(activity_host_get_event(host), &status);
    activity_host_free(host);
    return r == -ESHUTDOWN ? status : 3;
}
