/* The PROXY protocol, as HAProxy's proxy-protocol.txt gives it. A Unix socket's peer has no address to tell.
 */

#include <arpa/inet.h>
#include <stdio.h>

#include "host/relay/relay.h"

#define HEADER_MAX 108
#define V2_SIGNATURE "\r\n\r\n\0\r\nQUIT\n"
#define V2_PROXY 0x21
#define V2_TCP4 0x11
#define V2_TCP6 0x21

static const void *ip_of(const SocketAddress *address) {
    return address->any.sa_family == AF_INET ? (const void *)&address->ipv4.sin_addr
                                             : &address->ipv6.sin6_addr;
}

static size_t format_v1(char *header, const SocketAddress *source, const SocketAddress *target) {
    char source_ip[INET6_ADDRSTRLEN], target_ip[INET6_ADDRSTRLEN];
    int family = source->any.sa_family;

    if (!inet_ntop(family, ip_of(source), source_ip, sizeof(source_ip)) ||
        !inet_ntop(family, ip_of(target), target_ip, sizeof(target_ip)))
        return snprintf(header, HEADER_MAX, "PROXY UNKNOWN\r\n");
    return snprintf(header, HEADER_MAX, "PROXY TCP%c %.39s %.39s %u %u\r\n", family == AF_INET ? '4' : '6',
                    source_ip, target_ip, socket_address_port(source), socket_address_port(target));
}

static size_t format_v2(char *header, const SocketAddress *source, const SocketAddress *target) {
    const uint16_t ports[] = {htons(socket_address_port(source)), htons(socket_address_port(target))};
    int family = source->any.sa_family;
    size_t ip_size = family == AF_INET    ? sizeof(struct in_addr)
                     : family == AF_INET6 ? sizeof(struct in6_addr)
                                          : 0;
    size_t ports_size = ip_size > 0 ? sizeof(ports) : 0;
    const uint8_t fixed[] = {V2_PROXY,
                             family == AF_INET    ? V2_TCP4
                             : family == AF_INET6 ? V2_TCP6
                                                  : 0,
                             0, 2 * ip_size + ports_size};

    char *end = mempcpy(header, V2_SIGNATURE, sizeof(V2_SIGNATURE) - 1);
    end = mempcpy(end, fixed, sizeof(fixed));
    end = mempcpy(end, ip_of(source), ip_size);
    end = mempcpy(end, ip_of(target), ip_size);
    end = mempcpy(end, ports, ports_size);
    return end - header;
}

int proxy_header_send(int service, int client, unsigned version) {
    SocketAddress source = {}, target = {};
    char header[HEADER_MAX];

    if (getpeername(client, &source.any, &(socklen_t){sizeof(source)}) < 0 ||
        getsockname(client, &target.any, &(socklen_t){sizeof(target)}) < 0)
        return -errno;

    /* The socket is new, so there is room for all of it. */
    size_t size = (version == 1 ? format_v1 : format_v2)(header, &source, &target);
    return send(service, header, size, MSG_DONTWAIT) == (ssize_t)size ? 0 : -EPIPE;
}
