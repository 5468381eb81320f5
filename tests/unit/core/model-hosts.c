/* Hosts: each instance's callbacks come in a legal order, once, and never to a host that cannot take them. */

#include <inttypes.h>
#include <stdio.h>

#include "tests/unit/core/model.h"

static Host *host_of(uint64_t id) {
    for (Host *host = world.hosts; host < world.hosts + HOSTS; host++)
        if (host->id == id)
            return host;
    run_fail("there is no host %" PRIu64, id);
}

void on_launch(void *userdata, const ProcessRecord *process) {
    if (world.deaf)
        return;

    for (const Host *other = world.hosts; other < world.hosts + HOSTS; other++)
        require(process->isolated || !streq(other->name, process->name), "%s is launched twice", other->name);

    Host *host = host_of(0);
    host->id = process->record.id;
    snprintf(host->name, sizeof(host->name), "%s", process->name);
}

void on_kill(void *userdata, const ProcessRecord *process) {
    if (!world.deaf)
        host_of(process->record.id)->killed = true;
}

void on_freeze(void *userdata, const ProcessRecord *process, bool frozen) {
    if (world.deaf)
        return;

    Host *host = host_of(process->record.id);
    require(!frozen || (!host->instances && !host->calls), "%s is frozen while it is in use", host->name);
    host->frozen = frozen;
}

Instance *instance_of(const Service *service) {
    for (Host *host = world.hosts; host < world.hosts + HOSTS; host++)
        LIST_EACH(host, instance, host->instances)
            if (instance->service == service && !instance->failed && !host->killed)
                return instance;
    return NULL;
}

Endpoint *endpoint_of(uint64_t number, Instance **owner) {
    for (Host *host = world.hosts; host < world.hosts + HOSTS; host++)
        LIST_EACH(host, instance, host->instances)
            for (unsigned i = 0; i < INTENTS; i++)
                if (instance->endpoints[i].number == number) {
                    if (owner)
                        *owner = instance;
                    return &instance->endpoints[i];
                }
    return NULL;
}

static Instance *instance_for(Host *host, const CallbackRecord *callback) {
    Service *service = service_named(callback->component);
    Instance *instance = host->instances;

    while (instance && instance->number != callback->incarnation)
        instance = instance->host_next;

    if (callback->kind != CALLBACK_CREATE) {
        require(instance && instance->service == service && !instance->destroyed,
                "%s gets %s outside its life", service->component, callback_kind_name(callback->kind));
        return instance;
    }

    require(!instance && !instance_of(service), "%s is created while it exists", service->component);
    LIST_EACH(host, old, host->instances)
        if (old->service == service) {
            LIST_EACH(host, call, host->calls)
                if (call->instance == old)
                    call->instance = NULL;
            LIST_DROP(host, host->instances, old);
            free(old);
        }
    instance = NEW(Instance);
    *instance = (Instance){.number = callback->incarnation, .service = service};
    LIST_ADD(host, host->instances, instance);
    return instance;
}

static bool is_forgotten(const Endpoint *endpoint) {
    return endpoint->failed || endpoint->number <= world.bus_changed_at;
}

static void check_order(Call *call, const CallbackRecord *callback) {
    Instance *instance = call->instance;
    Endpoint *endpoint = &instance->endpoints[call->intent];
    const char *name = instance->service->component;

    switch (call->kind) {
    case CALLBACK_START:
        start_received(instance, callback);
        break;
    case CALLBACK_BIND:
        require(is_forgotten(endpoint) && call->binding > endpoint->number, "%s gets bind twice", name);
        *endpoint = (Endpoint){.number = call->binding, .told = TOLD_BIND};
        break;
    case CALLBACK_REBIND:
        require(endpoint->number == call->binding && endpoint->told == TOLD_REBIND_WANTED,
                "%s gets a rebind that it did not ask for", name);
        endpoint->told = TOLD_BIND;
        break;
    case CALLBACK_UNBIND:
        require(endpoint->number == call->binding && endpoint->told == TOLD_BIND,
                "%s gets unbind while it is not bound", name);
        endpoint->told = TOLD_UNBIND;
        break;
    case CALLBACK_DESTROY:
        for (endpoint = instance->endpoints; endpoint < instance->endpoints + INTENTS; endpoint++)
            require(!endpoint->number || endpoint->failed || endpoint->told != TOLD_BIND,
                    "%s gets destroy before unbind", name);
        instance->destroyed = true;
        break;
    default:
        break;
    }
}

void on_callback(void *userdata, const CallbackRecord *callback) {
    if (world.deaf)
        return;

    Host *host = host_of(callback->process->record.id);
    uint64_t serial = callback->record.id;

    require(host->linked && !host->killed && !host->frozen, "%s cannot take a callback", host->name);
    require(serial > host->received, "the serials of %s do not rise", host->name);
    host->received = serial;

    if (serial <= host->newest) {
        LIST_EACH(host, call, host->calls)
            if (call->serial == serial && call->kind == callback->kind)
                return;
        run_fail("%s gets a callback again whose answer was recorded", host->name);
    }
    host->newest = serial;

    Instance *instance = instance_for(host, callback);
    Call *call = NEW(Call);
    *call = (Call){.serial = serial,
                   .kind = callback->kind,
                   .instance = instance,
                   .binding = callback->binding,
                   .intent = callback->binding ? callback->intent->identity.data[0] : 0,
                   .start_id = callback->start_id};
    LIST_ADD(host, host->calls, call);
    check_order(call, callback);
}

void on_admit(void *userdata, const ProcessRecord *process, const Admission *admission) {
    if (world.deaf)
        return;

    Endpoint *endpoint = endpoint_of(admission->binding, NULL);
    const Client *client = client_named(admission->client);

    require(host_of(process->record.id)->linked, "a host without a link is told of a client");
    require(endpoint && endpoint->answered, "a host is told of a client before it has answered bind");
    if (!client)
        return;
    endpoint->admitted &= ~(1U << (client - world.clients));
    endpoint->admitted |= (unsigned)admission->attached << (client - world.clients);
}

void on_verify(void *userdata, const IntentBindRecord *binding) {
    if (!world.deaf)
        endpoint_of(binding->number, NULL)->unverified = true;
}

/* What the host learns from its own answer. */
static void returning(Host *host, const Call *call, const Answer *answer) {
    Instance *instance = call->instance;
    Endpoint *endpoint = &instance->endpoints[call->intent];
    bool current = endpoint->number == call->binding;

    if (call->kind == CALLBACK_START)
        instance->returned_id = call->start_id;

    if (call->kind == CALLBACK_DESTROY) {
        LIST_DROP(host, host->instances, instance);
        free(instance);
    } else if (instance->failed) {
        return;
    } else if (call->kind == CALLBACK_CREATE && answer->error) {
        instance->failed = true;
        instance_lost(instance, NULL);
    } else if (call->kind == CALLBACK_START && !answer->error) {
        start_returning(instance, call->start_id, answer->mode);
    } else if (call->kind == CALLBACK_BIND && current) {
        endpoint->answered = true;
        endpoint->failed = answer->error != NULL;
        instance->service->excused |= endpoint->failed;
    } else if (call->kind == CALLBACK_UNBIND && current) {
        endpoint->told = answer->wants_rebind && !answer->error ? TOLD_REBIND_WANTED : TOLD_NOTHING_MORE;
    }
}

static void answer_oldest(Host *host, bool faults) {
    static const char *const paths[] = {"/", "/one", "/one", "/two"};
    static const char *const names[] = {"", ":1.0", "org.example.Name"};
    Call *call = host->calls;
    Answer answer = {.error = faults && one_in(12) ? "it failed" : NULL};

    answer.mode = (StartMode)below(4);
    answer.wants_rebind = one_in(2);
    answer.bus_name = names[below(ELEMENTS(names))];
    answer.path = paths[below(ELEMENTS(paths))];

    if (call->instance && !world.lost)
        returning(host, call, &answer);
    core_answer(world.core, host->id, call->serial, &answer);
    if (!world.lost)
        free(LIST_POP(host, host->calls));
}

static bool verify_one(const Host *host, bool faults) {
    LIST_EACH(host, instance, host->instances)
        for (Endpoint *endpoint = instance->endpoints; endpoint < instance->endpoints + INTENTS; endpoint++)
            if (endpoint->unverified) {
                endpoint->unverified = false;
                endpoint->failed = faults && one_in(12);
                instance->service->excused |= endpoint->failed;
                core_endpoint_verified(world.core, endpoint->number,
                                       endpoint->failed ? "not its name" : NULL);
                return true;
            }
    return false;
}

/* Does the next thing that a live host would. Returns false if there is none. */
bool host_advance(Host *host, bool faults) {
    if (!host->id || (host->frozen && !host->killed))
        return false;

    if (host->killed) {
        host_end(host, &(HostExit){});
    } else if (!host->pid) {
        host->pid = (int32_t)++world.counter;
        core_host_spawned(world.core, host->id, &(HostIdentity){host->pid, HOST_USER, world.now, host->id});
    } else if (!host->linked) {
        host->linked = true;
        core_host_attached(world.core, host->id, host->pid);
    } else if (host->calls && host->calls->serial <= host->received && (world.lost || !one_in(4))) {
        answer_oldest(host, faults);
    } else {
        return verify_one(host, faults) || host->calls;
    }
    return true;
}

void host_detach(Host *host) {
    host->linked = false;
    host->received = 0;
    LIST_EACH(host, instance, host->instances)
        for (unsigned i = 0; i < INTENTS; i++)
            instance->endpoints[i].admitted = 0;
}

void host_forget(Host *host) {
    while (host->calls)
        free(LIST_POP(host, host->calls));
    while (host->instances)
        free(LIST_POP(host, host->instances));
    *host = (Host){};
}

void host_end(Host *host, const HostExit *exit) {
    uint64_t id = host->id;

    LIST_EACH(host, instance, host->instances)
        if (!instance->failed)
            instance_lost(instance, host->killed ? NULL : host->calls);
    client_leave(&world.clients[OUTSIDERS + (host - world.hosts)]);
    host_forget(host);
    core_host_ended(world.core, id, exit);
}
