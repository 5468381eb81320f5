#include "daemon/bus/host-socket.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#include "daemon/bus/errors.h"
#include "daemon/bus/host-manager.h"
#include "daemon/log.h"

#define SOCKET_NAME "host.socket"

/* Peers that have not attached: for each known host, and for each user's other processes. */
#define UNATTACHED_PER_HOST 4
#define UNATTACHED_PER_USER 32
/* For all users that have no host, since one person may own many uids. */
#define UNATTACHED_STRANGERS 256
#define UNATTACHED_BYTES_MAX (256 << 10)
#define MESSAGE_BYTES_MAX (8 << 20)

/* Messages that wait to be written, beyond the one that each hold on an intent may need. */
#define BACKLOG_MAX 16384

/* Steps of sd-bus before other sources get a turn, and before a dead host's link is given up on. */
#define STEPS_PER_TURN 32
#define STEPS_TO_DRAIN 4096

/* Without a descriptor to spare the listener stays readable, and must not take all the time. */
#define ACCEPTS_INTERVAL (100 * USEC_PER_MSEC)
#define ACCEPTS_BURST 2000

/* Linux 6.16, and so newer than most headers. */
#if !defined(SO_PASSRIGHTS) && !defined(__sparc__) && !defined(__hppa__)
#define SO_PASSRIGHTS 83
#endif

struct HostSocket {
    Manager *manager;
    char *address;
    sd_id128_t id;
    sd_event_source *listener;
    HostLink *links; /* by process */
    HostLink *unattached;
};

static void link_free(HostLink *link) {
    if (link->process)
        HASH_DELETE(hh, link->socket->links, link);
    LIST_DROP(unattached, link->socket->unattached, link);
    sd_event_source_disable_unref(link->io);
    sd_event_source_disable_unref(link->deadline);
    sd_bus_close_unref(link->bus);
    if (link->sink >= 0)
        close(link->sink);
    for (Pending *pending; (pending = LIST_POP(link, link->pending)); free(pending))
        sd_bus_message_unref(pending->reply);
    free(link);
}

static void link_close(HostLink *link) {
    if (link->process)
        core_host_detached(link->manager->core, link->process);
    link_free(link);
}

static HostLink *link_of(const HostSocket *socket, uint64_t process) {
    HostLink *link;

    HASH_FIND(hh, socket->links, &process, sizeof(process), link);
    return link;
}

/*
 * Once a write has failed, sd-bus reads no more, and the last answers of a host that has died would be lost.
 * So before anything is written, what such a host left is moved to a socket on which writes succeed.
 */
static void link_prepare_write(HostLink *link) {
    struct pollfd peer = {.fd = sd_event_source_get_io_fd(link->io)};
    char data[4096];
    int ends[2];

    if (!link->process || link->broken || link->sink >= 0 || poll(&peer, 1, 0) <= 0 ||
        socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0, ends) < 0)
        return;

    link->sink = ends[1];
    for (ssize_t size; (size = read(peer.fd, data, sizeof(data))) > 0;)
        if (write(link->sink, data, (size_t)size) != size)
            break;
    shutdown(link->sink, SHUT_WR);

    sd_event_source_set_enabled(link->io, SD_EVENT_OFF);
    dup3(ends[0], peer.fd, O_CLOEXEC);
    close(ends[0]);
    sd_event_source_set_enabled(link->io, SD_EVENT_ON);
}

HostLink *host_link_find(const HostSocket *socket, uint64_t process) {
    HostLink *link = link_of(socket, process);

    if (!link || link->broken)
        return NULL;
    link_prepare_write(link);
    return link;
}

bool host_socket_has_listed(const HostSocket *socket, uint64_t process) {
    const HostLink *link = link_of(socket, process);

    return link && link->clients_listed;
}

void host_link_sent(HostLink *link, int result) {
    uint64_t backlog = 0, timeout = UINT64_MAX;

    sd_bus_get_n_queued_write(link->bus, &backlog);
    if (result < 0 || backlog > BACKLOG_MAX + HASH_COUNT(link->manager->core->apps)) {
        /* That wakes the loop, which closes the link. */
        shutdown(sd_event_source_get_io_fd(link->io), SHUT_RDWR);
        link->broken = true;
        return;
    }

    /* A timeout of 0 means messages that sd-bus has read already. Being writable brings the loop back for
     * them. */
    sd_bus_get_timeout(link->bus, &timeout);
    int events = sd_bus_get_events(link->bus);
    sd_event_source_set_io_events(
        link->io, EPOLLIN | (events < 0 || (events & EPOLLOUT) || timeout == 0 ? EPOLLOUT : 0));
}

/*
 * sd-bus has no limit that could be set, and does not say how much it has read. But the kernel lowers a
 * socket's peek offset by each byte that is read, down to 0, and sd-bus never peeks.
 */
static int allow_bytes(HostLink *link, int bytes) {
    int fd = sd_event_source_get_io_fd(link->io);

    return setsockopt(fd, SOL_SOCKET, SO_PEEK_OFF, &bytes, sizeof(bytes)) < 0 ? -errno : 0;
}

/* A host's allowance is for each message; before it attaches, for all of them. */
static bool within_bytes(HostLink *link) {
    socklen_t size = sizeof(int);
    int left = -1;

    getsockopt(sd_event_source_get_io_fd(link->io), SOL_SOCKET, SO_PEEK_OFF, &left, &size);
    return left != 0 && (!link->process || !link->heard || allow_bytes(link, MESSAGE_BYTES_MAX) >= 0);
}

/* Returns false if that closed the link. */
static bool link_pump(HostLink *link, unsigned steps) {
    uint64_t queued = 0;
    int r = 1;

    if (sd_bus_get_n_queued_write(link->bus, &queued) >= 0 && queued > 0)
        link_prepare_write(link);
    for (; r > 0 && steps > 0 && sd_bus_is_open(link->bus) > 0; steps--) {
        link->heard = false;
        r = sd_bus_process(link->bus, NULL);
        if (r >= 0 && !within_bytes(link))
            r = -EMSGSIZE;
    }

    if (r < 0 || link->broken || sd_bus_is_open(link->bus) <= 0) {
        link_close(link);
        return false;
    }
    host_link_sent(link, 0);
    return true;
}

static int on_io(sd_event_source *source, int fd, uint32_t events, void *userdata) {
    link_pump(userdata, STEPS_PER_TURN);
    return 0;
}

static int on_deadline(sd_event_source *source, uint64_t time, void *userdata) {
    link_close(userdata);
    return 0;
}

static int on_message(sd_bus_message *message, void *userdata, sd_bus_error *error) {
    HostLink *link = userdata;

    link->heard = true;
    if (!sd_bus_message_is_method_call(message, NULL, NULL))
        return 0;
    link_prepare_write(link);
    return error_if_names_are_long(error, message);
}

void host_socket_poll(HostSocket *socket) {
    LIST_EACH(unattached, link, socket->unattached)
        link_pump(link, STEPS_PER_TURN);
    TABLE_EACH(link, socket->links)
        link_pump(link, STEPS_PER_TURN);
}

void host_socket_drain(HostSocket *socket, uint64_t process) {
    HostLink *link = link_of(socket, process);

    if (link && link_pump(link, STEPS_TO_DRAIN))
        link_close(link);
}

bool host_link_attach(HostLink *link, uint64_t process) {
    HostLink *old = link_of(link->socket, process);

    /* The host may have closed the old one a moment ago. */
    if (old && link_pump(old, STEPS_TO_DRAIN))
        return false;

    LIST_DROP(unattached, link->socket->unattached, link);
    link->deadline = sd_event_source_disable_unref(link->deadline);
    link->process = process;
    HASH_ADD(hh, link->socket->links, process, sizeof(process), link);
    return true;
}

static bool user_has_host(const Core *core, uid_t uid) {
    LIST_EACH(all, process, core->processes)
        if (process->identity.pid != 0 && process->identity.uid == uid)
            return true;
    return false;
}

/* A host's own process, or one that is waiting to be. */
static bool is_launched(const HostSocket *socket, pid_t pid, uid_t uid) {
    const Manager *manager = socket->manager;

    return core_find_host(manager->core, pid, uid) || launcher_is_primed_spare(manager->launcher, pid, uid);
}

/* A host's own process is counted apart, so that nobody of its user can keep it from attaching. */
static bool has_room(const HostSocket *socket, const struct ucred *peer) {
    const Core *core = socket->manager->core;
    bool is_host = is_launched(socket, peer->pid, peer->uid);
    size_t count = 0, all = 0;

    LIST_EACH(unattached, link, socket->unattached) {
        all++;
        if (is_host ? link->pid == peer->pid
                    : link->uid == peer->uid && !is_launched(socket, link->pid, link->uid))
            count++;
    }
    if (is_host)
        return count < UNATTACHED_PER_HOST;
    if (all >= UNATTACHED_STRANGERS && !user_has_host(core, peer->uid))
        return false;

    /* Hosts that a wrapper has forked look like strangers until they attach. */
    size_t room = UNATTACHED_PER_USER;
    LIST_EACH(all, process, core->processes)
        room += !process->linked && process->identity.uid == peer->uid;
    return count < room;
}

/* Nothing that a host says carries a descriptor, and sd-bus would keep any number of them for half a message.
 */
static bool may_pass_descriptors(const HostSocket *socket, const struct ucred *peer, int fd) {
#ifdef SO_PASSRIGHTS
    setsockopt(fd, SOL_SOCKET, SO_PASSRIGHTS, &(int){0}, sizeof(int));
#endif
    return is_launched(socket, peer->pid, peer->uid) || user_has_host(socket->manager->core, peer->uid);
}

/* Takes over fd. */
static int link_new(HostSocket *socket, int fd, const struct ucred *peer) {
    Manager *manager = socket->manager;
    HostLink *link = NEW(HostLink);

    *link = (HostLink){.socket = socket, .manager = manager, .pid = peer->pid, .uid = peer->uid, .sink = -1};
    LIST_ADD(unattached, socket->unattached, link);

    int r = sd_bus_new(&link->bus);
    if (r >= 0)
        r = sd_bus_set_fd(link->bus, fd, fd);
    if (r < 0)
        close(fd);
    if (r >= 0)
        r = sd_bus_set_server(link->bus, true, socket->id);
    if (r >= 0)
        r = sd_bus_negotiate_fds(link->bus, may_pass_descriptors(socket, peer, fd));
    if (r >= 0)
        r = sd_bus_add_filter(link->bus, NULL, on_message, link);
    if (r >= 0)
        r = host_manager_add(link);
    if (r >= 0)
        r = sd_event_add_io(manager->event, &link->io, fd, EPOLLIN, on_io, link);
    if (r >= 0 && !launcher_is_primed_spare(manager->launcher, peer->pid, peer->uid))
        r = sd_event_add_time_relative(manager->event, &link->deadline, CLOCK_MONOTONIC,
                                       manager->config->core.attach_timeout, 0, on_deadline, link);
    if (r >= 0)
        r = allow_bytes(link, UNATTACHED_BYTES_MAX);
    if (r >= 0)
        r = sd_bus_start(link->bus);
    if (r < 0) {
        link_free(link);
        return r;
    }
    link_pump(link, STEPS_PER_TURN);
    return 0;
}

static int on_connection(sd_event_source *source, int listener, uint32_t events, void *userdata) {
    HostSocket *socket = userdata;
    struct ucred peer;
    socklen_t size = sizeof(peer);

    int fd = accept4(listener, NULL, NULL, SOCK_CLOEXEC | SOCK_NONBLOCK);
    if (fd < 0)
        return 0;

    if (getsockopt(fd, SOL_SOCKET, SO_PEERCRED, &peer, &size) < 0 || !has_room(socket, &peer)) {
        close(fd);
        return 0;
    }

    int r = link_new(socket, fd, &peer);
    if (r < 0)
        log_debug("Cannot serve process %d on the hosts' socket: %s", peer.pid, strerror(-r));
    return 0;
}

static char *make_address(const char *path) {
    Buffer address = {};

    buffer_put(&address, "unix:path=", strlen("unix:path="));
    for (const char *at = path; *at; at++) {
        bool plain = strchr("ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_/.", *at);
        _free_ char *text = plain ? xasprintf("%c", *at) : xasprintf("%%%02x", (unsigned char)*at);
        buffer_put(&address, text, strlen(text));
    }
    buffer_put(&address, "", 1);
    return (char *)address.data;
}

static int listen_on(const char *path) {
    struct sockaddr_un address = {.sun_family = AF_UNIX};

    if (strlen(path) >= sizeof(address.sun_path))
        return -ENAMETOOLONG;
    memcpy(address.sun_path, path, strlen(path));

    int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
    if (fd < 0)
        return -errno;

    /* The lock on the directory shows that an old socket is nobody's. */
    unlink(path);
    if (bind(fd, (struct sockaddr *)&address, sizeof(address)) < 0 || chmod(path, 0666) < 0 ||
        listen(fd, SOMAXCONN) < 0) {
        int r = -errno;
        close(fd);
        return r;
    }
    return fd;
}

int host_socket_new(Manager *manager, HostSocket **ret) {
    _free_ char *path = xasprintf("%s/" SOCKET_NAME, manager->options->runtime_dir);
    HostSocket *socket = NEW(HostSocket);

    socket->manager = manager;
    socket->address = make_address(path);

    int r = sd_id128_randomize(&socket->id);
    int fd = r < 0 ? r : listen_on(path);
    r = fd < 0 ? fd : sd_event_add_io(manager->event, &socket->listener, fd, EPOLLIN, on_connection, socket);
    if (r < 0) {
        log_error("Cannot listen on %s: %s", path, strerror(-r));
        if (fd >= 0)
            close(fd);
        host_socket_free(socket);
        return r;
    }
    sd_event_source_set_io_fd_own(socket->listener, true);
    sd_event_source_set_ratelimit(socket->listener, ACCEPTS_INTERVAL, ACCEPTS_BURST);
    *ret = socket;
    return 0;
}

HostSocket *host_socket_free(HostSocket *socket) {
    if (!socket)
        return NULL;

    /* First, so that no host comes back to this daemon. */
    sd_event_source_disable_unref(socket->listener);
    TABLE_EACH(link, socket->links)
        link_free(link);
    LIST_EACH(unattached, link, socket->unattached)
        link_free(link);
    free(socket->address);
    free(socket);
    return NULL;
}

const char *host_socket_address(const HostSocket *socket) {
    return socket->address;
}
