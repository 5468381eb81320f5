/* stop, kill, force-stop, enable, disable, revert and reload. */

#include <signal.h>

#include "client/activityctl/intent.h"
#include "client/activityctl/verbs.h"
#include "common/base/missing.h"

/* Says what has been done, in words or as JSON. */
static int tell(const char *words, json_object *result) {
    if (options.json)
        print_json(result);
    else
        puts(safe(words));
    return EXIT_SUCCESS;
}

static json_object *new_result(const char *key, const char *subject) {
    json_object *result = json_object_new_object();

    set_text(result, key, subject);
    return result;
}

static void set_flag(json_object *result, const char *key, bool value) {
    json_object_object_add(result, key, json_object_new_boolean(value));
}

/* Takes over call. NULL if the daemon is from before that method. */
static json_object *ask_for_info(sd_bus_message *call) {
    _cleanup_(sd_bus_error_free) sd_bus_error error = SD_BUS_ERROR_NULL;
    json_object *info = first_of(remote_try_send(call, &error));

    if (!info && !sd_bus_error_has_name(&error, SD_BUS_ERROR_UNKNOWN_METHOD))
        die_of(&error, -EIO);
    return info;
}

static const char *jobs_are(uint64_t count, const char *noun, const char *state) {
    return count > 0 ? format(" %s %s %s.", counted(count, noun), count == 1 ? "is" : "are", state) : "";
}

/* Puts the count of cancelled jobs into result, and says what has become of the service's jobs. */
static const char *account_for_jobs(json_object *result, json_object *info, json_object *service) {
    uint64_t cancelled = (uint64_t)field_number(info, "cancelled_jobs");

    if (member(info, "cancelled_jobs"))
        json_object_object_add(result, "cancelled_jobs", json_object_new_uint64(cancelled));
    return format("%s%s%s",
                  cancelled == 0 && member(service, "work") ? " No job is cancelled."
                                                            : jobs_are(cancelled, "waiting job", "cancelled"),
                  jobs_are((uint64_t)field_number(service, "jobs_running"), "job", "still running"),
                  jobs_are((uint64_t)field_number(service, "jobs_waiting"), "job", "still waiting"));
}

/* A stop undoes starts alone, which surprises whoever expects the service to be gone. */
static const char *remaining_holds(json_object *service) {
    EACH(connection, member(service, "connections"))
        if (field_number(connection, "flags") & ACTIVITY_BIND_AUTO_CREATE)
            return " It stays while clients are bound to it.";
    return "";
}

/* It is 0 if the daemon is from before jobs. No job follows that id, so only the total comes. */
static uint64_t count_unfinished_jobs(const char *scope) {
    _cleanup_(sd_bus_error_free) sd_bus_error error = SD_BUS_ERROR_NULL;
    _json_ json_object *page = remote_try(MANAGER_NAME, &error, "ListJobs", "sa{sv}s", scope, 1, "states",
                                          "as", 2, "waiting", "running", "ffffffffffffffff");

    return json_object_get_uint64(element(page, 2));
}

int verb_stop(void) {
    /* Jobs outlast their package, whose service can then be named only in full. */
    const char *name = options.words.items[0];
    const char *target = strchr(name, '/') && count_unfinished_jobs(name) > 0 && !any_service_matches(name)
                             ? name
                             : resolve_target(name);
    _json_ json_object *result = new_result("target", target);
    _json_ json_object *info = ask_for_info(intent_request("StopServiceWithInfo", target));
    _json_ json_object *plain = info ? NULL : first_of(remote_send(intent_request("StopService", target)));
    _json_ json_object *service = remote_describe(target);
    bool was_started = json_object_get_boolean(plain ?: member(info, "was_started"));
    const char *outcome = was_started ? "is no longer started" : "was not started";

    if ((member(service, "work") && was_started) || field_number(info, "cancelled_jobs") > 0)
        outcome = field_number(service, "jobs_waiting") > 0 ? "goes on for other users" : "is stopped";
    set_flag(result, "was_started", was_started);
    const char *jobs = account_for_jobs(result, info, service);
    return tell(format("%s %s.%s%s", target, outcome, jobs, remaining_holds(service)), result);
}

static int parse_signal(const char *text) {
    const char *name = strncasecmp(text, "SIG", strlen("SIG")) == 0 ? text + strlen("SIG") : text;

    for (int number = 1; number <= SIGRTMAX; number++)
        if (streq(text, format("%d", number)) ||
            (sigabbrev_np(number) && strcasecmp(name, sigabbrev_np(number)) == 0))
            return number;
    die(EXIT_USAGE, "There is no signal \"%s\". Give a name such as HUP, or a number.", text);
}

int verb_kill(void) {
    int number = parse_signal(options.signal ?: "TERM");
    const char *component = resolve_service(options.words.items[0]);
    _json_ json_object *result = new_result("component", component);

    json_object_put(remote_call("KillService", "si", component, number));
    json_object_object_add(result, "signal", json_object_new_int(number));
    return tell(sigabbrev_np(number) ? format("%s has been sent SIG%s.", component, sigabbrev_np(number))
                                     : format("%s has been sent signal %d.", component, number),
                result);
}

int verb_force_stop(void) {
    const char *package = resolve_package(options.words.items[0]);
    _json_ json_object *result = new_result("package", package);

    json_object_put(remote_call("ForceStopPackage", "s", package));
    uint64_t held = count_unfinished_jobs(package);
    return tell(format("%s is force-stopped.%s", package,
                       jobs_are(held, "persistent job", "held until \"activityctl reload\"")),
                result);
}

static int tell_choice(const char *component, json_object *info) {
    _json_ json_object *service = remote_describe(component), *result = new_result("component", component);

    set_flag(result, "enabled", field_is_set(service, "enabled"));
    const char *jobs = info ? account_for_jobs(result, info, service) : "";
    const char *words = field_is_set(service, "enabled") ? format("%s is enabled.", component)
                        : service ? format("%s is disabled.%s%s", component, jobs, remaining_holds(service))
                                  : format("%s is forgotten.", component);
    return tell(words, result);
}

static int choose(const char *method, const char *component) {
    json_object_put(remote_call(method, "s", component));
    return tell_choice(component, NULL);
}

int verb_enable(void) {
    return choose("EnableService", resolve_service(options.words.items[0]));
}

int verb_disable(void) {
    const char *component = resolve_service(options.words.items[0]);
    sd_bus_message *call = remote_new_call("DisableServiceWithInfo");

    int r = sd_bus_message_append(call, "s", component);
    if (r < 0)
        die_of(NULL, r);

    _json_ json_object *info = ask_for_info(call);
    return info ? tell_choice(component, info) : choose("DisableService", component);
}

/* A choice outlasts its service, which can then be named only in full. */
int verb_revert(void) {
    const char *name = options.words.items[0];
    _json_ json_object *services = remote_list("ListServices", NULL);

    EACH(service, services)
        if (name_matches(name, field_text(service, "component")))
            return choose("RevertService", resolve_service(name));
    return choose("RevertService", strchr(name, '/') ? name : resolve_service(name));
}

int verb_reload(void) {
    json_object_put(remote_call("Reload", ""));

    _json_ json_object *problems = remote_list("ListManifestProblems", NULL);
    if (options.json)
        print_json(problems);
    return remote_report_problems(problems, true) > 0 ? EXIT_FAILURE : EXIT_SUCCESS;
}
