/* Foreground services, their notifications, and the deadline that a foreground start sets. */

#include <inttypes.h>

#include "daemon/core/internal.h"

/* A start with the option foreground has begun to run. */
void foreground_expect(Core *core, ServiceRecord *service) {
    if (service->foreground || service->foreground_deadline != USEC_NEVER)
        return;
    service->foreground_deadline = usec_add(core->now, service->spec.foreground_timeout);
    service_changed(core, service);
}

/* After a rebuild: StartForeground could not reach a daemon that was away, so the time begins anew. */
void foreground_resume(Core *core, ServiceRecord *service) {
    if (service->foreground_deadline == USEC_NEVER)
        return;
    service->foreground_deadline = USEC_NEVER;
    foreground_expect(core, service);
}

void foreground_missed(Core *core, ServiceRecord *service) {
    _free_ char *text = xasprintf("stopped, since it did not call StartForeground within %" PRIu64 " ms",
                                  service->spec.foreground_timeout / USEC_PER_MSEC);

    emit_service(core, service, (Event){.kind = EVENT_FAILED, .text = text});
    service_stop(core, service, "the foreground deadline passed");
}

/* Also announces a change of the notification. */
static void set_foreground(Core *core, ServiceRecord *service, bool foreground) {
    Event event = {.kind = EVENT_NOTIFICATION,
                   .uid = service->spec.uid,
                   .foreground_changed = service->foreground != foreground};

    service->foreground = foreground;
    service_changed(core, service);
    emit_service(core, service, event);
}

static void leave_foreground(Core *core, ServiceRecord *service, bool remove) {
    if (!service->foreground && !(remove && service->notification_id))
        return;

    if (remove) {
        service->notification_id = 0;
        buffer_deinit(&service->notification);
    }
    set_foreground(core, service, false);
}

/* The incarnation is ending. */
void foreground_end(Core *core, ServiceRecord *service) {
    service->foreground_deadline = USEC_NEVER;
    leave_foreground(core, service, true);
}

/*
 * A job that was submitted for the foreground gives its service a notification with no content, unless the
 * service has one of its own. Either kind shows a job's progress.
 */
void foreground_follow_jobs(Core *core, ServiceRecord *service) {
    bool wanted = false;

    LIST_EACH(service, job, service->jobs)
        wanted |= job->foreground && service->spec.may_foreground;

    if (wanted || (service->foreground && service->notification.size > 0)) {
        service->notification_id = service->notification_id ?: 1;
        set_foreground(core, service, true);
    } else if (service->notification.size == 0) {
        leave_foreground(core, service, true);
    }
}

static ServiceRecord *own_service(const Core *core, uint64_t process, uint64_t incarnation,
                                  Refusal *refusal) {
    ServiceRecord *service = service_of_request(core, process, incarnation);

    if (!service)
        refuse(refusal, REFUSAL_NO_SERVICE, "This host has no service %" PRIu64, incarnation);
    return service;
}

bool core_start_foreground(Core *core, uint64_t process_id, uint64_t incarnation, uint32_t id,
                           Buffer *notification, Refusal *refusal) {
    ServiceRecord *service = own_service(core, process_id, incarnation, refusal);

    if (!service)
        return false;
    if (!service->spec.may_foreground)
        return refuse(refusal, REFUSAL_DENIED,
                      "Package %s does not have FOREGROUND_SERVICE in uses_permissions",
                      service->spec.package);
    if (service->process->isolated)
        return refuse(refusal, REFUSAL_DENIED, "An isolated service cannot be a foreground service");

    /* The host could not know yet that destroy is on its way. */
    if (service->state != SERVICE_RUNNING)
        return true;

    buffer_deinit(&service->notification);
    service->notification = *notification;
    *notification = (Buffer){};
    service->notification_id = id;
    service->foreground_deadline = USEC_NEVER;
    set_foreground(core, service, true);
    return true;
}

bool core_stop_foreground(Core *core, uint64_t process_id, uint64_t incarnation, bool remove,
                          Refusal *refusal) {
    ServiceRecord *service = own_service(core, process_id, incarnation, refusal);

    if (service)
        leave_foreground(core, service, remove);
    return service != NULL;
}
