#include "common/base/socket-address.h"

#include <arpa/inet.h>
#include <stdlib.h>
#include <string.h>

static bool parse_ip(const char *text, SocketAddress *address) {
    const char *colon = strrchr(text, ':');
    char host[INET6_ADDRSTRLEN] = "";
    struct in6_addr ipv6;

    if (!colon || colon[1] == '0' || colon[1 + strspn(colon + 1, "0123456789")] != '\0')
        return false;

    unsigned long port = strtoul(colon + 1, NULL, 10);
    bool bracketed = text[0] == '[' && colon[-1] == ']';
    size_t length = (size_t)(colon - text) - (bracketed ? 2 : 0);
    if (port == 0 || port > UINT16_MAX || length >= sizeof(host))
        return false;
    memcpy(host, text + bracketed, length);

    if (bracketed && inet_pton(AF_INET6, host, &ipv6) <= 0)
        return false;
    if (bracketed && !IN6_IS_ADDR_V4MAPPED(&ipv6)) {
        address->ipv6.sin6_family = AF_INET6;
        address->ipv6.sin6_port = htons(port);
        address->ipv6.sin6_addr = ipv6;
        return true;
    }

    address->ipv4.sin_family = AF_INET;
    address->ipv4.sin_port = htons(port);
    if (bracketed)
        memcpy(&address->ipv4.sin_addr, &ipv6.s6_addr[12], sizeof(struct in_addr));
    return bracketed || inet_pton(AF_INET, host, &address->ipv4.sin_addr) > 0;
}

bool socket_address_parse(const char *text, SocketAddress *ret) {
    SocketAddress address;
    size_t length = strlen(text);

    memset(&address, 0, sizeof(address));
    if (text[0] == '/' && text[length - 1] != '/' && length < sizeof(address.local.sun_path)) {
        address.local.sun_family = AF_UNIX;
        memcpy(address.local.sun_path, text, length);
    } else if (!parse_ip(text, &address)) {
        return false;
    }
    memcpy(ret, &address, sizeof(address));
    return true;
}

socklen_t socket_address_size(const SocketAddress *address) {
    return address->any.sa_family == AF_INET    ? sizeof(address->ipv4)
           : address->any.sa_family == AF_INET6 ? sizeof(address->ipv6)
                                                : sizeof(address->local);
}

uint16_t socket_address_port(const SocketAddress *address) {
    return address->any.sa_family == AF_INET    ? ntohs(address->ipv4.sin_port)
           : address->any.sa_family == AF_INET6 ? ntohs(address->ipv6.sin6_port)
                                                : 0;
}

bool socket_address_equal(const SocketAddress *a, const SocketAddress *b) {
    return memcmp(&a->any, &b->any, socket_address_size(a)) == 0;
}

bool socket_address_is_wildcard(const SocketAddress *address) {
    if (address->any.sa_family == AF_INET6)
        return IN6_IS_ADDR_UNSPECIFIED(&address->ipv6.sin6_addr);
    return address->any.sa_family == AF_INET && address->ipv4.sin_addr.s_addr == htonl(INADDR_ANY);
}

bool socket_address_is_local(const SocketAddress *address) {
    if (address->any.sa_family == AF_INET6)
        return IN6_IS_ADDR_LOOPBACK(&address->ipv6.sin6_addr);
    return address->any.sa_family != AF_INET || ntohl(address->ipv4.sin_addr.s_addr) >> 24 == IN_LOOPBACKNET;
}

bool socket_address_receives(const SocketAddress *address, const SocketAddress *target) {
    if (socket_address_is_wildcard(address))
        return address->any.sa_family == target->any.sa_family &&
               socket_address_port(address) == socket_address_port(target) && socket_address_is_local(target);
    return socket_address_equal(address, target);
}
