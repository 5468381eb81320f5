/* Start, stop, bind and unbind: decode, authorise, call the core, reply. */

#include "daemon/bus/requests.h"

#include <errno.h>
#include <inttypes.h>
#include <sys/socket.h>
#include <unistd.h>

#include "daemon/bus/authorize.h"
#include "daemon/bus/dict.h"
#include "daemon/bus/errors.h"
#include "daemon/bus/host-calls.h"
#include "daemon/bus/intent.h"
#include "daemon/bus/jobs.h"

#define INSTANCE_CHARACTERS "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789_."

int start_and_reply(Manager *manager, sd_bus_message *call, uid_t uid, const ServiceInfo *service,
                    IntentData *intent, bool foreground, sd_bus_error *error) {
    JobRequest job = {.uid = uid, .spec = &service->spec, .intent = intent, .foreground = foreground};
    Refusal refusal;

    if (service->spec.work.enabled)
        return submit_and_reply(manager->bus, call, &job, false, error);

    const StartRecord *start =
        core_start(manager_core(manager), uid, &service->spec, intent, foreground, &refusal);

    if (!start) {
        manager_flush(manager);
        return error_from_refusal(error, &refusal);
    }

    uint32_t id = start->start_id;
    int r = manager_commit(manager);
    if (r < 0)
        r = error_set(error, ERROR_NOT_RECORDED, "The start may run, but could not be recorded: %s",
                      strerror(-r));
    else
        r = sd_bus_reply_method_return(call, "su", service->spec.component, id);
    manager_announce(manager);
    return r < 0 ? r : 1;
}

int request_start(sd_bus_message *call, void *userdata, sd_bus_error *error) {
    static const DictKey keys[] = {{"foreground", "b"}, {}};
    _cleanup_(intent_deinit) DecodedIntent intent = {};
    Dict options = {.message = call, .what = "option", .keys = keys};
    Bus *bus = userdata;
    Peer *peer = peer_of(bus, call);
    const ServiceInfo *service;
    const char *target;
    int foreground = false;

    int r = intent_decode_targeted(call, &bus->manager->config->core.limits, &target, &intent, error);
    while (r >= 0 && (r = dict_next(&options, error)) > 0)
        r = sd_bus_message_read(call, "b", &foreground);
    if (r >= 0)
        r = authorize_target(peer, call, target, &intent.query, false, &service, error);
    if (r < 0)
        return peer_not_yet(r);
    return start_and_reply(bus->manager, call, peer->uid, service, &intent.data, foreground, error);
}

/* A service outlives its manifest, and its owners must still be able to stop it. */
static bool owns_undeclared(const Peer *peer, const char *component) {
    const Manager *manager = peer->bus->manager;
    const ServiceRecord *record = core_find_service(manager->core, component, NULL, 0);

    if (registry_service(manager->registry, component))
        return false;
    return record ? peer_is_administrator(peer) || peer->uid == record->spec.uid
                  : core_find_queue(manager->core, component) && jobs_are_open_to(manager, peer, component);
}

int stop_and_reply(Peer *peer, sd_bus_message *call, const char *target, const IntentQuery *query,
                   sd_bus_error *error) {
    Manager *manager = peer->bus->manager;
    const ServiceInfo *service = NULL;

    int r = owns_undeclared(peer, target)
                ? 0
                : authorize_target(peer, call, target, query, true, &service, error);
    if (r < 0)
        return peer_not_yet(r);

    const char *component = service ? service->spec.component : target;
    stop_service_and_reply(peer->bus, call, peer->uid, jobs_are_open_to(manager, peer, component), component,
                           sd_bus_message_is_method_call(call, NULL, "StopServiceWithInfo")
                               ? STOP_REPLY_INFO
                               : STOP_REPLY_WAS_STARTED);
    return 1;
}

int request_stop(sd_bus_message *call, void *userdata, sd_bus_error *error) {
    _cleanup_(intent_deinit) DecodedIntent intent = {};
    Bus *bus = userdata;
    const char *target;

    int r = intent_decode_targeted(call, &bus->manager->config->core.limits, &target, &intent, error);
    return r < 0 ? r : stop_and_reply(peer_of(bus, call), call, target, &intent.query, error);
}

static int check_length(const char *what, const char *text, const Limits *limits, sd_bus_error *error) {
    if (text && strlen(text) > limits->name_bytes)
        return error_limit(error, "The %s is over the limit of %" PRIu64 " bytes", what, limits->name_bytes);
    return 0;
}

static int decode_bind(sd_bus_message *call, const Limits *limits, BindRequest *request,
                       sd_bus_error *error) {
    static const DictKey keys[] = {{"label", "s"}, {"instance", "s"}, {}};
    Dict options = {.message = call, .what = "option", .keys = keys};
    const char **values[] = {&request->label, &request->instance};

    int r = sd_bus_message_read(call, "su", &request->connection, &request->flags);
    while (r >= 0 && (r = dict_next(&options, error)) > 0)
        r = sd_bus_message_read(call, "s", values[options.index]);
    if (r >= 0)
        r = check_length("connection's name", request->connection, limits, error);
    if (r >= 0)
        r = check_length("label", request->label, limits, error);
    if (r >= 0)
        r = check_length("instance's name", request->instance, limits, error);
    if (r < 0)
        return r;

    if (request->flags & ~(uint32_t)BIND_ALL)
        return error_invalid(error, "Unknown bind flags 0x%" PRIx32, request->flags & ~(uint32_t)BIND_ALL);

    const char *instance = request->instance;
    if (instance && (instance[0] == '\0' || instance[strspn(instance, INSTANCE_CHARACTERS)] != '\0'))
        return error_invalid(error, "An instance's name consists of one or more of A-Z a-z 0-9 _ .");
    return 0;
}

int request_bind(sd_bus_message *call, void *userdata, sd_bus_error *error) {
    _cleanup_(intent_deinit) DecodedIntent intent = {};
    Bus *bus = userdata;
    Peer *peer = peer_of(bus, call);
    const Limits *limits = &bus->manager->config->core.limits;
    BindRequest request = {.from = peer_requester(peer), .intent = &intent.data};
    const ServiceInfo *service;
    const char *target;
    Refusal refusal;

    int r = intent_decode_targeted(call, limits, &target, &intent, error);
    if (r >= 0)
        r = decode_bind(call, limits, &request, error);
    if (r >= 0)
        r = authorize_target(peer, call, target, &intent.query, false, &service, error);
    if (r < 0)
        return peer_not_yet(r);
    if (request.instance && !service->spec.isolated)
        return error_invalid(error, "%s is not isolated, so it has no instances", service->spec.component);

    request.spec = &service->spec;
    const SlotRecord *slot = core_bind(manager_core(bus->manager), &request, &refusal);
    if (!slot) {
        manager_flush(bus->manager);
        return error_from_refusal(error, &refusal);
    }
    return manager_reply(bus->manager, call, "s", slot->component);
}

int request_unbind(sd_bus_message *call, void *userdata, sd_bus_error *error) {
    Bus *bus = userdata;
    const char *connection;
    Refusal refusal;

    int r = sd_bus_message_read(call, "s", &connection);
    if (r < 0)
        return r;
    if (!core_unbind(manager_core(bus->manager), sd_bus_message_get_sender(call), connection, &refusal))
        return error_from_refusal(error, &refusal);
    return manager_reply(bus->manager, call, "");
}

int request_open_channel(sd_bus_message *call, void *userdata, sd_bus_error *error) {
    Bus *bus = userdata;
    const Peer *peer = peer_of(bus, call);
    const char *connection, *component;
    Refusal refusal;
    int ends[2];

    int r = sd_bus_message_read(call, "ss", &connection, &component);
    if (r < 0)
        return r;

    const IntentBindRecord *binding =
        core_find_connected(bus->manager->core, peer->name, connection, component, &refusal);
    if (!binding)
        return error_from_refusal(error, &refusal);
    if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends) < 0)
        return -errno;

    r = host_call_accept_channel(bus->manager, binding, peer->name, peer->uid, ends[0], error);
    if (r >= 0)
        r = sd_bus_reply_method_return(call, "h", ends[1]);
    close(ends[0]);
    close(ends[1]);
    return r < 0 ? r : 1;
}

int request_set_importance(sd_bus_message *call, void *userdata, sd_bus_error *error) {
    Bus *bus = userdata;
    Requester from = peer_requester(peer_of(bus, call));
    uint32_t importance;

    int r = sd_bus_message_read(call, "u", &importance);
    if (r < 0)
        return r;
    if (importance > IMPORTANCE_LEAST)
        return error_invalid(error, "Importance runs from 0 to %d", IMPORTANCE_LEAST);
    if (core_find_host(bus->manager->core, from.pid, from.uid))
        return error_invalid(error, "A host's importance follows from its services");

    core_set_client_importance(manager_core(bus->manager), &from, importance);
    return manager_reply(bus->manager, call, "");
}
