/*
 * The relays' processes. The launcher runs each as it would an isolated host of the exec runtime, so a relay
 * has a cgroup, a throwaway uid and a place in the log, and outlives the daemon.
 */

#include <fcntl.h>
#include <inttypes.h>
#include <signal.h>
#include <stdio.h>
#include <sys/stat.h>

#include "common/base/procfs.h"
#include "daemon/listen/internal.h"

/* The core never counts this far, so the launcher can tell relays from hosts. */
#define FIRST_ID (UINT64_C(1) << 63)
#define HAND_BACK_TIMEOUT (10 * USEC_PER_SEC)
#define RECORD_MAX 1024

bool client_is_relay(const char *name) {
    return strncmp(name, RELAY_CLIENT_PREFIX, strlen(RELAY_CLIENT_PREFIX)) == 0;
}

Relay *relay_of_client(const Listeners *listeners, const char *name) {
    LIST_EACH(all, relay, listeners->relays)
        if (streq(relay->client, name))
            return relay;
    return NULL;
}

static Relay *relay_of_id(const Listeners *listeners, uint64_t id) {
    LIST_EACH(all, relay, listeners->relays)
        if (relay->id == id)
            return relay;
    return NULL;
}

static Relay *relay_new(Listeners *listeners, const char *component, const char *address) {
    Relay *relay = NEW(Relay);

    relay->owner = listeners;
    relay->id = FIRST_ID + ++listeners->last_id;
    relay->component = xstrdup(component);
    relay->address_text = xstrdup(address);
    socket_address_parse(address, &relay->address);
    LIST_ADD(all, listeners->relays, relay);
    return relay;
}

static void remove_record(const Relay *relay) {
    if (relay->client)
        unlinkat(relay->owner->records, relay->client, 0);
}

void relay_free(Relay *relay) {
    if (relay->owner->manager->core->stopping)
        remove_record(relay);
    LIST_DROP(all, relay->owner->relays, relay);
    source_clear(&relay->link);
    source_clear(&relay->overdue);
    sd_bus_slot_unref(relay->question);
    free(relay->component);
    free(relay->address_text);
    free(relay->client);
    free(relay);
}

Relay *relay_launch(const Listener *listener) {
    Manager *manager = listener->owner->manager;
    const ServiceInfo *service = listener->service;
    const ListenInfo *info = listener->info;
    Relay *relay = relay_new(listener->owner, service->spec.component, info->address);
    Package *package = NEW(Package);
    Strings command = {};

    relay->file = listener->file;
    xstrings_addf(&command, "%s/" RELAY_NAME, manager->options->pkglibdir);
    xstrings_addf(&command, "%s/" RELAY_SOCKET, manager->options->runtime_dir);
    xstrings_add(&command, info->address);
    xstrings_add(&command, info->to);
    xstrings_addf(&command, "%" PRIu32, info->max_connections);
    xstrings_addf(&command, "%" PRIu64, service->spec.timeout);
    xstrings_addf(&command, "%" PRIu32, info->proxy_protocol);
    *package = (Package){
        .refs = 1,
        .name = xstrdup(service->spec.package),
        .directory = xstrdup("/"),
        .account = {.uid = geteuid(), .gid = getegid()},
        .runtime = RUNTIME_EXEC,
        .command = command.items,
        .confinement.no_new_privileges = true,
    };

    /* With the package's group, the service's own socket need not be open to everybody. */
    if (info->to[0] == '/' && service->package->account.gid != 0) {
        package->account.groups = NEW(gid_t);
        package->account.groups[package->account.n_groups++] = service->package->account.gid;
    }

    launcher_launch(manager->launcher,
                    &(LaunchRequest){.id = relay->id,
                                     .package = package,
                                     .process = RELAY_NAME,
                                     .token = "",
                                     .isolated = manager->options->system && geteuid() == 0,
                                     .relay = true});
    package_unref(package);
    return relay;
}

static int open_records(Listeners *listeners) {
    listeners->records = openat(listeners->manager->runtime_dir, RELAY_RECORDS,
                                O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC);
    return listeners->records < 0 ? -errno : 0;
}

static int write_record(const Relay *relay) {
    Listeners *listeners = relay->owner;
    const HostIdentity *identity = &relay->identity;

    if (listeners->records < 0) {
        mkdirat(listeners->manager->runtime_dir, RELAY_RECORDS, 0700);
        if (open_records(listeners) < 0)
            return -errno;
    }

    _close_ int fd =
        openat(listeners->records, relay->client, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0600);
    if (fd < 0 ||
        dprintf(fd, "%s\n%s\npid %" PRId32 "\nuid %" PRIu32 "\nstart_time %" PRIu64 "\nfamily %" PRIu64 "\n",
                relay->component, relay->address_text, identity->pid, identity->uid, identity->start_time,
                identity->family_id) < 0 ||
        dprintf(fd, "device %" PRIu64 "\ninode %" PRIu64 "\n", relay->file.device, relay->file.inode) < 0)
        return -errno;
    return 0;
}

bool listeners_spawned(Listeners *listeners, uint64_t id, const HostIdentity *identity) {
    Relay *relay = relay_of_id(listeners, id);

    if (!relay)
        return false;

    relay->identity = *identity;
    relay->spawned_at = clock_now();
    relay->client = xasprintf(RELAY_CLIENT_PREFIX "%" PRIu64, identity->family_id);
    int r = write_record(relay);
    if (r < 0)
        log_warning("Cannot record the relay of %s, so it will not outlive this daemon: %s",
                    relay->address_text, strerror(-r));
    return true;
}

static void log_end(const Relay *relay, const HostExit *exit) {
    _free_ char *how = exit->failure              ? xstrdup(exit->failure)
                       : exit->code == CLD_EXITED ? xasprintf("it exited with status %d", exit->status)
                       : exit->code != 0          ? xasprintf("it was killed by signal %d", exit->status)
                                                  : xstrdup("the cause is unknown");

    log_about(LOG_WARNING, &(LogSubject){.component = relay->component},
              "The relay of %s has ended, and will be replaced: %s", relay->address_text, how);
}

bool listeners_ended(Listeners *listeners, uint64_t id, const HostExit *exit) {
    Relay *relay = relay_of_id(listeners, id);

    if (!relay)
        return false;

    Listener *listener = listener_find(listeners, &relay->address);
    bool was_awaited = relay->overdue;
    if (listener && listener->relay == relay) {
        log_end(relay, exit);
        listener_lost_relay(listener, !relay->listening || clock_now() - relay->spawned_at < USEC_PER_SEC);
    }
    if (relay->client)
        core_client_gone(manager_core(listeners->manager), relay->client);
    remove_record(relay);
    relay_free(relay);

    if (listener && was_awaited)
        listener_advance(listener);
    manager_flush(listeners->manager);
    return true;
}

static int on_overdue(sd_event_source *source, uint64_t now, void *userdata) {
    Relay *relay = userdata;

    log_warning("The relay of %s does not answer, so it is killed", relay->address_text);
    launcher_kill(relay->owner->manager->launcher, relay->id);
    return 0;
}

static void adopt(Listeners *listeners, const char *name) {
    Manager *manager = listeners->manager;
    char record[RECORD_MAX], *rest = record;

    file_read(listeners->records, name, record, sizeof(record));
    const char *component = strsep(&rest, "\n"), *address = strsep(&rest, "\n");
    if (!rest || keyed_number(rest, "family") == 0) {
        unlinkat(listeners->records, name, 0);
        return;
    }

    Relay *relay = relay_new(listeners, component, address);
    _free_ char *package = text_clip(component, strcspn(component, "/"));
    relay->client = xstrdup(name);
    relay->identity = (HostIdentity){keyed_number(rest, "pid"), keyed_number(rest, "uid"),
                                     keyed_number(rest, "start_time"), keyed_number(rest, "family")};
    relay->file = (FileId){keyed_number(rest, "device"), keyed_number(rest, "inode")};

    const ClientRecord *client = core_find_client(manager->core, name);
    relay->inherited = client && client->connections;
    launcher_adopt(manager->launcher, relay->id, package, RELAY_NAME, &relay->identity);
    timer_start(manager->event, &relay->overdue, HAND_BACK_TIMEOUT, on_overdue, relay);
}

void relays_adopt(Listeners *listeners) {
    Core *core = manager_core(listeners->manager);
    _cleanup_(directory_close) DIR *listing =
        open_records(listeners) < 0 ? NULL : directory_open(listeners->records, ".");

    for (struct dirent *entry; listing && (entry = readdir(listing));)
        if (client_is_relay(entry->d_name))
            adopt(listeners, entry->d_name);
    if (listeners->relays)
        relay_socket_open(listeners);

    TABLE_EACH(client, core->clients)
        if (client_is_relay(client->name) && !relay_of_client(listeners, client->name))
            core_client_gone(core, client->name);
}
