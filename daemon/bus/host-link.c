/* One host's connection to the private socket: reading it in turns, and bounding what it can cost. */

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <unistd.h>

#include "daemon/bus/errors.h"
#include "daemon/bus/host-manager.h"

#define UNATTACHED_BYTES_MAX (256 << 10)
#define MESSAGE_BYTES_MAX (8 << 20)

/* Messages that wait to be written, beyond the one that each hold on an intent may need. */
#define BACKLOG_MAX 16384

/* Steps of sd-bus before other sources get a turn, and before a dead host's link is given up on. */
#define STEPS_PER_TURN 32
#define STEPS_TO_DRAIN 4096

void host_link_free(HostLink *link) {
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
    host_link_free(link);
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

    /* qemu-user does not pass this option on to the kernel, so under that emulator there is no limit. */
    return setsockopt(fd, SOL_SOCKET, SO_PEEK_OFF, &bytes, sizeof(bytes)) < 0 && errno != ENOPROTOOPT ? -errno
                                                                                                      : 0;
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

int host_link_new(HostSocket *socket, int fd, const struct ucred *peer, bool descriptors) {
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
        r = sd_bus_negotiate_fds(link->bus, descriptors);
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
        host_link_free(link);
        return r;
    }
    link_pump(link, STEPS_PER_TURN);
    return 0;
}
