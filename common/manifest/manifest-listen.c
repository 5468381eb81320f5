/* A service's "listen". */

#include "common/base/socket-address.h"
#include "common/manifest/manifest-reader.h"

const char *node_socket_address(Node node) {
    const char *text = node_line(node);

    if (text && !socket_address_parse(text, &(SocketAddress){}))
        node_fail_type(node, "a numeric address and a port, such as \"127.0.0.1:6379\" or \"[::1]:6379\", or "
                             "a socket's absolute path of at most 107 bytes");
    return text;
}

static void check_entry(Reader *reader, Node node, const ServiceInfo *service, const ListenInfo *entry) {
    SocketAddress address, to;

    if (node_failed(node) || !socket_address_parse(entry->address, &address) ||
        !socket_address_parse(entry->to, &to))
        return;

    if (socket_address_is_wildcard(&to))
        node_fail(node_member(&node, "to"), "a wildcard is no place to connect to; write 127.0.0.1 or [::1]");
    if (socket_address_receives(&address, &to))
        node_fail(
            node_member(&node, "to"),
            "this is a loop, because it leads back to \"address\"; move the daemon to another port or path");
    if (to.any.sa_family != AF_UNIX && service->package->confinement.private_network)
        node_fail(node_member(&node, "to"), "under \"private_network\" only a Unix socket can be reached");

    if (!socket_address_is_local(&address))
        reader_warn(
            reader,
            "%s is not a local address: other machines can start %s, and their connections will seem to "
            "it to come from this one",
            entry->address, service->name);
    if (!socket_address_is_local(&to))
        reader_warn(reader, "%s is not a local address, so it may not be %s that gets the connections",
                    entry->to, service->name);
}

void check_listen(Reader *reader, Node node, const ServiceInfo *service) {
    if (service->n_listen == 0)
        return;
    if (service->spec.isolated)
        node_fail(node, "an isolated service is reached only through a direct channel");
    NODE_EACH(item, &node)
        check_entry(reader, item, service, &service->listen[item.index]);
}
