#pragma once

/* A stream socket's address as people write it: "127.0.0.1:80", "[::1]:80" or "/run/example.socket". */

#include <netinet/in.h>
#include <stdbool.h>
#include <stdint.h>
#include <sys/socket.h>
#include <sys/un.h>

typedef union SocketAddress {
    struct sockaddr any;
    struct sockaddr_in ipv4;
    struct sockaddr_in6 ipv6;
    struct sockaddr_un local;
} SocketAddress;

/* It resolves no names. Unused bytes are zero, and an IPv4 address that is written as IPv6 becomes IPv4. */
bool socket_address_parse(const char *text, SocketAddress *ret);

socklen_t socket_address_size(const SocketAddress *address);
uint16_t socket_address_port(const SocketAddress *address); /* 0 for a path */
bool socket_address_equal(const SocketAddress *a, const SocketAddress *b);
bool socket_address_is_wildcard(const SocketAddress *address);

/* Whether it is a path or a loopback address, which no other machine can reach. */
bool socket_address_is_local(const SocketAddress *address);

/* Whether a connection to target is sure to arrive at a socket that listens on address. */
bool socket_address_receives(const SocketAddress *address, const SocketAddress *target);
