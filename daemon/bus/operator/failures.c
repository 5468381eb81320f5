/*
 * Each service's latest failure. One that kills no host, such as an error from create, is in no history, and
 * is yet the answer to why the service is not running. They are not saved, and instances share their
 * service's.
 */

#include "daemon/bus/operator/internal.h"

struct Failure {
    char *component;
    char *reason;
    uint64_t time;
    UT_hash_handle hh;
};

static Failure *failure_find(const Operator *op, const char *component) {
    Failure *failure;

    HASH_FIND(hh, op->failures, component, strcspn(component, ":"), failure);
    return failure;
}

void failures_note(Operator *op, const Event *event) {
    /* The failure of a start is told by the start that it gave up. */
    if (event->kind != EVENT_FAILED || event->start_id != 0 || !event->component)
        return;

    Failure *failure = failure_find(op, event->component);
    if (!failure) {
        failure = NEW(Failure);
        failure->component = text_clip(event->component, strcspn(event->component, ":"));
        HASH_ADD_KEYPTR(hh, op->failures, failure->component, strlen(failure->component), failure);
    }
    text_set(&failure->reason, event->text);
    failure->time = clock_usec(CLOCK_MONOTONIC);
}

void failures_prune(Operator *op, const Registry *kept) {
    TABLE_EACH(failure, op->failures)
        if (!kept || !registry_service(kept, failure->component)) {
            HASH_DELETE(hh, op->failures, failure);
            free(failure->component);
            free(failure->reason);
            free(failure);
        }
}

void describe_failure(Report *report, const ServiceSpec *spec) {
    const Failure *failure = failure_find(report->manager->bus->op, spec->component);

    if (!failure)
        return;
    report_open_dict(report, "failure");
    report_time(report, "time_usec", failure->time);
    report_text(report, "reason", report_may_show(report, spec->uid) ? failure->reason : NULL);
    report_close(report, "failure");
}
