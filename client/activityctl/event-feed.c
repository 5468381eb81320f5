#include "client/activityctl/event-feed.h"

#include "client/activityctl/job-text.h"
#include "client/activityctl/units.h"
#include "client/activityctl/verbs.h"
#include "common/base/clock.h"

static struct {
    EventHandler handler;
    char owner[256]; /* the daemon's unique name */
    uint64_t last;
    uint64_t renew_at;
} feed;

json_object *event_new(const char *kind) {
    json_object *event = json_object_new_object();

    set_text(event, "event", kind);
    json_object_object_add(event, "time_usec", json_object_new_uint64(clock_usec(CLOCK_REALTIME)));
    return event;
}

static int subscribe(const char *destination, sd_bus_error *error) {
    _cleanup_(sd_bus_message_unrefp) sd_bus_message *reply = NULL;
    uint64_t sequence;
    uint32_t window;

    int r = sd_bus_call_method(remote_bus(), destination, MANAGER_PATH, MANAGER_INTERFACE, "Subscribe", error,
                               &reply, "");
    if (r >= 0)
        r = sd_bus_message_read(reply, "tu", &sequence, &window);
    if (r < 0)
        return r;
    snprintf(feed.owner, sizeof(feed.owner), "%s", sd_bus_message_get_sender(reply));
    feed.renew_at = sequence + window / 2;
    return 0;
}

static int on_event(sd_bus_message *signal, void *userdata, sd_bus_error *error) {
    _json_ json_object *details = NULL;
    uint64_t sequence;
    const char *kind;

    if (!is_from(signal, feed.owner) || sd_bus_message_read(signal, "ts", &sequence, &kind) < 0 ||
        bus_json_read(signal, &details) <= 0)
        return 0;

    if (sequence >= feed.renew_at)
        subscribe(feed.owner, NULL);
    if (sequence > feed.last + 1) {
        _json_ json_object *lost = event_new("lost");
        json_object_object_add(lost, "count", json_object_new_uint64(sequence - feed.last - 1));
        feed.handler(lost);
    }
    feed.last = sequence;

    _json_ json_object *event = event_new(kind);
    json_object_object_foreach(details, key, value)
        json_object_object_add(event, key, json_object_get(value));
    feed.handler(event);
    return 0;
}

static int on_owner(sd_bus_message *signal, void *userdata, sd_bus_error *error) {
    const char *name, *old, *new;

    if (!is_from(signal, DRIVER_NAME) || sd_bus_message_read(signal, "sss", &name, &old, &new) < 0 ||
        streq(new, feed.owner))
        return 0;

    feed.last = 0;
    _json_ json_object *event =
        event_new(new[0] && subscribe(new, NULL) >= 0 ? "daemon-back" : "daemon-gone");
    feed.handler(event);
    return 0;
}

void events_follow(EventHandler handler) {
    sd_bus_error error = SD_BUS_ERROR_NULL;

    feed.handler = handler;
    int r = sd_bus_add_match(remote_bus(), NULL, MANAGER_OWNER_MATCH, on_owner, NULL);
    if (r >= 0)
        r = sd_bus_match_signal(remote_bus(), NULL, MANAGER_NAME, MANAGER_PATH, MANAGER_INTERFACE, "Event",
                                on_event, NULL);
    if (r >= 0)
        r = subscribe(MANAGER_NAME, &error);
    if (r < 0)
        die_of(&error, r);
}

static const char *in_words(json_object *event, Colour *colour) {
    const char *kind = field_text(event, "event");

    if (streq(kind, "started"))
        return joined(
            format("start %s by %s", field_text(event, "start_id"), user_name(field_number(event, "uid"))),
            ", as job ", shown(event, "job_id"));
    if (streq(kind, "job")) {
        const char *state = field_text(event, "state");
        const char *words = format("job %s %s %s", shown(event, "job_id"),
                                   streq(state, "failed") ? "has" : "is", safe(state));

        *colour = job_state_colour(state);
        return joined(joined(words, " for ", job_waits_for(event)), ": ", safe(job_result(event)));
    }
    if (streq(kind, "bound") || streq(kind, "unbound"))
        return format("%s by %s of %s", kind, shown(event, "client"), user_name(field_number(event, "uid")));
    if (streq(kind, "callback"))
        return joined(format("runs %s", shown(event, "callback")), " ", field_text(event, "start_id"));
    if (streq(kind, "spawned"))
        return format("host launched as pid %s", field_text(event, "pid"));
    if (streq(kind, "output"))
        return format("| %s", shown(event, "text"));
    if (streq(kind, "notification"))
        return "its notification has changed";
    if (streq(kind, "state")) {
        *colour =
            streq(field_text(event, "state"), "gone") ? PLAIN : state_colour(field_text(event, "state"));
        return format("is %s", shown(event, "state"));
    }

    *colour = DIM;
    if (streq(kind, "importance"))
        return format("importance %s", field_text(event, "importance"));
    if (streq(kind, "frozen"))
        return field_is_set(event, "frozen") ? "frozen" : "thawed";

    *colour = RED;
    if (streq(kind, "given-up"))
        return joined(format("start %s given up", field_text(event, "start_id")), ", as job ",
                      shown(event, "job_id"));
    if (streq(kind, "lost"))
        return format("%s lost", counted((uint64_t)field_number(event, "count"), "event"));
    if (streq(kind, "daemon-gone"))
        return "has left the bus";
    if (!streq(kind, "failed") && (!streq(kind, "exited") || streq(field_text(event, "cause"), "unused") ||
                                   streq(field_text(event, "cause"), "shutdown")))
        *colour = PLAIN;
    return streq(kind, "daemon-back") ? "is back" : safe(kind);
}

void event_print(FILE *stream, json_object *event) {
    if (options.json) {
        fprintf(stream, "%s\n", json_line(event));
    } else {
        const char *key = member(event, "component") ? "component" : "process";
        char *reason = format("%s", field_text(event, "reason"));
        Colour colour = PLAIN;
        const char *words = in_words(event, &colour);

        words = joined(words, ": ", safe(strsep(&reason, "\n")));
        fprintf(stream, "%s %s %s\n",
                painted(stream, DIM, format_clock((uint64_t)field_number(event, "time_usec"))),
                member(event, key) ? shown(event, key) : "activityd", painted(stream, colour, words));
        print_lines(stream, "    ", reason ?: "");
    }
    fflush(stream);
}
