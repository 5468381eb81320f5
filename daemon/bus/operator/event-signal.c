/*
 * The Event signal, addressed to each subscriber.
 *
 * The bus keeps what a subscriber does not read, and counts it against the daemon. So a Subscribe is good for
 * one window of events, and a subscriber that is still reading renews it. What is not sent still takes a
 * sequence number, so the loss shows.
 */

#include "daemon/bus/jobs.h"
#include "daemon/bus/operator/internal.h"

#define WINDOW 1024
#define SUBSCRIBERS_PER_USER 8
#define QUEUED_MAX 1024

struct Subscriber {
    Peer who; /* only its name and uid */
    uint64_t sequence;
    uint32_t credit;
    UT_hash_handle hh;
};

static Subscriber *subscriber_find(const Operator *op, const char *name) {
    Subscriber *subscriber;

    HASH_FIND_STR(op->subscribers, name, subscriber);
    return subscriber;
}

static void subscriber_free(Operator *op, Subscriber *subscriber) {
    assert(subscriber != op->subscribers || !subscriber->hh.prev);
    HASH_DELETE(hh, op->subscribers, subscriber);
    free(subscriber->who.name);
    free(subscriber);
}

void operator_on_departure(Operator *op, const char *name) {
    TABLE_EACH(subscriber, op->subscribers)
        if (!name || streq(subscriber->who.name, name))
            subscriber_free(op, subscriber);
}

int method_subscribe(sd_bus_message *call, void *userdata, sd_bus_error *error) {
    Operator *op = userdata;
    const Peer *peer = peer_of(op->bus, call);
    Subscriber *subscriber = subscriber_find(op, peer->name);

    if (!subscriber) {
        size_t count = 0;

        TABLE_EACH(other, op->subscribers)
            count += other->who.uid == peer->uid;
        if (count >= SUBSCRIBERS_PER_USER && !peer_is_administrator(peer))
            return error_limit(error, "User %u is at the limit of %d subscribers", peer->uid,
                               SUBSCRIBERS_PER_USER);

        subscriber = NEW(Subscriber);
        subscriber->who = (Peer){.name = xstrdup(peer->name), .uid = peer->uid};
        HASH_ADD_KEYPTR(hh, op->subscribers, subscriber->who.name, strlen(peer->name), subscriber);
    }
    subscriber->credit = WINDOW;
    return sd_bus_reply_method_return(call, "tu", subscriber->sequence, WINDOW);
}

int method_unsubscribe(sd_bus_message *call, void *userdata, sd_bus_error *error) {
    operator_on_departure(userdata, sd_bus_message_get_sender(call));
    return sd_bus_reply_method_return(call, "");
}

static void describe_event(Report *report, const Event *event) {
    const Package *package = registry_package(report->manager->registry, event->package);
    bool insider = report_may_show(report, package ? package->account.uid : 0);

    report_count(report, "time_usec", clock_usec(CLOCK_REALTIME));
    report_text(report, "package", event->package);
    report_text(report, "component", event->component);
    report_text(report, "process", event->process);
    if (event->pid)
        report_int(report, "pid", event->pid);
    if (event->start_id)
        report_uint(report, "start_id", event->start_id);
    if (event->job_id)
        report_text(report, "job_id", job_id_format(event->job_id).text);

    switch (event->kind) {
    case EVENT_STARTED:
        report_uint(report, "uid", event->uid);
        break;
    case EVENT_START_GIVEN_UP:
        report_uint(report, "uid", event->uid);
        report_text(report, "reason", insider || report_may_show(report, event->uid) ? event->text : NULL);
        break;
    case EVENT_STOPPED:
        report_text(report, "reason", event->text);
        break;
    case EVENT_FAILED:
        report_text(report, "reason", insider ? event->text : NULL);
        break;
    case EVENT_BOUND:
    case EVENT_UNBOUND:
        report_uint(report, "uid", event->uid);
        report_text(report, "client", event->text);
        break;
    case EVENT_JOB:
        report_uint(report, "uid", event->uid);
        report_text(report, "state", event->text);
        break;
    case EVENT_STATE:
        report_text(report, "state", event->text);
        break;
    case EVENT_CALLBACK:
        report_text(report, "callback", event->text);
        break;
    case EVENT_EXITED:
        report_text(report, "cause", exit_cause_name(event->cause));
        report_text(report, "reason", insider || event->cause != EXIT_LAUNCH_FAILED ? event->text : NULL);
        break;
    case EVENT_IMPORTANCE:
    case EVENT_FROZEN: {
        /* These two come just after the field has been set, and nothing else of the record is read. */
        const ProcessRecord *process = core_find_process(report->manager->core, event->process_id);
        if (process && event->kind == EVENT_FROZEN)
            report_bool(report, "frozen", process->frozen);
        else if (process)
            report_int(report, "importance", process->importance);
        break;
    }
    case EVENT_NOTIFICATION:
    case EVENT_SPAWNED:
        break;
    }
}

static void send_event(Operator *op, Subscriber *subscriber, const Event *event) {
    static const char *const kinds[] = {
        [EVENT_STARTED] = "started",
        [EVENT_START_GIVEN_UP] = "given-up",
        [EVENT_STOPPED] = "stopped",
        [EVENT_BOUND] = "bound",
        [EVENT_UNBOUND] = "unbound",
        [EVENT_STATE] = "state",
        [EVENT_CALLBACK] = "callback",
        [EVENT_FAILED] = "failed",
        [EVENT_NOTIFICATION] = "notification",
        [EVENT_SPAWNED] = "spawned",
        [EVENT_EXITED] = "exited",
        [EVENT_IMPORTANCE] = "importance",
        [EVENT_FROZEN] = "frozen",
        [EVENT_JOB] = "job",
    };
    _cleanup_(meter_stop) Meter meter = {};
    _cleanup_(report_deinit) Report report = {.manager = op->bus->manager, .reader = &subscriber->who};

    if (meter_start(&meter, op, subscriber->who.uid, NULL) < 0)
        return;

    report.result = sd_bus_message_new_signal(op->bus->connection, &report.message, MANAGER_PATH,
                                              MANAGER_INTERFACE, "Event");
    if (report.result >= 0)
        report.result = sd_bus_message_set_destination(report.message, subscriber->who.name);
    report_count(&report, NULL, subscriber->sequence);
    report_text(&report, NULL, kinds[event->kind]);
    report_open_dict(&report, NULL);
    describe_event(&report, event);
    report_close(&report, NULL);

    Peer *peer;
    if (report.result >= 0 && peer_ensure(op->bus, subscriber->who.name, &peer) >= 0 &&
        backlog_admit_signal(peer, report.bytes) && sd_bus_send(NULL, report.message, NULL) >= 0)
        subscriber->credit--;
}

void events_publish(Operator *op, const Event *event) {
    TABLE_EACH(subscriber, op->subscribers) {
        uint64_t queued = 0;

        /* When a notification changes is as private as what it says. */
        if (event->kind == EVENT_NOTIFICATION && subscriber->who.uid != event->uid &&
            !peer_is_administrator(&subscriber->who))
            continue;
        subscriber->sequence++;
        if (subscriber->credit > 0 && sd_bus_get_n_queued_write(op->bus->connection, &queued) >= 0 &&
            queued < QUEUED_MAX)
            send_event(op, subscriber, event);
    }
}
