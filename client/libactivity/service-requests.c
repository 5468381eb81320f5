/*
 * What a service asks of the daemon. A request is kept until the daemon has replied, and after each attach
 * the kept ones are sent again in order. All of them are safe to repeat.
 */

#include "host.h"

#define REQUESTS_MAX 16384

struct ServiceRequest {
    ActivityService *service;
    sd_bus_message *model;
    sd_bus_slot *slot;
    uint32_t notification_id;
    ActivityDone done;
    void *userdata;
    ServiceRequest *prev, *next;
};

static void request_free(ServiceRequest *request) {
    ActivityHost *host = request->service->host;

    DL_DELETE(host->requests, request);
    host->n_requests--;
    sd_bus_slot_unref(request->slot);
    sd_bus_message_unref(request->model);
    free(request);
}

static int on_reply(sd_bus_message *reply, void *userdata, sd_bus_error *error) {
    ServiceRequest *request = userdata;
    ActivityHost *host = request->service->host;
    ActivityResult result = {.error = sd_bus_message_get_error(reply)};
    int stopped = false;

    if (sd_bus_is_open(sd_bus_message_get_bus(reply)) <= 0) {
        request->slot = sd_bus_slot_unref(request->slot);
        return 0;
    }

    if (sd_bus_message_has_signature(reply, "b"))
        sd_bus_message_read(reply, "b", &stopped);
    result.stopped = stopped;
    if (request->done)
        request->done(&result, request->userdata);
    else if (result.error)
        report("%s of %s failed: %s", sd_bus_message_get_member(request->model), request->service->component,
               error_text(result.error));

    request_free(request);
    lifecycle_resume(host);
    return 0;
}

/* Sends the request's model, or call if that is given. */
static int request_send(ServiceRequest *request, sd_bus_message *call) {
    ActivityHost *host = request->service->host;
    _message_ sd_bus_message *copy = NULL;

    request->slot = sd_bus_slot_unref(request->slot);
    if (!call) {
        int r = host_new_call(host, sd_bus_message_get_member(request->model), &copy);
        if (r >= 0)
            r = message_copy_body(copy, request->model);
        if (r < 0)
            return r;
    }
    return sd_bus_call_async(host->daemon.bus, &request->slot, call ? call : copy, on_reply, request,
                             UINT64_MAX);
}

void requests_send_all(ActivityHost *host) {
    for (ServiceRequest *request = host->requests; request; request = request->next)
        if (request_send(request, NULL) < 0) {
            link_restart(&host->daemon);
            return;
        }
}

bool requests_are_awaited(const ActivityService *service) {
    for (const ServiceRequest *request = service ? service->host->requests : NULL; request;
         request = request->next)
        if (request->service == service && request->done)
            return true;
    return false;
}

void requests_drop(ActivityService *service) {
    ServiceRequest *request, *next;

    DL_FOREACH_SAFE(service->host->requests, request, next)
        if (request->service == service)
            request_free(request);
}

/* While the daemon is away, a run of updates to one notification comes down to the last. */
static void drop_superseded(const ActivityService *service, uint32_t notification_id) {
    ServiceRequest *last = service->host->requests ? service->host->requests->prev : NULL;

    if (last && last->service == service && last->notification_id == notification_id && !last->slot &&
        !last->done)
        request_free(last);
}

/* first, if given, is sent now in place of model, which then serves only for repeats. */
static int submit(ActivityService *service, sd_bus_message *model, sd_bus_message *first,
                  uint32_t notification_id, ActivityDone done, void *userdata) {
    ActivityHost *host = service->host;

    int r = sd_bus_message_seal(model, 1, 0);
    if (r < 0)
        return r;
    ServiceRequest *request = malloc(sizeof *request);
    if (!request)
        return -ENOMEM;
    *request = (ServiceRequest){
        .service = service,
        .model = sd_bus_message_ref(model),
        .notification_id = notification_id,
        .done = done,
        .userdata = userdata,
    };

    if (notification_id != 0)
        drop_superseded(service, notification_id);
    DL_APPEND(host->requests, request);
    if (++host->n_requests > REQUESTS_MAX)
        r = -ENOBUFS;
    else if (host->attached && (r = request_send(request, first)) < 0 && !link_is_open(&host->daemon))
        r = 0;
    if (r < 0)
        request_free(request);
    return r < 0 ? r : 0;
}

static int begin_request(ActivityService *service, const char *member, uint32_t number,
                         sd_bus_message **ret) {
    if (!service)
        return -EINVAL;
    if (service->destroying)
        return -ESTALE;

    int r = host_new_call(service->host, member, ret);
    return r < 0 ? r
                 : sd_bus_message_append(*ret, streq(member, "StopForeground") ? "tb" : "tu", service->id,
                                         number);
}

int activity_service_stop_self_result(ActivityService *service, uint32_t start_id, ActivityDone done,
                                      void *userdata) {
    _message_ sd_bus_message *first = NULL;
    _message_ sd_bus_message *model = NULL;

    /* An unconditional stop that is late or repeated must not undo the starts that were accepted since. */
    int r = begin_request(service, "StopSelf", start_id, &first);
    if (r >= 0)
        r = begin_request(service, "StopSelf", start_id ? start_id : service->last_start_id, &model);
    return r < 0 ? r : submit(service, model, first, 0, done, userdata);
}

int activity_service_stop_self(ActivityService *service, uint32_t start_id) {
    return activity_service_stop_self_result(service, start_id, NULL, NULL);
}

int activity_service_start_foreground(ActivityService *service, uint32_t id,
                                      const ActivityNotification *notification, ActivityDone done,
                                      void *userdata) {
    _message_ sd_bus_message *model = NULL;

    int r = id != 0 ? begin_request(service, "StartForeground", id, &model) : -EINVAL;
    if (r >= 0)
        r = notification_append(notification, model);
    return r < 0 ? r : submit(service, model, NULL, id, done, userdata);
}

int activity_service_stop_foreground(ActivityService *service, bool remove_notification, ActivityDone done,
                                     void *userdata) {
    _message_ sd_bus_message *model = NULL;

    int r = begin_request(service, "StopForeground", remove_notification, &model);
    return r < 0 ? r : submit(service, model, NULL, 0, done, userdata);
}
