#include "daemon/bus/peer.h"

#include <errno.h>
#include <unistd.h>

#include "common/base/bus-dict.h"
#include "common/protocol/names.h"
#include "daemon/bus/jobs.h"
#include "daemon/bus/operator/operator.h"

static Peer *peer_find(const Bus *bus, const char *name) {
    Peer *peer = NULL;

    if (name)
        HASH_FIND_STR(bus->peers, name, peer);
    return peer;
}

Peer *peer_of(const Bus *bus, sd_bus_message *call) {
    return peer_find(bus, sd_bus_message_get_sender(call));
}

bool peer_is_known_as(const Bus *bus, const char *name, uid_t uid) {
    const Peer *peer = peer_find(bus, name);

    return peer && peer->known && peer->uid == uid;
}

static void peer_free(Peer *peer) {
    while (peer->held)
        peer_drop_first(peer);
    job_watches_drop(peer);
    backlog_forget(peer);
    HASH_DELETE(hh, peer->bus->peers, peer);
    sd_bus_slot_unref(peer->question);
    sd_bus_message_unref(peer->unasked);
    sd_bus_message_unref(peer->judged);
    free(peer->action);
    free(peer->groups);
    free(peer->name);
    free(peer);
}

void peers_free(Bus *bus) {
    TABLE_EACH(peer, bus->peers)
        peer_free(peer);
}

bool peers_are_waiting(const Bus *bus) {
    TABLE_EACH(peer, bus->peers)
        if (!peer->known || peer->released || (peer->backlog.throttled && peer->backlog.probe))
            return true;
    return false;
}

static int read_credential(sd_bus_message *reply, const char *key, void *userdata) {
    Peer *peer = userdata;
    const void *groups;
    size_t size;

    if (streq(key, "UnixUserID"))
        return sd_bus_message_read(reply, "v", "u", &peer->uid);
    if (streq(key, "ProcessID"))
        return sd_bus_message_read(reply, "v", "u", &peer->pid);
    if (!streq(key, "UnixGroupIDs"))
        return sd_bus_message_skip(reply, "v");

    int r = sd_bus_message_enter_container(reply, 'v', "au");
    if (r >= 0)
        r = sd_bus_message_read_array(reply, 'u', &groups, &size);
    if (r < 0)
        return r;
    peer->n_groups = size / sizeof(gid_t);
    peer->groups = memcpy(xreallocarray(peer->groups, size, 1), groups, size);
    return sd_bus_message_exit_container(reply);
}

static int on_credentials(sd_bus_message *reply, void *userdata, sd_bus_error *error) {
    Peer *peer = userdata;

    peer->question = sd_bus_slot_unref(peer->question);
    int r = sd_bus_message_is_method_error(reply, NULL) ? -EACCES : dict_read(reply, read_credential, peer);
    if (r < 0 || peer->uid == (uid_t)-1) {
        LIST_EACH(peer, call, peer->held)
            sd_bus_reply_method_errorf(call->message, SD_BUS_ERROR_ACCESS_DENIED,
                                       "The bus cannot say who is calling");
        peer_free(peer);
        return 1;
    }
    peer->known = true;
    peer_release_next(peer);
    return 1;
}

int peer_ensure(Bus *bus, const char *name, Peer **ret) {
    if ((*ret = peer_find(bus, name)))
        return 0;

    Peer *peer = NEW(Peer);
    peer->bus = bus;
    peer->name = xstrdup(name);
    peer->uid = (uid_t)-1;
    HASH_ADD_KEYPTR(hh, bus->peers, peer->name, strlen(peer->name), peer);

    int r = sd_bus_call_method_async(bus->connection, &peer->question, DRIVER, "GetConnectionCredentials",
                                     on_credentials, peer, "s", name);
    if (r < 0) {
        peer_free(peer);
        return r;
    }
    *ret = peer;
    return 0;
}

void peer_departed(Bus *bus, const char *name, sd_bus_message *signal) {
    Peer *peer = peer_find(bus, name);

    /* Its last calls come first. */
    if (peer) {
        bool held_others_up = peer->backlog.behind || peer->backlog.probe;

        backlog_forget(peer);
        if (held_others_up)
            backlog_resume_user(bus, peer->uid);
        peer_unthrottle(peer);
    }
    if (peer && peer->released && sd_bus_enqueue_for_read(bus->connection, signal) >= 0)
        return;
    if (peer) {
        uid_t uid = peer->uid;
        bool was_asking = peer->known && peer->question;

        peer_free(peer);
        if (was_asking)
            polkit_ask_in_turn(bus, uid);
    }
    operator_on_departure(bus->op, name);

    if (core_find_client(bus->manager->core, name)) {
        core_client_gone(manager_core(bus->manager), name);
        manager_flush(bus->manager);
    }
}

Requester peer_requester(const Peer *peer) {
    return (Requester){.name = peer->name, .uid = peer->uid, .pid = peer->pid};
}

bool peer_is_administrator(const Peer *peer) {
    return peer->uid == 0 || peer->uid == geteuid();
}

Caller peer_caller(const Peer *peer) {
    const Manager *manager = peer->bus->manager;
    const ProcessRecord *host = core_find_host(manager->core, peer->pid, peer->uid);

    return (Caller){
        .uid = peer->uid,
        .groups = peer->groups,
        .n_groups = peer->n_groups,
        .administrator = peer_is_administrator(peer),
        .isolated = host && host->isolated,
        .host = host ? registry_package(manager->registry, host->package) : NULL,
    };
}
