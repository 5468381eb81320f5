/* activity-agent: shows the notifications of the system's daemon and the session's on this user's desktop. */

#include <errno.h>
#include <signal.h>
#include <stdlib.h>

#include "build-config.h"
#include "client/agent/feed.h"
#include "client/agent/util.h"

#define AGENT_NAME "org.activityd.NotificationAgent1"

static const char usage[] = "Usage: activity-agent [--help | --version]\n\n"
                            "Shows the notifications of activityd's services on this session's desktop.\n";

static int serve(sd_event *event, sd_bus *bus) {
    Desktop *desktop = NULL;
    Feed *system = NULL, *session = NULL;
    sigset_t signals;

    sigemptyset(&signals);
    sigaddset(&signals, SIGTERM);
    sigaddset(&signals, SIGINT);
    sigprocmask(SIG_BLOCK, &signals, NULL);

    int r = sd_event_add_signal(event, NULL, SIGTERM, NULL, NULL);
    if (r >= 0)
        r = sd_event_add_signal(event, NULL, SIGINT, NULL, NULL);
    /* The connection outlasts the loop, to close the notifications. */
    if (r >= 0)
        r = sd_bus_set_close_on_exit(bus, false);
    if (r >= 0)
        r = sd_bus_set_exit_on_disconnect(bus, true);
    if (r >= 0)
        r = sd_bus_attach_event(bus, event, SD_EVENT_PRIORITY_NORMAL);
    if (r >= 0)
        r = desktop_new(bus, &desktop);
    if (r >= 0)
        r = feed_new(event, desktop, true, &system);
    if (r >= 0)
        r = feed_new(event, desktop, false, &session);
    if (r >= 0)
        r = sd_event_loop(event);

    feed_free(system);
    feed_free(session);
    desktop_free(desktop);

    /* A round trip, since a bus may drop what it has not yet read from a peer that has left. */
    if (sd_bus_is_open(bus) > 0)
        sd_bus_release_name(bus, AGENT_NAME);
    else
        say("The session bus has gone");
    return r;
}

int main(int argc, char **argv) {
    _cleanup_(sd_event_unrefp) sd_event *event = NULL;
    _cleanup_(sd_bus_close_unrefp) sd_bus *bus = NULL;

    if (argc == 2 && streq(argv[1], "--version"))
        return puts("activity-agent " VERSION) < 0;
    if (argc == 2 && (streq(argv[1], "--help") || streq(argv[1], "-h")))
        return fputs(usage, stdout) < 0;
    if (argc > 1) {
        fputs(usage, stderr);
        return 2;
    }

    /* The name keeps a second agent from showing everything twice. */
    int r = sd_bus_open_user(&bus);
    if (r >= 0)
        r = sd_bus_request_name(bus, AGENT_NAME, 0);
    if (r < 0) {
        say("Cannot serve the session bus: %s", r == -EEXIST ? "another agent is running" : strerror(-r));
        return EXIT_FAILURE;
    }

    r = sd_event_new(&event);
    if (r >= 0)
        r = serve(event, bus);
    if (r < 0)
        say("Cannot go on: %s", strerror(-r));
    return r == 0 ? EXIT_SUCCESS : EXIT_FAILURE;
}
