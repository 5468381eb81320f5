/* start, stop, force-stop, enable, disable, revert and reload. */

#include "client/activityctl/intent.h"
#include "client/activityctl/verbs.h"

static sd_bus_message *new_request(const char *method, const char *target) {
    sd_bus_message *call = remote_new_call(method);

    int r = sd_bus_message_append(call, "s", target);
    if (r < 0)
        die_of(NULL, r);
    intent_append(call);
    return call;
}

/* Says what has been done, in words or as an object with these one or two members. */
static int tell(const char *words, const char *subject_key, const char *subject, const char *key,
                json_object *value) {
    _json_ json_object *result = json_object_new_object();

    set_text(result, subject_key, subject);
    if (key)
        json_object_object_add(result, key, json_object_get(value));
    if (options.json)
        print_json(result);
    else
        puts(safe(words));
    return EXIT_SUCCESS;
}

json_object *start_service(const char *target) {
    sd_bus_message *call = new_request("StartService", target);

    int r = sd_bus_message_append(call, "a{sv}", (int)options.foreground, "foreground", "b", true);
    if (r < 0)
        die_of(NULL, r);
    return remote_send(call);
}

int verb_start(void) {
    intent_add_words(1);
    _json_ json_object *reply = start_service(resolve_target(options.words.items[0]));
    const char *component = json_object_get_string(element(reply, 0));

    return tell(format("Start %s of %s is accepted.", json_object_get_string(element(reply, 1)), component),
                "component", component, "start_id", element(reply, 1));
}

/* A stop undoes starts alone, which surprises whoever expects the service to be gone. */
static const char *remaining_holds(json_object *service) {
    EACH(connection, member(service, "connections"))
        if (field_number(connection, "flags") & ACTIVITY_BIND_AUTO_CREATE)
            return " It stays while clients are bound to it.";
    return "";
}

int verb_stop(void) {
    const char *target = resolve_target(options.words.items[0]);
    _json_ json_object *was_started = first_of(remote_send(new_request("StopService", target)));
    _json_ json_object *service = remote_describe(target);
    const char *outcome = json_object_get_boolean(was_started) ? "is no longer started" : "was not started";

    return tell(format("%s %s.%s", target, outcome, remaining_holds(service)), "target", target,
                "was_started", was_started);
}

int verb_force_stop(void) {
    const char *package = resolve_package(options.words.items[0]);

    json_object_put(remote_call("ForceStopPackage", "s", package));
    return tell(format("%s is force-stopped.", package), "package", package, NULL, NULL);
}

static int choose(const char *method, const char *component) {
    json_object_put(remote_call(method, "s", component));

    _json_ json_object *service = remote_describe(component);
    _json_ json_object *enabled = json_object_new_boolean(field_is_set(service, "enabled"));
    const char *words = field_is_set(service, "enabled") ? format("%s is enabled.", component)
                        : service ? format("%s is disabled.%s", component, remaining_holds(service))
                                  : format("%s is forgotten.", component);
    return tell(words, "component", component, "enabled", enabled);
}

int verb_enable(void) {
    return choose("EnableService", resolve_service(options.words.items[0]));
}

int verb_disable(void) {
    return choose("DisableService", resolve_service(options.words.items[0]));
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
