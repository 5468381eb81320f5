/* monitor: live events, until it is interrupted. */

#include "client/activityctl/child.h"
#include "client/activityctl/event-feed.h"
#include "client/activityctl/verbs.h"

static char *package, *component;

/* With one service chosen, the events of its package's hosts are kept, and those of its instances. */
static bool is_wanted(json_object *event) {
    const char *about = field_text(event, "component");

    if (!package || !member(event, "package"))
        return true;
    return streq(field_text(event, "package"), package) &&
           (!component || !about[0] || streq(about, component) || streq(without_instance(about), component));
}

static void on_event(json_object *event) {
    if (is_wanted(event))
        event_print(stdout, event);
    if (ferror(stdout))
        leave(EXIT_FAILURE);
    text_release();
}

static int on_interruption(sd_event_source *source, const struct signalfd_siginfo *info, void *userdata) {
    return sd_event_exit(remote_event(), EXIT_SUCCESS);
}

int verb_monitor(void) {
    if (options.words.count > 0) {
        const char *chosen;

        package = xstrdup(resolve_scope(options.words.items[0], &chosen));
        component = xstrdup(chosen);
    }
    events_follow(on_event);
    catch_interruptions(on_interruption);
    sd_bus_set_exit_on_disconnect(remote_bus(), true);
    print_notice("Monitoring %s.", component ?: package ?: "all services");

    if (sd_event_loop(remote_event()) != EXIT_SUCCESS)
        die(EXIT_NO_DAEMON, "The bus has closed the connection.");
    return EXIT_SUCCESS;
}
