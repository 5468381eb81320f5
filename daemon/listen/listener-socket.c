/* Opening an address. A socket's folder may be another user's, so no link in it is followed. */

#include <fcntl.h>
#include <sys/stat.h>

#include "common/base/fd.h"
#include "daemon/listen/internal.h"

#define STREAM (SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK)

/* A folder that is also the package's runtime directory must be the package's, or its launch would fail. */
static void make_folder(const Listener *listener) {
    const Package *package = listener->service->package;
    _free_ char *folder = xstrdup(listener->address.local.sun_path);

    *strrchr(folder, '/') = '\0';
    if (mkdir(folder, 0755) == 0 && strncmp(folder, "/run/", strlen("/run/")) == 0 &&
        streq(folder + strlen("/run/"), package->directories[DIRECTORY_RUNTIME]) &&
        lchown(folder, package->account.uid, package->account.gid) < 0)
        log_warning("Cannot give %s to %s: %s", folder, package->account.name, strerror(errno));
}

static void remove_if_stale(const SocketAddress *address) {
    _close_ int probe = socket(AF_UNIX, STREAM, 0);
    struct stat status;

    if (lstat(address->local.sun_path, &status) == 0 && S_ISSOCK(status.st_mode) &&
        connect(probe, &address->any, socket_address_size(address)) < 0 && errno == ECONNREFUSED)
        unlink(address->local.sun_path);
}

/* Anyone may connect, since each peer is then held to the service's access rules. */
static int open_to_all(const char *path) {
    _close_ int file = open(path, O_PATH | O_NOFOLLOW | O_CLOEXEC);
    _free_ char *link = xasprintf("/proc/self/fd/%d", file);
    struct stat status;

    if (file < 0 || fstat(file, &status) < 0)
        return -errno;
    if (!S_ISSOCK(status.st_mode) || status.st_uid != geteuid() || status.st_nlink != 1)
        return -EADDRINUSE;
    return chmod(link, 0666) < 0 ? -errno : 0;
}

int listener_socket_open(const Listener *listener) {
    const SocketAddress *address = &listener->address;
    int family = address->any.sa_family;

    _close_ int fd = socket(family, STREAM, 0);
    if (fd < 0)
        return -errno;

    if (family == AF_UNIX) {
        make_folder(listener);
        remove_if_stale(address);
    } else {
        setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &(int){1}, sizeof(int));
    }
    if (family == AF_INET6)
        setsockopt(fd, IPPROTO_IPV6, IPV6_V6ONLY, &(int){1}, sizeof(int));

    /* The kernel cuts the backlog to net.core.somaxconn. */
    if (bind(fd, &address->any, socket_address_size(address)) < 0 || listen(fd, INT32_MAX) < 0)
        return -errno;
    int r = family == AF_UNIX ? open_to_all(address->local.sun_path) : 0;
    return r < 0 ? r : fd_take(&fd);
}

bool listener_socket_matches(const Listener *listener, int fd) {
    SocketAddress address;
    int listening = 0;

    memset(&address, 0, sizeof(address));
    return getsockopt(fd, SOL_SOCKET, SO_ACCEPTCONN, &listening, &(socklen_t){sizeof(listening)}) == 0 &&
           listening && getsockname(fd, &address.any, &(socklen_t){sizeof(address)}) == 0 &&
           socket_address_equal(&listener->address, &address);
}

/* Only an address of this machine can be bound to. */
static bool is_own_ip(SocketAddress address) {
    _close_ int fd = socket(address.any.sa_family, STREAM, 0);

    *(address.any.sa_family == AF_INET ? &address.ipv4.sin_port : &address.ipv6.sin6_port) = 0;
    return bind(fd, &address.any, socket_address_size(&address)) == 0;
}

static const Listener *next_hop(const Listener *listener) {
    SocketAddress to;

    if (!socket_address_parse(listener->info->to, &to))
        return NULL;
    LIST_EACH(all, other, listener->owner->listeners)
        if (socket_address_equal(&other->address, &to) ||
            (socket_address_is_wildcard(&other->address) &&
             other->address.any.sa_family == to.any.sa_family &&
             socket_address_port(&other->address) == socket_address_port(&to) && is_own_ip(to)))
            return other;
    return NULL;
}

bool listener_loops(const Listener *listener) {
    const Listener *hop = listener;

    /* A loop has no more hops than there are listeners. */
    for (const Listener *step = listener->owner->listeners; step && hop; step = step->all_next)
        if ((hop = next_hop(hop)) == listener)
            return true;
    return false;
}
