/* Holds the peer of a Unix listener to the rules that a caller on the bus would meet. */

#include "common/base/procfs.h"
#include "daemon/bus/peer.h"
#include "daemon/listen/internal.h"

#define DENIALS_LOG_INTERVAL (10 * USEC_PER_SEC)

static void answer(Relay *relay, bool allowed) {
    if (!allowed && clock_now() >= relay->quiet_until) {
        relay->quiet_until = clock_now() + DENIALS_LOG_INTERVAL;
        log_about(LOG_NOTICE, &(LogSubject){.component = relay->component},
                  "Closed a connection to %s, because user %u may not use %s", relay->address_text,
                  relay->question_uid, relay->component);
    }
    relay_tell(relay, allowed ? RELAY_ALLOW : RELAY_DENY, relay->question_serial, -1);
}

static int on_verdict(sd_bus_message *reply, void *userdata, sd_bus_error *error) {
    Relay *relay = userdata;

    relay->question = sd_bus_slot_unref(relay->question);
    answer(relay, polkit_grants(reply));
    return 1;
}

/* Nobody is prompted, since a stock client would not expect to wait for that. */
static bool ask_polkit(Relay *relay, const struct ucred *peer, const char *action) {
    const Bus *bus = relay->owner->manager->bus;
    ProcStat stat;

    return bus->joined && proc_stat(peer->pid, &stat) == 0 &&
           sd_bus_call_method_async(bus->connection, &relay->question, POLKIT_CHECK, on_verdict, relay,
                                    "(sa{sv})sa{ss}us", "unix-process", 3, "pid", "u", (uint32_t)peer->pid,
                                    "start-time", "t", stat.start_time, "uid", "i", (int32_t)peer->uid,
                                    action, 0, 0, "") >= 0;
}

/* The primary group comes last. */
static gid_t *peer_groups(int fd, gid_t primary, size_t *ret_count) {
    socklen_t size = 0;

    getsockopt(fd, SOL_SOCKET, SO_PEERGROUPS, NULL, &size);
    gid_t *groups = xcalloc(size / sizeof(gid_t) + 1, sizeof(gid_t));
    if (getsockopt(fd, SOL_SOCKET, SO_PEERGROUPS, groups, &size) < 0)
        size = 0;
    groups[size / sizeof(gid_t)] = primary;
    *ret_count = size / sizeof(gid_t) + 1;
    return groups;
}

void relay_check_peer(Relay *relay, uint32_t serial, int fd) {
    Manager *manager = relay->owner->manager;
    const ServiceInfo *service = registry_service(manager->registry, relay->component);
    struct ucred credentials = {.uid = (uid_t)-1};
    Peer peer = {.bus = manager->bus};

    bool known =
        getsockopt(fd, SOL_SOCKET, SO_PEERCRED, &credentials, &(socklen_t){sizeof(credentials)}) == 0;
    relay->question = sd_bus_slot_unref(relay->question);
    relay->question_serial = serial;
    relay->question_uid = credentials.uid;
    if (!known || !service || launcher_uid_is_isolated(manager->launcher, credentials.uid)) {
        answer(relay, false);
        return;
    }

    _free_ gid_t *groups = peer_groups(fd, credentials.gid, &peer.n_groups);
    peer.groups = groups;
    peer.uid = credentials.uid;
    peer.pid = credentials.pid;

    Caller caller = peer_caller(&peer);
    Access access = access_decide(manager->registry, service, &caller);
    if (access != ACCESS_ASK_POLKIT ||
        !ask_polkit(relay, &credentials, registry_permission(manager->registry, service->permission)->polkit))
        answer(relay, access == ACCESS_GRANTED);
}
