/*
 * Services that write each callback as a line to $PROBE_LOG, and do what an intent's action or the method Do
 * tells them. The name of a service decides how its create goes.
 */

#include <activity.h>
#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

#define PROBE "org.example.Probe1"

typedef struct Probe {
    ActivityService *service;
    ActivityEndpoint *endpoint;
    ActivityConnection *connection;
    uint32_t level;
    const char *mood;
} Probe;

static ActivityService *deferring;
static int deferred_result;

__attribute__((format(printf, 1, 2))) static int note(const char *format, ...) {
    char line[1024];
    va_list arguments;

    va_start(arguments, format);
    int length = vsnprintf(line, sizeof line - 1, format, arguments);
    va_end(arguments);
    line[length] = '\n';

    const char *log = getenv("PROBE_LOG");
    int fd = log ? open(log, O_WRONLY | O_APPEND | O_CLOEXEC) : -1;
    if (fd < 0 || write(fd, line, length + 1) < 0)
        abort();
    return close(fd);
}

static bool is(const char *text, const char *word) {
    return text && strcmp(text, word) == 0;
}

static const char *action_of(const ActivityIntent *intent) {
    return activity_intent_get_action(intent) ? activity_intent_get_action(intent) : "-";
}

static int defer(ActivityService *service, int result) {
    deferring = service;
    deferred_result = result;
    return ACTIVITY_DEFERRED;
}

static void on_done(const ActivityResult *result, void *userdata) {
    note("done %s %d", result->error ? result->error->name : "ok", result->stopped);
}

static void on_task(ActivityService *service, void *userdata) {
    note("task %s %s", service ? "live" : "gone", gettid() == getpid() ? "main" : "elsewhere");
}

static void *post(void *handler) {
    if (activity_handler_post(handler, on_task, NULL) < 0)
        abort();
    return activity_handler_unref(handler);
}

static int post_from_thread(ActivityService *service) {
    ActivityHandler *handler;
    pthread_t thread;

    int r = activity_handler_new(service, &handler);
    if (r >= 0)
        r = -pthread_create(&thread, NULL, post, handler);
    return r < 0 ? r : -pthread_join(thread, NULL);
}

/* Both rest on what libc and the kernel were told about the main thread when it was forked. */
static int check_main_thread(void) {
    void *robust_list = NULL;
    struct timespec time;
    clockid_t clock;
    size_t size;

    if (syscall(SYS_get_robust_list, 0, &robust_list, &size) < 0 || !robust_list)
        return -ENOLCK;
    return pthread_getcpuclockid(pthread_self(), &clock) != 0 || clock_gettime(clock, &time) < 0 ? -ESRCH : 0;
}

static int on_self_reply(sd_bus_message *reply, void *userdata, sd_bus_error *error) {
    const char *text = "failed";
    sd_bus_message_read(reply, "s", &text);
    return note("reply %s", text);
}

static void on_connected(ActivityConnection *connection, void *userdata) {
    ActivityEndpoint *local = activity_connection_get_local(connection);
    int r = activity_connection_call(connection, PROBE, "Echo", NULL, NULL, "s", "blocking");

    note("connected %s %s",
         local ? activity_service_get_name(activity_endpoint_get_service(local)) : "remote",
         r < 0 ? strerrorname_np(-r) : "ok");
    activity_connection_call_async(connection, NULL, PROBE, "Echo", on_self_reply, NULL, "s", "hello");
}

static int bind_to(Probe *probe, const char *target, bool for_host, bool channel) {
    ActivityContext *context;

    int r = for_host ? activity_host_get_context(activity_service_get_host(probe->service), &context)
                     : activity_service_get_context(probe->service, &context);
    if (r < 0)
        return r;
    return activity_bind_service(context, target, NULL,
                                 ACTIVITY_BIND_OPTIONS(.flags = ACTIVITY_BIND_AUTO_CREATE, .channel = channel,
                                                       .connected = on_connected),
                                 &probe->connection, NULL);
}

static int go_foreground(ActivityService *service, const char *title, ActivityDone done) {
    __attribute__((cleanup(activity_intent_unrefp))) ActivityIntent *stop = NULL;
    const char *self = activity_service_get_component(service);

    int r = activity_intent_new("stop", &stop);
    if (r < 0)
        return r;
    const ActivityAction *actions[] = {ACTIVITY_ACTION(.label = "Stop", .target = self, .intent = stop),
                                       NULL};
    return activity_service_start_foreground(
        service, 7,
        ACTIVITY_NOTIFICATION(.title = title, .text = "text", .icon = "icon", .channel = "channel",
                              .has_progress = true, .content = ACTIVITY_ACTION(.target = self),
                              .actions = actions),
        done, NULL);
}

static int obey(Probe *probe, const char *verb, const char *argument) {
    if (is(verb, "finish"))
        return activity_service_finish(deferring, deferred_result, NULL);
    if (is(verb, "stop-self"))
        return activity_service_stop_self_result(probe->service, strtoul(argument, NULL, 10), on_done, NULL);
    if (is(verb, "foreground"))
        return go_foreground(probe->service, argument, on_done);
    if (is(verb, "progress"))
        return go_foreground(probe->service, argument, NULL);
    if (is(verb, "background"))
        return activity_service_stop_foreground(probe->service, true, on_done, NULL);
    if (is(verb, "post"))
        return post_from_thread(probe->service);
    if (is(verb, "check-main-thread"))
        return check_main_thread();
    if (is(verb, "emit"))
        return activity_endpoint_emit_signal(probe->endpoint, PROBE, "Said", "s", argument);
    if (is(verb, "flood")) {
        int r = 0;
        for (unsigned long n = strtoul(argument, NULL, 10); n > 0 && r >= 0; n--)
            r = activity_endpoint_emit_signal(probe->endpoint, PROBE, "Said", "s", "more");
        return r;
    }
    if (is(verb, "pester")) {
        int r = 0;
        for (unsigned long n = strtoul(argument, NULL, 10); n > 0 && r >= 0; n--)
            r = activity_service_stop_foreground(probe->service, true, NULL, NULL);
        return r;
    }
    if (is(verb, "change")) {
        probe->level++;
        return activity_endpoint_emit_properties_changed(probe->endpoint, PROBE,
                                                         (const char *[]){"Level", "Mood", "Pid", NULL});
    }
    if (is(verb, "bind") || is(verb, "bind-channel") || is(verb, "bind-for-host"))
        return bind_to(probe, argument, is(verb, "bind-for-host"), is(verb, "bind-channel"));
    if (is(verb, "unbind"))
        return activity_unbind_service(probe->connection, NULL);
    return -EINVAL;
}

static int method_do(sd_bus_message *call, void *userdata, sd_bus_error *error) {
    const char *verb, *argument;
    int r = sd_bus_message_read(call, "ss", &verb, &argument);
    if (r >= 0)
        r = obey(userdata, verb, argument);
    return r < 0 ? r : sd_bus_reply_method_return(call, NULL);
}

static int method_echo(sd_bus_message *call, void *userdata, sd_bus_error *error) {
    const char *text;
    int r = sd_bus_message_read(call, "s", &text);
    return r < 0 ? r : sd_bus_reply_method_return(call, "s", text);
}

static int method_note(sd_bus_message *call, void *userdata, sd_bus_error *error) {
    const char *text;
    int r = sd_bus_message_read(call, "s", &text);
    return r < 0 || note("note %s", text) < 0 ? -EIO : sd_bus_reply_method_return(call, NULL);
}

static int method_uid(sd_bus_message *call, void *userdata, sd_bus_error *error) {
    uid_t uid;
    int r = activity_get_caller_uid(call, &uid);
    return r < 0 ? r : sd_bus_reply_method_return(call, "u", uid);
}

static int method_read(sd_bus_message *call, void *userdata, sd_bus_error *error) {
    char text[64] = "";
    int fd, r = sd_bus_message_read(call, "h", &fd);
    return r < 0 || read(fd, text, sizeof text - 1) < 0 ? -EIO : sd_bus_reply_method_return(call, "s", text);
}

static int method_intent(sd_bus_message *call, void *userdata, sd_bus_error *error) {
    __attribute__((cleanup(activity_intent_unrefp))) ActivityIntent *intent = NULL;
    __attribute__((cleanup(sd_bus_message_unrefp))) sd_bus_message *reply = NULL;

    int r = activity_intent_read(call, &intent);
    if (r >= 0)
        r = sd_bus_message_new_method_return(call, &reply);
    if (r >= 0)
        r = activity_intent_append(intent, reply);
    return r < 0 ? r : sd_bus_send(NULL, reply, NULL);
}

/* The property Level counts these calls. */
static int method_bulk(sd_bus_message *call, void *userdata, sd_bus_error *error) {
    static char text[1 << 16];
    ((Probe *)userdata)->level++;
    memset(text, 'x', sizeof text - 1);
    return sd_bus_reply_method_return(call, "s", text);
}

static int get_pid(sd_bus *bus, const char *path, const char *interface, const char *property,
                   sd_bus_message *reply, void *userdata, sd_bus_error *error) {
    return sd_bus_message_append(reply, "i", getpid());
}

static const sd_bus_vtable probe_vtable[] = {
    SD_BUS_VTABLE_START(0),
    SD_BUS_METHOD("Do", "ss", "", method_do, 0),
    SD_BUS_METHOD("Echo", "s", "s", method_echo, 0),
    SD_BUS_METHOD("Note", "s", "", method_note, 0),
    SD_BUS_METHOD("Uid", "", "u", method_uid, 0),
    SD_BUS_METHOD("Read", "h", "s", method_read, 0),
    SD_BUS_METHOD("Intent", "a{sv}", "a{sv}", method_intent, 0),
    SD_BUS_METHOD("Bulk", "", "s", method_bulk, 0),
    SD_BUS_WRITABLE_PROPERTY("Level", "u", NULL, NULL, offsetof(Probe, level),
                             SD_BUS_VTABLE_PROPERTY_EMITS_CHANGE),
    SD_BUS_PROPERTY("Mood", "s", NULL, offsetof(Probe, mood), SD_BUS_VTABLE_PROPERTY_EMITS_INVALIDATION),
    SD_BUS_PROPERTY("Pid", "i", get_pid, 0, SD_BUS_VTABLE_PROPERTY_EMITS_CHANGE),
    SD_BUS_SIGNAL("Said", "s", 0),
    SD_BUS_VTABLE_END,
};

static int add_interfaces(ActivityEndpoint *endpoint, Probe *probe) {
    const sd_bus_vtable model[] = {
        SD_BUS_VTABLE_START(0),
        SD_BUS_METHOD("Echo", "s", "s", method_echo, 0),
        SD_BUS_VTABLE_END,
    };
    sd_bus_vtable *built = malloc(sizeof model);
    if (!built)
        return -ENOMEM;
    activity_endpoint_set_userdata(endpoint, memcpy(built, model, sizeof model), free);

    probe->endpoint = endpoint;
    int r = activity_endpoint_add_vtable(endpoint, PROBE, probe_vtable, probe);
    return r < 0 ? r : activity_endpoint_add_vtable(endpoint, "org.activityd.Example.Echo1", built, NULL);
}

static int on_create(ActivityService *service, sd_bus_error *error) {
    const char *name = activity_service_get_name(service);

    note("create %s", name);
    if (is(name, "Broken"))
        return sd_bus_error_set(error, "not a name", "No flux in \xff capacitor");

    Probe *probe = malloc(sizeof *probe);
    if (!probe)
        return -ENOMEM;
    *probe = (Probe){.service = service, .mood = activity_service_get_userdata(service)};
    activity_service_set_userdata(service, probe);
    return is(name, "Slow") ? defer(service, 0) : 0;
}

static int on_start(ActivityService *service, const ActivityStart *start, sd_bus_error *error) {
    const char *action = action_of(start->intent), *argument = "";

    note("start %s id=%u flags=%u uid=%d", action, start->id, start->flags, (int)start->caller_uid);
    if (is(action, "fail"))
        return sd_bus_error_set(error, "org.example.Error.Job", "The job is spoilt");
    if (is(action, "defer"))
        return defer(service, ACTIVITY_START_NOT_STICKY);
    if (is(action, "redeliver"))
        return ACTIVITY_START_REDELIVER_INTENT;
    if (activity_intent_get_string(start->intent, "argument", &argument) >= 0 &&
        obey(activity_service_get_userdata(service), action, argument) < 0)
        return -EIO;
    return ACTIVITY_START_STICKY;
}

static int on_bind(ActivityService *service, ActivityIntent *intent, ActivityEndpoint *endpoint,
                   sd_bus_error *error) {
    const char *action = action_of(intent);

    note("bind %s", action);
    if (is(action, "fail"))
        return sd_bus_error_set(error, "org.example.Error.Bind", "Not today");
    if (is(action, "null"))
        return 0;
    if (is(action, "foreign"))
        return activity_endpoint_set_foreign(endpoint, activity_intent_get_data(intent), "/foreign");

    int r = add_interfaces(endpoint, activity_service_get_userdata(service));
    if (r >= 0 && is(action, "channel"))
        r = activity_endpoint_set_channel_only(endpoint);
    return r >= 0 && is(action, "defer") ? defer(service, 0) : r;
}

static int on_rebind(ActivityService *service, ActivityIntent *intent, ActivityEndpoint *endpoint,
                     sd_bus_error *error) {
    return note("rebind %s", action_of(intent));
}

static int on_unbind(ActivityService *service, ActivityIntent *intent, ActivityEndpoint *endpoint,
                     sd_bus_error *error) {
    note("unbind %s", action_of(intent));
    return is(action_of(intent), "again") ? ACTIVITY_WANT_REBIND : 0;
}

static int on_destroy(ActivityService *service, sd_bus_error *error) {
    const char *name = activity_service_get_name(service);

    free(activity_service_get_userdata(service));
    note("destroy %s", name);
    if (activity_service_stop_self(service, 0) != -ESTALE)
        abort();
    return is(name, "Poster") ? post_from_thread(service) : 0;
}

static void on_attached(ActivityService *service, ActivityEndpoint *endpoint, const char *client, uid_t uid) {
    note("attached %s %u", client, uid);
}

static void on_detached(ActivityService *service, ActivityEndpoint *endpoint, const char *client, uid_t uid) {
    note("detached %s %u", client, uid);
}

static void on_trim(ActivityService *service, unsigned level) {
    note("trim %s %u", activity_service_get_name(service), level);
}

static void on_host_trim(ActivityHost *host, unsigned level, void *userdata) {
    note("trim host %u", level);
}

static const ActivityServiceClass probe_class = {
    .size = sizeof probe_class,
    .create = on_create,
    .start = on_start,
    .bind = on_bind,
    .rebind = on_rebind,
    .unbind = on_unbind,
    .destroy = on_destroy,
    .client_attached = on_attached,
    .client_detached = on_detached,
    .trim_memory = on_trim,
};

static int look_up(ActivityHost *host, const char *name, void *userdata,
                   const ActivityServiceClass **ret_class, void **ret_userdata, sd_bus_error *error) {
    *ret_class = is(name, "Forgotten") ? NULL : &probe_class;
    *ret_userdata = userdata;
    return 0;
}

int activity_application_create(ActivityHost *host, sd_bus_error *error) {
    static char added[] = "added", looked_up[] = "looked up";

    note("application %s%s", activity_host_get_package(host),
         getenv("ACTIVITYD_HOST_TOKEN") ? " with token" : "");
    if (getenv("PROBE_APPLICATION_FAILS"))
        return sd_bus_error_set(error, SD_BUS_ERROR_FAILED, "The database is locked");
    activity_host_set_lookup(host, look_up, looked_up);
    activity_host_set_trim_memory(host, on_host_trim, NULL);
    return activity_host_add_service(host, "Probe", &probe_class, added);
}
