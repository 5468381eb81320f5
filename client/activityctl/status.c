/* status: why a service is running, and why it died. */

#include <activity.h>
#include <inttypes.h>

#include "client/activityctl/rows.h"
#include "client/activityctl/units.h"
#include "client/activityctl/verbs.h"

#define ITEMS_SHOWN 10
#define INTENT_SHOWN 160

static void print_manifest(json_object *service) {
    const char *enabled = field_is_set(service, "enabled") ? "enabled" : painted(stdout, YELLOW, "disabled");
    const char *facts =
        joined(enabled, " ", field_is_set(service, "overridden") ? "by an administrator" : "");

    if (field_is_set(service, "removed")) {
        row("Manifest", painted(stdout, YELLOW, "removed; the service will not be launched again"));
        return;
    }
    facts = joined(facts, ", ", field_is_set(service, "exported") ? "exported" : "not exported");
    facts = joined(facts, " to holders of ",
                   field_is_set(service, "exported") ? shown(service, "permission") : "");
    facts = joined(facts, ", ", field_is_set(service, "isolated") ? "isolated" : "");
    facts = joined(facts, ", ", field_is_set(service, "autostart") ? "autostart" : "");
    row("Manifest", shown(service, "manifest"));
    row(NULL, format("%s, %s", shown(service, "runtime"), facts));
}

static void print_state(json_object *service) {
    json_object *process = member(service, "process");
    const char *state = painted(stdout, state_colour(field_text(service, "state")), shown(service, "state"));

    if (member(service, "up_usec"))
        state = format("%s since %s", state, field_time(service, "up_usec"));
    state = joined(state, ", ", field_is_set(service, "foreground") ? "in the foreground" : "");
    if (member(process, "callback"))
        state = format("%s; its host is in the %s callback of %s", state, shown(process, "callback"),
                       safe(basename(field_text(process, "callback_component"))));
    row("State", state);

    if (member(service, "restart_usec"))
        row("Restart", format("%s, after %s in a row", field_time(service, "restart_usec"),
                              counted((uint64_t)field_number(service, "deaths"), "death")));
    if (member(service, "linger_usec"))
        row("Lingers", format("until %s, in case a client returns", field_time(service, "linger_usec")));
    if (member(service, "foreground_deadline_usec"))
        row("Deadline",
            format("must enter the foreground by %s", field_time(service, "foreground_deadline_usec")));
    if (field_is_set(service, "started") && !member(service, "work"))
        row("Started", format("by %s; its latest start is number %s, its mode %s",
                              user_name(field_number(service, "started_by")),
                              field_text(service, "last_start_id"), shown(service, "start_mode")));
}

static const char *connection_line(json_object *connection) {
    uint32_t flags = (uint32_t)field_number(connection, "flags");
    const char *text = client_name(connection);

    if (member(connection, "label"))
        text = format("%s \"%s\"", text, shown(connection, "label"));
    text = joined(text, ", ",
                  streq(field_text(connection, "state"), "connected") ? "" : shown(connection, "state"));
    text = joined(text, ", ", flags & ACTIVITY_BIND_AUTO_CREATE ? "" : "does not keep it");
    text = joined(text, ", ", bind_flag_names(flags & ~(uint32_t)ACTIVITY_BIND_AUTO_CREATE));
    return joined(text, " ", intent_of(connection, INTENT_SHOWN));
}

static const char *start_line(json_object *start) {
    const char *text = format("start %s", field_text(start, "start_id"));

    text = joined(text, " by ", member(start, "uid") ? user_name(field_number(start, "uid")) : "");
    text = joined(text, ", ", field_is_set(start, "delivered") ? "delivered but not done" : "");
    if (field_number(start, "attempts") > 0)
        text = format("%s, cut short %s", text, counted((uint64_t)field_number(start, "attempts"), "time"));
    return joined(text, " ", intent_of(start, INTENT_SHOWN));
}

static const char *instance_line(json_object *instance) {
    return format("%s, %s", safe(service_key(instance)), shown(instance, "state"));
}

static void print_items(json_object *service, const char *key, const char *title,
                        const char *(*line)(json_object *)) {
    json_object *items = member(service, key);
    size_t count = length_of(items) < ITEMS_SHOWN ? length_of(items) : ITEMS_SHOWN;
    uint64_t more = left_out(service, key) + length_of(items) - count;

    for (size_t i = 0; i < count; i++)
        row(i == 0 ? title : NULL, line(element(items, i)));
    if (more > 0)
        row(count == 0 ? title : NULL, format("and %" PRIu64 " more", more));
}

static void print_listeners(json_object *service) {
    const char *title = "Listens";

    EACH(entry, member(service, "listen")) {
        const char *text = format("%s, relayed to %s", shown(entry, "address"), shown(entry, "to"));

        if (!field_is_set(entry, "listening"))
            text =
                format("%s; %s", text, painted(stdout, RED, joined("not open", ": ", shown(entry, "error"))));
        row(TAKE(title), text);
    }
}

static void print_main_process(json_object *service) {
    if (member(service, "unit"))
        row("Unit", shown(service, "unit"));
    if (member(service, "main_pid"))
        row("Main PID", field_text(service, "main_pid"));
}

static void print_host(json_object *process) {
    const char *text = shown(process, "name");

    if (member(process, "pid"))
        text = format("%s, pid %s, as %s, using %s", text, field_text(process, "pid"),
                      user_name(field_number(process, "uid")),
                      format_bytes((uint64_t)field_number(process, "memory")));
    row("Host",
        joined(text, ", ", streq(field_text(process, "state"), "running") ? "" : shown(process, "state")));
    row("Importance", shown(process, "importance_reason"));
}

static void print_notification(json_object *notification) {
    const char *text = joined(shown(notification, "title"), ": ", shown(notification, "text"));

    if (member(notification, "progress") && field_number(notification, "progress") >= 0)
        text = format("%s (%s%%)", text, field_text(notification, "progress"));
    row("Notification", text);
}

static void print_failure(json_object *failure) {
    row("Last failure", field_time(failure, "time_usec"));
    print_lines(stdout, row_indent(), field_text(failure, "reason"));
    if (!member(failure, "reason"))
        row(NULL, painted(stdout, DIM, "(its reason is for root and the package's user)"));
}

static void print_latest(json_object *service, const char *key, const char *title) {
    json_object *entry = element(member(service, key), 0);
    int64_t earlier = field_number(service, format("%s_total", key)) - 1;

    if (!entry)
        return;
    row(title, format("%s%s", field_time(entry, "time_usec"),
                      earlier > 0 ? format("; \"activityctl exits\" has %" PRId64 " more", earlier) : ""));
    row(NULL, history_headline(entry));
    print_history_details(entry, row_indent());
}

static void print_status(json_object *service) {
    const char *state = field_text(service, "state");
    const char *label = own_label(service);

    printf("%s %s\n", painted(stdout, state_colour(state), streq(state, "inactive") ? "○" : "●"),
           joined(painted(stdout, BOLD, safe(service_key(service))), " - ", label));
    print_manifest(service);
    print_state(service);
    print_listeners(service);
    print_items(service, "connections", "Held by", connection_line);
    if (member(service, "work"))
        print_work(service);
    print_items(service, "starts", "Queue", member(service, "work") ? queued_job_line : start_line);
    print_items(service, "instances", "Instances", instance_line);
    print_main_process(service);
    if (member(service, "process"))
        print_host(member(service, "process"));
    if (member(service, "notification"))
        print_notification(member(service, "notification"));
    if (member(service, "failure"))
        print_failure(member(service, "failure"));
    print_latest(service, "exits", "Last exit");
    if (!member(service, "work") || !print_failed_jobs(service))
        print_latest(service, "given_up", "Given up");
}

/* Returns whether it is running. */
static bool show(json_object *subject, void (*print)(json_object *), bool *first) {
    if (!*first && !options.json)
        putchar('\n');
    *first = false;
    (options.json ? print_json : print)(subject);
    return streq(field_text(subject, "state"), "running");
}

int verb_status(void) {
    bool first = true, all_running = true;

    STRV_EACH(name, options.words.items) {
        _cleanup_(strings_clear) Strings components = {};
        _json_ json_object *job = find_job(*name);

        if (job)
            all_running &= show(job, print_job, &first);
        else
            resolve_services(*name, &components);
        STRV_EACH(component, components.items) {
            _json_ json_object *service = first_of(remote_call("DescribeService", "s", *component));

            all_running &= show(service, print_status, &first);
        }
    }
    return all_running ? EXIT_SUCCESS : EXIT_NOT_RUNNING;
}
