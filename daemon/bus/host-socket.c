#include "daemon/bus/host-socket.h"

#include <errno.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#include "daemon/log.h"

#define SOCKET_NAME "host.socket"

/* Peers that have not attached: for each known host, and for each user's other processes. */
#define UNATTACHED_PER_HOST 4
#define UNATTACHED_PER_USER 32
/* For all users that have no host, since one person may own many uids. */
#define UNATTACHED_STRANGERS 256

/* Without a descriptor to spare the listener stays readable, and must not take all the time. */
#define ACCEPTS_INTERVAL (100 * USEC_PER_MSEC)
#define ACCEPTS_BURST 2000

/* Linux 6.16, and so newer than most headers. */
#if !defined(SO_PASSRIGHTS) && !defined(__sparc__) && !defined(__hppa__)
#define SO_PASSRIGHTS 83
#endif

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

    int r = host_link_new(socket, fd, &peer, may_pass_descriptors(socket, &peer, fd));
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
        host_link_free(link);
    LIST_EACH(unattached, link, socket->unattached)
        host_link_free(link);
    free(socket->address);
    free(socket);
    return NULL;
}

const char *host_socket_address(const HostSocket *socket) {
    return socket->address;
}

pid_t host_socket_main_pid(const HostSocket *socket, uint64_t process) {
    const HostLink *link = host_link_find(socket, process);

    return link ? link->main_pid : 0;
}
