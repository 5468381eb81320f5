/* new --unit: writes the manifest that runs an installed unit on demand, from what systemd says of it. */

#include <fcntl.h>
#include <unistd.h>

#include "client/activityctl/verbs.h"
#include "common/manifest/manifest.h"

#define LINGER_MS 300000

/* "" if the unit has no such property. */
static const char *property(const char *path, const char *interface, const char *name) {
    char *value = NULL;

    sd_bus_get_property_string(remote_bus(), SYSTEMD_NAME, path, format(SYSTEMD_NAME ".%s", interface), name,
                               NULL, &value);
    return value ? lend(value) : "";
}

static const char *load_unit(const char *unit) {
    _cleanup_(sd_bus_error_free) sd_bus_error error = SD_BUS_ERROR_NULL;
    _cleanup_(sd_bus_message_unrefp) sd_bus_message *reply = NULL;
    const char *path;

    int r = sd_bus_call_method(remote_bus(), SYSTEMD_MANAGER, "LoadUnit", &error, &reply, "s", unit);
    if (r < 0 || (r = sd_bus_message_read(reply, "o", &path)) < 0)
        die(EXIT_FAILURE, "Cannot ask systemd about %s: %s", unit, error.message ?: strerror(-r));

    const char *state = property(path, "Unit", "LoadState");
    if (!streq(state, "loaded"))
        die(EXIT_FAILURE, "systemd cannot run %s: its load state is \"%s\".", unit, state);
    return format("%s", path);
}

/* "redis@6.service" gives "local.redis-6". Without the prefix, the host would have the daemon's own name in
 * ps. */
static const char *package_for_unit(const char *unit) {
    char *name = format("local.%.*s", (int)(strrchr(unit, '.') - unit), unit);

    for (char *at = name; (at = strpbrk(at, "@:\\"));)
        *at = '-';
    return name;
}

static const char *manifest_text(const char *package, const char *unit, const char *path) {
    const char *user = property(path, "Service", "User"), *bus_name = property(path, "Service", "BusName");
    const char *label = property(path, "Unit", "Description");
    int dynamic = false;

    sd_bus_get_property_trivial(remote_bus(), SYSTEMD_NAME, path, SYSTEMD_NAME ".Service", "DynamicUser",
                                NULL, 'b', &dynamic);

    _json_ json_object *manifest = json_object_new_object();
    json_object *services = json_object_new_array(), *service = json_object_new_object();
    set_text(manifest, "package", package);
    if (!options.user)
        set_text(manifest, "user", *user && !dynamic ? user : "root");
    set_text(manifest, "runtime", "unit");
    set_text(manifest, "unit", unit);
    if (*bus_name)
        set_text(manifest, "bus_name", bus_name);
    json_object_object_add(manifest, "services", services);
    json_object_array_add(services, service);
    set_text(service, "name", "Main");
    if (*label)
        set_text(service, "label", label);
    json_object_object_add(service, "exported", json_object_new_boolean(!options.user));
    json_object_object_add(service, "linger_ms", json_object_new_int(LINGER_MS));
    return format("%s\n",
                  json_object_to_json_string_ext(manifest, JSON_C_TO_STRING_PRETTY | JSON_C_TO_STRING_SPACED |
                                                               JSON_C_TO_STRING_NOSLASHESCAPE));
}

static void add_step(json_object *steps, const char *text) {
    json_object_array_add(steps, json_object_new_string(text));
}

static json_object *steps_left(const char *file, const char *package, const char *unit, const char *path) {
    const char *sudo = options.user ? "" : "sudo ", *scope = options.user ? " --user" : "";
    const char *folder = options.user ? "~/.config/activityd/packages" : "/etc/activityd/packages";
    json_object *steps = json_object_new_array();

    add_step(steps,
             format("If clients reach it by a socket, move the daemon to another port or path in its own\n"
                    "configuration, and name both places in the service in %s, as in\n"
                    "  \"listen\": [{ \"address\": \"127.0.0.1:6379\", \"to\": \"127.0.0.1:16379\" }]",
                    file));
    if (streq(property(path, "Unit", "UnitFileState"), "enabled") ||
        streq(property(path, "Unit", "ActiveState"), "active"))
        add_step(steps,
                 format("A unit that runs already is never stopped, so keep systemd from starting it:\n"
                        "  %ssystemctl%s disable --now %s",
                        sudo, scope, quoted_for_shell(unit)));
    add_step(steps,
             format("Install the manifest%s:\n  %sinstall -D -m 644 -t %s %s && %sactivityctl%s reload",
                    options.user ? "" : ", which lets every user start the unit", sudo, folder, file, sudo,
                    scope));
    add_step(steps, format("Try it:\n  activityctl%s bind %s -- systemctl%s status %s", scope, package, scope,
                           quoted_for_shell(unit)));
    return steps;
}

int new_from_unit(void) {
    const char *given = options.unit, *dot = strrchr(given, '.');
    const char *unit = streq(dot, ".service") ? given : format("%s.service", given);

    if (!unit_name_is_valid(unit) || streq(dot, ".socket") || streq(dot, ".target") || streq(dot, ".timer"))
        die(EXIT_USAGE, "\"%s\" is not the name of a service unit, such as redis-server.service.", given);

    const char *package = options.words.count > 0 ? options.words.items[0] : package_for_unit(unit);
    if (!package_name_is_valid(package))
        die(EXIT_USAGE, "\"%s\" is not a package's name. Give one such as org.example.hello.", package);

    const char *path = load_unit(unit), *file = format("%s.json", package);
    const char *text = manifest_text(package, unit, path);
    int fd = open(file, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0644);
    if (fd < 0 || dprintf(fd, "%s", text) < 0 || close(fd) < 0)
        die(EXIT_FAILURE, "Cannot write %s: %s", file, strerror(errno));

    _json_ json_object *result = json_object_new_object();
    json_object *files = json_object_new_array(), *steps = steps_left(file, package, unit, path);
    json_object_array_add(files, json_object_new_string(file));
    json_object_object_add(result, "files", files);
    set_text(result, "component", format("%s/Main", package));
    json_object_object_add(result, "steps", steps);
    if (options.json) {
        print_json(result);
        return EXIT_SUCCESS;
    }

    printf("Wrote %s\n\nWhat is left to do:\n", file);
    EACH(step, steps) {
        putchar('\n');
        print_lines(stdout, "  ", json_object_get_string(step));
    }
    return EXIT_SUCCESS;
}
