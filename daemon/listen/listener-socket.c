/* Opening an address, and finding where it leads. */

#include "common/base/fd.h"
#include "daemon/listen/internal.h"

static int bind_ip(const SocketAddress *address, int fd) {
    setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &(int){1}, sizeof(int));
    if (address->any.sa_family == AF_INET6)
        setsockopt(fd, IPPROTO_IPV6, IPV6_V6ONLY, &(int){1}, sizeof(int));
    return bind(fd, &address->any, socket_address_size(address)) < 0 ? -errno : 0;
}

int listener_socket_open(Listener *listener) {
    int family = listener->address.any.sa_family;

    _close_ int fd = socket(family, STREAM, 0);
    if (fd < 0)
        return -errno;

    int r = family == AF_UNIX ? listener_file_bind(listener, fd) : bind_ip(&listener->address, fd);
    if (r < 0)
        return r;

    /* The kernel cuts the backlog to net.core.somaxconn. */
    return listen(fd, INT32_MAX) < 0 ? -errno : fd_take(&fd);
}

bool listener_socket_matches(const Listener *listener, int fd, FileId file) {
    SocketAddress address;
    int listening = 0;

    memset(&address, 0, sizeof(address));
    if (getsockopt(fd, SOL_SOCKET, SO_ACCEPTCONN, &listening, &(socklen_t){sizeof(listening)}) < 0 ||
        !listening || getsockname(fd, &address.any, &(socklen_t){sizeof(address)}) < 0)
        return false;
    if (listener->address.any.sa_family == AF_UNIX)
        return address.any.sa_family == AF_UNIX && listener_file_is(listener, file);
    return socket_address_equal(&listener->address, &address);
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
