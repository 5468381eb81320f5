#include "daemon/conditions/routes.h"

#include <net/if.h>
#include <net/if_arp.h>
#include <sys/socket.h>

#include <linux/rtnetlink.h>

#include "common/base/buffer.h"
#include "common/base/fd.h"

#ifndef ARPHRD_RAWIP
#define ARPHRD_RAWIP 519
#endif

/* The kernel makes no part of a dump larger than this. */
#define DUMP_PART_MAX 32768

/* A link that is up, and has a carrier. */
typedef struct Link {
    int index;
    Uplink kind;
} Link;

/* The default route that the kernel prefers for one address family. */
typedef struct Choice {
    Uplink kind;
    uint32_t metric;
} Choice;

typedef struct Survey {
    Buffer links;
    Choice ipv4, ipv6;
} Survey;

/* Takes the next item, whose length includes its header and is padded to four bytes. NULL at the end. */
static const void *take_item(Reader *items, size_t header, size_t length, Reader *ret_body) {
    const uint8_t *item = items->at;

    if (length < header || length > items->left)
        return NULL;
    *ret_body = (Reader){.at = item + header, .left = length - header};
    reader_take(items, NLMSG_ALIGN(length) < items->left ? NLMSG_ALIGN(length) : items->left);
    return item;
}

#define TAKE_ITEM(items, Type, length, ret_body) \
    ((items)->left < sizeof(Type)                \
         ? NULL                                  \
         : take_item(items, sizeof(Type), ((const Type *)(const void *)(items)->at)->length, ret_body))

/* Empty if there is no such attribute. */
static Reader find_attribute(Reader attributes, unsigned short type) {
    const struct rtattr *attribute;
    Reader value;

    while ((attribute = TAKE_ITEM(&attributes, struct rtattr, rta_len, &value)))
        if (attribute->rta_type == type)
            return value;
    return (Reader){};
}

static uint32_t find_number(Reader attributes, unsigned short type) {
    Reader value = find_attribute(attributes, type);

    return value.left == sizeof(uint32_t) ? *(const uint32_t *)(const void *)value.at : 0;
}

static void note_link(Survey *survey, Reader body) {
    const struct ifinfomsg *link = reader_take(&body, sizeof(*link));

    if (!link || (link->ifi_flags & (IFF_UP | IFF_RUNNING | IFF_LOOPBACK)) != (IFF_UP | IFF_RUNNING))
        return;

    /* Both the kernel and udev begin the name of a modem's link with "ww". */
    Reader name = find_attribute(body, IFLA_IFNAME);
    bool mobile = link->ifi_type == ARPHRD_PPP || link->ifi_type == ARPHRD_RAWIP ||
                  (name.left > 2 && memcmp(name.at, "ww", 2) == 0);
    buffer_put(&survey->links, &(Link){link->ifi_index, mobile ? UPLINK_MOBILE : UPLINK_FIXED}, sizeof(Link));
}

static Uplink hop_kind(const Survey *survey, int index, unsigned flags) {
    const Link *links = (const Link *)(const void *)survey->links.data;

    if (flags & (RTNH_F_DEAD | RTNH_F_LINKDOWN))
        return UPLINK_NONE;
    for (size_t i = 0; i < survey->links.size / sizeof(Link); i++)
        if (links[i].index == index)
            return links[i].kind;
    return UPLINK_NONE;
}

static Uplink dearer(Uplink a, Uplink b) {
    return a > b ? a : b;
}

/* Other tables do not count: a VPN keeps its default route in one of them while the real link is down. */
static const struct rtmsg *take_default_route(Reader *body) {
    const struct rtmsg *route = reader_take(body, sizeof(*route));

    return route && route->rtm_dst_len == 0 && route->rtm_table == RT_TABLE_MAIN ? route : NULL;
}

static void note_route(Survey *survey, Reader body) {
    const struct rtmsg *route = take_default_route(&body);

    if (!route || route->rtm_type != RTN_UNICAST ||
        (route->rtm_family != AF_INET && route->rtm_family != AF_INET6))
        return;

    Uplink kind = hop_kind(survey, (int)find_number(body, RTA_OIF), route->rtm_flags);
    Reader hops = find_attribute(body, RTA_MULTIPATH), ignored;
    for (const struct rtnexthop *hop; (hop = TAKE_ITEM(&hops, struct rtnexthop, rtnh_len, &ignored));)
        kind = dearer(kind, hop_kind(survey, hop->rtnh_ifindex, hop->rtnh_flags));

    Choice *choice = route->rtm_family == AF_INET ? &survey->ipv4 : &survey->ipv6;
    uint32_t metric = find_number(body, RTA_PRIORITY);
    if (kind != UPLINK_NONE && (choice->kind == UPLINK_NONE || metric < choice->metric))
        *choice = (Choice){kind, metric};
}

/* A change that interrupts a dump needs no care here, because it is news, and brings another look. */
static int dump(int fd, uint16_t type, size_t header_size, void (*note)(Survey *, Reader), Survey *survey) {
    struct {
        struct nlmsghdr header;
        struct ifinfomsg any_family; /* zeros, and no shorter than a struct rtmsg */
    } request = {.header = {.nlmsg_len = NLMSG_LENGTH(header_size),
                            .nlmsg_type = type,
                            .nlmsg_flags = NLM_F_REQUEST | NLM_F_DUMP}};
    _free_ uint8_t *part = xcalloc(DUMP_PART_MAX, 1);

    if (send(fd, &request, request.header.nlmsg_len, 0) < 0)
        return -errno;

    for (;;) {
        ssize_t size = recv(fd, part, DUMP_PART_MAX, MSG_TRUNC);
        if (size < 0)
            return -errno;
        if (size > DUMP_PART_MAX)
            return -EMSGSIZE;

        Reader messages = {.at = part, .left = (size_t)size}, body;
        for (const struct nlmsghdr *message;
             (message = TAKE_ITEM(&messages, struct nlmsghdr, nlmsg_len, &body));) {
            if (message->nlmsg_type == NLMSG_DONE || message->nlmsg_type == NLMSG_ERROR) {
                const int *error = reader_take(&body, sizeof(int));

                return error && *error < 0 ? *error : 0;
            }
            note(survey, body);
        }
    }
}

static int look(void) {
    struct sockaddr_nl kernel = {.nl_family = AF_NETLINK};
    Survey survey = {};

    /* Once it is connected, the socket takes messages from nobody else. */
    _close_ int fd = socket(AF_NETLINK, SOCK_RAW | SOCK_CLOEXEC, NETLINK_ROUTE);
    if (fd < 0 || connect(fd, (struct sockaddr *)&kernel, sizeof(kernel)) < 0)
        return -errno;

    /* Links go first. Their dump waits for a change that is under way, whose routes may have yet to go. */
    int r = dump(fd, RTM_GETLINK, sizeof(struct ifinfomsg), note_link, &survey);
    if (r >= 0)
        r = dump(fd, RTM_GETROUTE, sizeof(struct rtmsg), note_route, &survey);
    buffer_deinit(&survey.links);
    return r < 0 ? r : (int)dearer(survey.ipv4.kind, survey.ipv6.kind);
}

/* The kernel does not announce the IPv4 routes that go with a link, an address or a next hop. */
static bool is_news(const void *data, size_t size) {
    Reader messages = {.at = data, .left = size}, body;

    for (const struct nlmsghdr *message;
         (message = TAKE_ITEM(&messages, struct nlmsghdr, nlmsg_len, &body));) {
        bool about_route = message->nlmsg_type == RTM_NEWROUTE || message->nlmsg_type == RTM_DELROUTE;

        if (!about_route || take_default_route(&body))
            return true;
    }
    return false;
}

const ProbeKind routes_probe = {
    .subject = "the kernel's routes",
    .protocol = NETLINK_ROUTE,
    .groups = RTMGRP_LINK | RTMGRP_IPV4_IFADDR | RTMGRP_IPV4_ROUTE | RTMGRP_IPV6_ROUTE |
              UINT32_C(1) << (RTNLGRP_NEXTHOP - 1),
    .is_news = is_news,
    .look = look,
};
