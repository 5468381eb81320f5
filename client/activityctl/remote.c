#include "client/activityctl/remote.h"

#include <fcntl.h>
#include <unistd.h>

#include "client/activityctl/child.h"
#include "client/activityctl/options.h"
#include "common/manifest/settings.h"

/* Long enough to type a password, or to read many manifests. */
#define LONG_TIMEOUT (USEC_PER_SEC * 6 * 60)
/* For when the daemon says that this user has had their share of its time. */
#define RETRY_PAUSE (100 * USEC_PER_MSEC)
#define RETRIES 50

static sd_bus *bus;
static sd_event *event;

static const char *bus_name(void) {
    if (options.host)
        return format("the system bus of %s", options.host);
    if (options.address)
        return format("the bus at %s", options.address);
    return options.user ? "the session bus" : "the system bus";
}

static int open_address(void) {
    int r = sd_bus_new(&bus);

    if (r >= 0)
        r = sd_bus_set_address(bus, options.address);
    if (r >= 0)
        r = sd_bus_set_bus_client(bus, true);
    return r < 0 ? r : sd_bus_start(bus);
}

/* With no desktop to ask for a password, polkit's own agent does. It closes the pipe once it is ready. */
static void offer_password_prompt(void) {
    int ends[2];

    if (geteuid() == 0 || options.user || options.host || options.address || !isatty(STDIN_FILENO) ||
        !find_program("pkttyagent") || pipe2(ends, O_CLOEXEC) < 0)
        return;
    child_spawn((const char *[]){"pkttyagent", "--fallback", "--notify-fd", format("%d", ends[1]), NULL},
                &(ChildSetup){.bound = true, .keep = ends[1]});
    close(ends[1]);
    while (read(ends[0], &(char){0}, 1) > 0)
        continue;
    close(ends[0]);
}

void remote_expect_polkit(void) {
    sd_bus_set_method_call_timeout(bus, LONG_TIMEOUT);
    if (!options.no_ask_password)
        offer_password_prompt();
}

sd_event *remote_event(void) {
    int r = event ? 0 : sd_event_default(&event);

    if (r < 0)
        die(EXIT_FAILURE, "Cannot make an event loop: %s", strerror(-r));
    return event;
}

int remote_connect(void) {
    const char *unique;

    if (bus)
        return 0;

    int r = options.host      ? sd_bus_open_system_remote(&bus, options.host)
            : options.address ? open_address()
            : options.user    ? sd_bus_open_user(&bus)
                              : sd_bus_open_system(&bus);
    if (r >= 0)
        r = sd_bus_get_unique_name(bus, &unique);
    if (r >= 0)
        r = sd_bus_attach_event(bus, remote_event(), SD_EVENT_PRIORITY_NORMAL);
    if (r < 0) {
        bus = sd_bus_close_unref(bus);
        return r;
    }

    sd_bus_set_close_on_exit(bus, false);
    sd_bus_set_allow_interactive_authorization(bus, !options.no_ask_password);
    if (options.verb->takes & ADMINISTERS)
        remote_expect_polkit();
    return 0;
}

sd_bus *remote_bus(void) {
    int r = remote_connect();

    if (r < 0)
        die(EXIT_NO_DAEMON, "Cannot connect to %s: %s", bus_name(),
            r == -ENOMEDIUM ? "neither DBUS_SESSION_BUS_ADDRESS nor XDG_RUNTIME_DIR is set" : strerror(-r));
    return bus;
}

void remote_close(void) {
    bus = sd_bus_flush_close_unref(bus);
    event = sd_event_unref(event);
}

static int status_of(const sd_bus_error *error) {
    if (sd_bus_error_has_names(error, SD_BUS_ERROR_ACCESS_DENIED,
                               SD_BUS_ERROR_INTERACTIVE_AUTHORIZATION_REQUIRED))
        return EXIT_DENIED;
    if (sd_bus_error_has_names(error, ERROR_NO_SUCH_SERVICE, ERROR_NO_SUCH_JOB))
        return EXIT_NOT_FOUND;
    return bus && sd_bus_is_open(bus) <= 0 ? EXIT_NO_DAEMON : EXIT_FAILURE;
}

int report_error(const sd_bus_error *error, int r) {
    if (sd_bus_error_has_names(error, SD_BUS_ERROR_SERVICE_UNKNOWN, SD_BUS_ERROR_NAME_HAS_NO_OWNER)) {
        print_notice("activityd is not running on %s.", bus_name());
        return EXIT_NO_DAEMON;
    }
    print_notice("%s", error && error->message ? error->message : strerror(-r));
    return status_of(error);
}

void die_of(const sd_bus_error *error, int r) {
    leave(report_error(error, r));
}

bool is_from(sd_bus_message *signal, const char *sender) {
    return streq(sd_bus_message_get_sender(signal) ?: "", sender);
}

static sd_bus_message *new_call_to(const char *destination, const char *method) {
    sd_bus_message *call;

    int r = sd_bus_message_new_method_call(remote_bus(), &call, destination, MANAGER_PATH, MANAGER_INTERFACE,
                                           method);
    if (r < 0)
        die_of(NULL, r);
    return call;
}

sd_bus_message *remote_new_call(const char *method) {
    return new_call_to(MANAGER_NAME, method);
}

json_object *remote_try_send(sd_bus_message *call, sd_bus_error *error) {
    _cleanup_(sd_bus_message_unrefp) sd_bus_message *reply = NULL;
    json_object *values = NULL;

    int r = sd_bus_call(bus, call, 0, error, &reply);
    if (r >= 0 && (r = bus_json_read_all(reply, &values)) < 0)
        sd_bus_error_set_errno(error, r);
    if (sd_bus_error_has_name(error, SD_BUS_ERROR_UNKNOWN_METHOD)) {
        sd_bus_error_free(error);
        sd_bus_error_setf(error, SD_BUS_ERROR_UNKNOWN_METHOD, "The activityd on %s is too old to have %s.",
                          bus_name(), sd_bus_message_get_member(call));
    }
    sd_bus_message_unref(call);
    return values;
}

json_object *remote_send(sd_bus_message *call) {
    sd_bus_error error = SD_BUS_ERROR_NULL;
    json_object *values = remote_try_send(call, &error);

    if (!values)
        die_of(&error, -EIO);
    return values;
}

static json_object *try_patiently(const char *destination, sd_bus_error *error, const char *method,
                                  int (*append)(sd_bus_message *, void *), void *userdata) {
    for (int retries = RETRIES;; retries--) {
        sd_bus_message *call = new_call_to(destination, method);

        if (append(call, userdata) < 0)
            die(EXIT_USAGE, "A name must be valid UTF-8.");

        json_object *values = remote_try_send(call, error);
        if (values || retries == 0 || !sd_bus_error_has_name(error, SD_BUS_ERROR_LIMITS_EXCEEDED))
            return values;
        sd_bus_error_free(error);
        usleep(RETRY_PAUSE);
    }
}

json_object *remote_try_with(sd_bus_error *error, const char *method,
                             int (*append)(sd_bus_message *call, void *userdata), void *userdata) {
    return try_patiently(MANAGER_NAME, error, method, append, userdata);
}

typedef struct Arguments {
    const char *types;
    va_list values;
} Arguments;

static int append_arguments(sd_bus_message *call, void *userdata) {
    Arguments *arguments = userdata;
    va_list copy;

    va_copy(copy, arguments->values);
    int r = sd_bus_message_appendv(call, arguments->types, copy);
    va_end(copy);
    return r;
}

static json_object *try_call(const char *destination, sd_bus_error *error, const char *method,
                             const char *types, va_list values) {
    Arguments arguments = {.types = types};

    va_copy(arguments.values, values);
    json_object *reply = try_patiently(destination, error, method, append_arguments, &arguments);
    va_end(arguments.values);
    return reply;
}

json_object *remote_try(const char *destination, sd_bus_error *error, const char *method, const char *types,
                        ...) {
    va_list arguments;

    va_start(arguments, types);
    json_object *values = try_call(destination, error, method, types, arguments);
    va_end(arguments);
    return values;
}

/* NULL if the error is the one that is tolerated. */
static json_object *call_tolerating(const char *tolerated, const char *method, const char *types,
                                    va_list arguments) {
    _cleanup_(sd_bus_error_free) sd_bus_error error = SD_BUS_ERROR_NULL;
    json_object *values = try_call(MANAGER_NAME, &error, method, types, arguments);

    if (!values && !sd_bus_error_has_name(&error, tolerated))
        die_of(&error, -EIO);
    return values;
}

json_object *remote_call(const char *method, const char *types, ...) {
    va_list arguments;

    va_start(arguments, types);
    json_object *values = call_tolerating("", method, types, arguments);
    va_end(arguments);
    return values;
}

static json_object *look_up(const char *method, const char *types, ...) {
    va_list arguments;

    va_start(arguments, types);
    json_object *values = call_tolerating(ERROR_NO_SUCH_SERVICE, method, types, arguments);
    va_end(arguments);
    return first_of(values);
}

json_object *first_of(json_object *values) {
    json_object *first = json_object_get(element(values, 0));

    json_object_put(values);
    return first;
}

json_object *remote_describe(const char *component) {
    return look_up("DescribeService", "s", component);
}

json_object *remote_list(const char *method, const char *package) {
    json_object *items = json_object_new_array();

    for (;;) {
        uint32_t offset = length_of(items);
        _json_ json_object *page =
            package ? remote_call(method, "su", package, offset) : remote_call(method, "u", offset);

        EACH(item, element(page, 0))
            json_object_array_add(items, json_object_get(item));
        if (length_of(items) == offset || length_of(items) >= json_object_get_uint64(element(page, 1)))
            return items;
    }
}

size_t remote_report_problems(json_object *problems, bool with_warnings) {
    size_t failures = 0;

    EACH(problem, problems) {
        bool loaded = field_is_set(problem, "loaded");

        failures += !loaded;
        if (loaded && !with_warnings)
            continue;
        if (member(problem, "message"))
            print_notice("%s: %s", loaded ? "Warning" : "Not loaded", field_text(problem, "message"));
        else
            print_notice("%s: %s; \"activityctl verify\" says why.", loaded ? "Warning" : "Not loaded",
                         field_text(problem, "file"));
    }
    return failures;
}
