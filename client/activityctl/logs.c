/* logs: journalctl, with the matches for a package or a service. It works without the daemon too. */

#include <unistd.h>

#include "client/activityctl/child.h"
#include "client/activityctl/verbs.h"

static bool find_daemon(uint32_t *uid) {
    _cleanup_(sd_bus_message_unrefp) sd_bus_message *reply = NULL;

    return remote_connect() >= 0 &&
           sd_bus_call_method(remote_bus(), DRIVER, "GetConnectionUnixUser", NULL, &reply, "s",
                              MANAGER_NAME) >= 0 &&
           sd_bus_message_read(reply, "u", uid) > 0;
}

/* Any user can write any field, but not one that begins with an underscore. */
static void add_match(Strings *argv, uint32_t uid, const char *field, const char *value) {
    xstrings_addf(argv, "_UID=%u", uid);
    xstrings_addf(argv, "%s=%s", field, value);
}

static void add_matches(Strings *argv, const char *name) {
    uint32_t uid = options.user ? geteuid() : 0;
    bool running = find_daemon(&uid);

    if (!name) {
        add_match(argv, uid, "_COMM", "activityd");
        return;
    }

    const char *component = NULL, *package = running ? resolve_scope(name, &component) : package_of(name);
    _json_ json_object *service = component ? remote_describe(component) : NULL;
    if (!service || field_is_set(service, "isolated")) {
        add_match(argv, uid, "ACTIVITYD_PACKAGE", package);
        return;
    }
    /* What a host prints cannot be told apart by service. */
    add_match(argv, uid, "ACTIVITYD_COMPONENT", component);
    xstrings_add(argv, "+");
    add_match(argv, uid, "ACTIVITYD_PROCESS", field_text(service, "process_name"));
}

/* [USER@]HOST[:PORT], with an IPv6 address in brackets, as sd-bus takes it. */
static void add_ssh(Strings *argv) {
    char *host = format("%s", options.host), *colon = strrchr(host, ':');

    if (strchr(host, '/'))
        die(EXIT_USAGE, "logs cannot reach into a container of another machine.");
    xstrings_add(argv, "ssh");
    xstrings_add(argv, "-xT");
    if (colon && !strchr(colon, ']')) {
        *colon = '\0';
        xstrings_add(argv, "-p");
        xstrings_add(argv, colon + 1);
    }
    for (char *bracket; (bracket = strpbrk(host, "[]"));)
        memmove(bracket, bracket + 1, strlen(bracket));
    xstrings_add(argv, "--");
    xstrings_add(argv, host);
}

int verb_logs(void) {
    Strings argv = {};

    if (options.host)
        add_ssh(&argv);

    size_t first = argv.count;
    xstrings_add(&argv, "journalctl");
    if (options.json)
        xstrings_add(&argv, "--output=json");
    if (options.follow)
        xstrings_add(&argv, "--follow");
    if (options.lines)
        xstrings_addf(&argv, "--lines=%s", options.lines);
    add_matches(&argv, options.words.count > 0 ? options.words.items[0] : NULL);

    for (size_t i = first; options.host && i < argv.count; i++)
        text_set(&argv.items[i], quoted_for_shell(argv.items[i]));
    remote_close();
    child_become(strings_view(&argv));
}
