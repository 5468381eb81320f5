/* bind: holds a service and prints its callbacks, or holds it while a command runs. */

#include "client/activityctl/child.h"
#include "client/activityctl/event-feed.h"
#include "client/activityctl/hold.h"
#include "client/activityctl/intent.h"
#include "client/activityctl/verbs.h"

static pid_t command;

/* Takes over event. The command has stdout to itself, and only trouble is worth interrupting it for. */
static void tell(ActivityConnection *connection, json_object *event, const char *detail, bool trouble) {
    FILE *stream = options.command.count > 0 ? stderr : stdout;

    set_text(event, "component", activity_connection_get_component(connection) ?: "");
    if (!options.json && detail[0])
        set_text(event, "reason", detail);
    if (trouble || stream == stdout)
        event_print(stream, event);
    json_object_put(event);
    if (ferror(stdout))
        leave(EXIT_FAILURE);
    text_release();
}

static int on_exited(sd_event_source *source, const siginfo_t *info, void *userdata) {
    return sd_event_exit(remote_event(), child_status(info));
}

static void run_command(const char *bus_name, const char *path) {
    if (options.command.count == 0 || command)
        return;
    setenv("ACTIVITYD_ENDPOINT_NAME", bus_name, true);
    setenv("ACTIVITYD_ENDPOINT_PATH", path, true);
    command = child_spawn(strings_view(&options.command), &(ChildSetup){});
    child_watch(command, on_exited);
}

static void on_connected(ActivityConnection *connection, void *userdata) {
    json_object *event = event_new("connected");
    const char *bus_name = NULL, *path = "/";

    activity_connection_get_address(connection, NULL, &bus_name, &path);
    set_text(event, "bus_name", bus_name ?: "");
    set_text(event, "path", path);
    tell(connection, event, format("%s %s", bus_name ?: "channel", path), command != 0);
    run_command(bus_name ?: "", path);
}

static void on_null_binding(ActivityConnection *connection, void *userdata) {
    tell(connection, event_new("null-binding"), "it publishes nothing for this intent", false);
    run_command("", "/");
}

static void tell_loss(ActivityConnection *connection, const char *kind, const char *reason) {
    json_object *event = event_new(kind);

    set_text(event, "reason", reason);
    tell(connection, event, "", true);
}

static void on_disconnected(ActivityConnection *connection, const char *reason, void *userdata) {
    tell_loss(connection, "disconnected", reason);
}

static void on_died(ActivityConnection *connection, const char *reason, void *userdata) {
    tell_loss(connection, "binding-died", reason);
    if (!command)
        sd_event_exit(remote_event(), EXIT_FAILURE);
}

static void on_signal(ActivityConnection *connection, sd_bus_message *signal, void *userdata) {
    json_object *event = event_new("signal"), *values = NULL;
    const char *name =
        format("%s.%s", sd_bus_message_get_interface(signal), sd_bus_message_get_member(signal));

    bus_json_read_all(signal, &values);
    set_text(event, "name", name);
    json_object_object_add(event, "arguments", values);
    tell(connection, event, format("%s %s", name, json_line(values)), false);
}

static int on_interruption(sd_event_source *source, const struct signalfd_siginfo *info, void *userdata) {
    if (!command)
        return sd_event_exit(remote_event(),
                             options.command.count > 0 ? 128 + (int)info->ssi_signo : EXIT_SUCCESS);
    child_forward(command, info);
    return 0;
}

int verb_bind(void) {
    _cleanup_(hold_release) Hold hold = {};

    intent_add_words(1);
    hold_take(&hold, resolve_target(options.words.items[0]),
              ACTIVITY_BIND_OPTIONS(.connected = on_connected, .disconnected = on_disconnected,
                                    .binding_died = on_died, .null_binding = on_null_binding,
                                    .signal = on_signal));
    catch_interruptions(on_interruption);

    int status = sd_event_loop(remote_event());
    if (status < 0)
        die_of(NULL, status);
    return status;
}
