#include "daemon/bus/endpoint.h"

#include "common/base/alloc.h"
#include "common/protocol/names.h"

/* A name without an owner most often means that the host has just died, and that must count as a death. */
#define OWNERLESS_GRACE USEC_PER_SEC

struct Verification {
    Bus *bus;
    uint64_t binding;
    char *name;
    uint32_t uid;
    bool declared; /* by the manifest, whose program or unit may run as any user */
    sd_bus_slot *call;
    sd_event_source *grace;
    LIST_LINKS(Verification, bus);
};

static void verification_free(Verification *verification) {
    LIST_DROP(bus, verification->bus->verifications, verification);
    sd_bus_slot_unref(verification->call);
    sd_event_source_disable_unref(verification->grace);
    free(verification->name);
    free(verification);
}

static int conclude(Verification *verification, const char *fault) {
    Manager *manager = verification->bus->manager;
    _free_ char *error =
        fault ? xasprintf("bind published the bus name %s, which %s", verification->name, fault) : NULL;

    core_endpoint_verified(manager_core(manager), verification->binding, error);
    verification_free(verification);
    manager_flush(manager);
    return 1;
}

static void ask(Verification *verification);

static int on_grace(sd_event_source *source, uint64_t time, void *userdata) {
    ask(userdata);
    return 0;
}

static int on_user(sd_bus_message *reply, void *userdata, sd_bus_error *error) {
    Verification *verification = userdata;
    uint32_t uid;

    verification->call = sd_bus_slot_unref(verification->call);
    if (sd_bus_is_open(verification->bus->connection) <= 0)
        return 1;
    if (!sd_bus_message_is_method_error(reply, NULL) && sd_bus_message_read(reply, "u", &uid) > 0)
        return conclude(verification, verification->declared || uid == verification->uid
                                          ? NULL
                                          : "belongs to another user");

    if (verification->grace ||
        sd_event_add_time_relative(verification->bus->manager->event, &verification->grace, CLOCK_MONOTONIC,
                                   OWNERLESS_GRACE, USEC_PER_MSEC, on_grace, verification) < 0)
        return conclude(verification, "has no owner");
    return 1;
}

/* If the call cannot be sent, the connection is closing, and the next one asks again. */
static void ask(Verification *verification) {
    if (verification->bus->joined && !verification->call)
        sd_bus_call_method_async(verification->bus->connection, &verification->call, DRIVER,
                                 "GetConnectionUnixUser", on_user, verification, "s", verification->name);
}

void endpoint_verify(Bus *bus, const IntentBindRecord *binding) {
    const Package *package = registry_package(bus->manager->registry, binding->service->spec.package);
    Verification *verification = NEW(Verification);

    verification->bus = bus;
    verification->binding = binding->number;
    verification->name = xstrdup(binding->bus_name);
    verification->uid = binding->service->process->identity.uid;
    verification->declared = package && streq(package->bus_name, binding->bus_name);
    LIST_ADD(bus, bus->verifications, verification);
    ask(verification);
}

void endpoints_pause(Bus *bus) {
    LIST_EACH(bus, verification, bus->verifications)
        verification->call = sd_bus_slot_unref(verification->call);
}

void endpoints_resume(Bus *bus) {
    LIST_EACH(bus, verification, bus->verifications)
        ask(verification);
}

void endpoints_free(Bus *bus) {
    LIST_EACH(bus, verification, bus->verifications)
        verification_free(verification);
}
