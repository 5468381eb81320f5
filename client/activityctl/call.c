/* call: binds, calls one method and unbinds. Without a method, it lists them. */

#include "client/activityctl/arguments.h"
#include "client/activityctl/hold.h"
#include "client/activityctl/table.h"
#include "client/activityctl/verbs.h"

#define STANDARD_PREFIX "org.freedesktop.DBus."

static sd_bus_message *new_call(const Hold *hold, const char *interface, const char *method) {
    sd_bus_message *call;

    if (sd_bus_interface_name_is_valid(interface) <= 0 || sd_bus_member_name_is_valid(method) <= 0)
        die(EXIT_USAGE, "\"%s.%s\" is not a method's name.", interface, method);

    int r = activity_connection_new_call(hold->connection, interface, method, &call);
    if (r < 0)
        die_of(NULL, r);
    return call;
}

static sd_bus_message *send_call(sd_bus_message *call) {
    sd_bus_error error = SD_BUS_ERROR_NULL;
    sd_bus_message *reply;

    int r = sd_bus_call(NULL, call, options.timeout, &error, &reply);
    if (r < 0 && sd_bus_error_has_name(&error, SD_BUS_ERROR_NO_REPLY))
        die(EXIT_FAILURE, "The service did not answer. If its host died, \"activityctl status\" says why.");
    if (r < 0)
        die(sd_bus_error_has_name(&error, SD_BUS_ERROR_ACCESS_DENIED) ? EXIT_DENIED : EXIT_FAILURE, "%s: %s",
            error.name ?: "Call failed", error.message ?: strerror(-r));
    sd_bus_message_unref(call);
    return reply;
}

static const char *attribute(const char *tag, const char *name) {
    for (const char *at = tag; (at = strstr(at + 1, format("%s=", name)));) {
        const char *quote = at + strlen(name) + 1;

        if (strchr(" \t\n", at[-1]) && (*quote == '"' || *quote == '\''))
            return format("%.*s", (int)(strchrnul(quote + 1, *quote) - quote - 1), quote + 1);
    }
    return "";
}

static bool is_tag(const char *tag, const char *name) {
    return strncmp(tag, name, strlen(name)) == 0 && strchr(" \t\n", tag[strlen(name)]);
}

/* Introspection data is flat enough to be read tag by tag. */
static json_object *list_methods(const Hold *hold) {
    _cleanup_(sd_bus_message_unrefp) sd_bus_message *reply =
        send_call(new_call(hold, STANDARD_PREFIX "Introspectable", "Introspect"));
    json_object *methods = json_object_new_array(), *method = NULL;
    const char *xml = "", *interface = "";

    sd_bus_message_read(reply, "s", &xml);
    for (char *rest = format("%s", xml); strsep(&rest, "<") && rest;) {
        const char *tag = strsep(&rest, ">");

        if (is_tag(tag, "interface")) {
            interface = attribute(tag, "name");
        } else if (is_tag(tag, "signal")) {
            method = NULL;
        } else if (is_tag(tag, "method")) {
            method = json_object_new_object();
            set_text(method, "interface", interface);
            set_text(method, "name", attribute(tag, "name"));
            set_text(method, "in", "");
            set_text(method, "out", "");
            json_object_array_add(methods, method);
        } else if (is_tag(tag, "arg") && method) {
            const char *direction = streq(attribute(tag, "direction"), "out") ? "out" : "in";
            set_text(method, direction, joined(field_text(method, direction), "", attribute(tag, "type")));
        }
    }
    return methods;
}

static bool is_standard(json_object *method) {
    return strncmp(field_text(method, "interface"), STANDARD_PREFIX, strlen(STANDARD_PREFIX)) == 0;
}

static void print_methods(json_object *methods) {
    _json_ json_object *own = json_object_new_array();
    Table table = {.headings = (const char *[]){"METHOD", "TAKES", "RETURNS", "INTERFACE", NULL}};

    EACH(method, methods)
        if (!is_standard(method))
            json_object_array_add(own, json_object_get(method));
    if (options.json) {
        print_json(own);
        return;
    }
    EACH(method, own) {
        table_add(&table, PLAIN, shown(method, "name"));
        table_add(&table, PLAIN, shown(method, "in"));
        table_add(&table, PLAIN, shown(method, "out"));
        table_add(&table, PLAIN, shown(method, "interface"));
    }
    table_print(&table, "It has no methods of its own.");
}

/* The service's own methods come before the standard ones, which may have the same name. */
static const char *find_interface(json_object *methods, const char *name, const char *signature) {
    _cleanup_(strings_clear) Strings names = {};
    json_object *found = NULL;

    EACH(method, methods) {
        if (!is_standard(method))
            xstrings_add(&names, field_text(method, "name"));
        if (!streq(field_text(method, "name"), name) || (found && is_standard(method)))
            continue;
        if (found && !is_standard(found))
            die(EXIT_USAGE, "Write %s.%s or %s.%s.", field_text(found, "interface"), name,
                field_text(method, "interface"), name);
        found = method;
    }
    if (!found)
        die(EXIT_NOT_FOUND, "The service has no method \"%s\".%s", name,
            did_you_mean(name, strings_view(&names)));
    if (!streq(field_text(found, "in"), signature))
        die(EXIT_USAGE, "%s takes %s.", name,
            field_text(found, "in")[0]
                ? format("the signature \"%s\", and then its arguments", field_text(found, "in"))
                : "no arguments");
    return format("%s", field_text(found, "interface"));
}

static void print_reply(sd_bus_message *reply) {
    _json_ json_object *values = NULL;

    int r = bus_json_read_all(reply, &values);
    if (r < 0)
        die(EXIT_FAILURE, "Cannot read the reply: %s", strerror(-r));
    if (options.json) {
        print_json(values);
    } else if (length_of(values) > 0) {
        fputs(sd_bus_message_get_signature(reply, true), stdout);
        for (size_t i = 0; i < length_of(values); i++)
            printf(" %s", json_line(element(values, i)));
        putchar('\n');
    }
}

int verb_call(void) {
    _cleanup_(hold_release) Hold hold = {};
    sd_bus_error error = SD_BUS_ERROR_NULL;
    const char *const *words = strings_view(&options.words);
    const char *method = words[1], *signature = method && words[2] ? words[2] : "", *interface;

    hold_take(&hold, resolve_target(words[0]), &(ActivityBindOptions){});
    int r = activity_connection_wait(hold.connection, options.timeout, &error);
    if (r < 0)
        die(EXIT_FAILURE, "%s", error.message ?: strerror(-r));

    const char *dot = method ? strrchr(method, '.') : NULL;
    if (dot) {
        interface = format("%.*s", (int)(dot - method), method);
        method = dot + 1;
    } else {
        _json_ json_object *methods = list_methods(&hold);

        if (!method) {
            print_methods(methods);
            return EXIT_SUCCESS;
        }
        interface = find_interface(methods, method, signature);
    }

    sd_bus_message *call = new_call(&hold, interface, method);
    arguments_append(call, signature, words + (words[2] ? 3 : 2));
    _cleanup_(sd_bus_message_unrefp) sd_bus_message *reply = send_call(call);
    print_reply(reply);
    return EXIT_SUCCESS;
}
