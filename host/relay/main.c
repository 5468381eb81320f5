#include <limits.h>
#include <signal.h>
#include <stdio.h>
#include <sys/resource.h>

#include "host/relay/relay.h"

#define EVENTS_AT_ONCE 64
/* Two sockets, and a pipe while one direction is behind. */
#define DESCRIPTORS_PER_CONNECTION 4
#define DESCRIPTORS_RESERVED 16

int watch_set(Relay *relay, Watch *watch, uint32_t events) {
    int operation = !watch->events ? EPOLL_CTL_ADD : events ? EPOLL_CTL_MOD : EPOLL_CTL_DEL;

    if (events != watch->events &&
        epoll_ctl(relay->epoll, operation, watch->fd, &(struct epoll_event){events, {.ptr = watch}}) < 0)
        return -errno;
    watch->events = events;
    return 0;
}

/* To close it is not enough for epoll, if the daemon has the same socket open. */
void watch_close(Relay *relay, Watch *watch) {
    watch_set(relay, watch, 0);
    watch->events = 0;
    fd_close(&watch->fd);
}

static void claim_descriptors(Relay *relay) {
    struct rlimit files;

    if (getrlimit(RLIMIT_NOFILE, &files) < 0)
        return;
    files.rlim_cur = files.rlim_max;
    if (setrlimit(RLIMIT_NOFILE, &files) < 0 || files.rlim_cur <= DESCRIPTORS_RESERVED)
        return;

    rlim_t room = (files.rlim_cur - DESCRIPTORS_RESERVED) / DESCRIPTORS_PER_CONNECTION;
    if (room < relay->max_connections) {
        relay->max_connections = room;
        fprintf(stderr, "The limit on open files allows %s only %u connections.\n", relay->address_text,
                relay->max_connections);
    }
}

static int wait_and_dispatch(Relay *relay, uint64_t deadline) {
    struct epoll_event events[EVENTS_AT_ONCE];
    uint64_t left = deadline > relay->now ? (deadline - relay->now - 1) / USEC_PER_MSEC + 1 : 0;

    int count = epoll_wait(relay->epoll, events, EVENTS_AT_ONCE,
                           deadline == USEC_NEVER ? -1 : (int)earlier(left, INT_MAX));
    if (count < 0 && errno != EINTR)
        return -errno;

    relay->now = clock_now();
    for (int i = 0; i < count; i++) {
        Watch *watch = events[i].data.ptr;

        if (watch->events)
            watch->ready(relay, watch, events[i].events);
    }
    return 0;
}

int main(int argc, char **argv) {
    static Relay relay = {.listener = {.fd = -1, .ready = connections_accept}, .link.fd = -1};

    if (argc != 7 || !socket_address_parse(argv[1], &relay.daemon) ||
        !socket_address_parse(argv[2], &relay.address) || !socket_address_parse(argv[3], &relay.to)) {
        fputs("This program is a part of activityd, which starts it when needed.\n", stderr);
        return EXIT_FAILURE;
    }
    relay.address_text = argv[2];
    relay.to_text = argv[3];
    relay.max_connections = strtoul(argv[4], NULL, 10);
    relay.timeout = strtoull(argv[5], NULL, 10);
    relay.proxy_version = strtoul(argv[6], NULL, 10);
    relay.now = clock_now();

    signal(SIGPIPE, SIG_IGN);
    claim_descriptors(&relay);
    relay.epoll = epoll_create1(EPOLL_CLOEXEC);

    int r = relay.epoll < 0 ? -errno : 0;
    while (r >= 0) {
        uint64_t deadline = connections_advance(&relay);

        if (relay.retired && connections_admitted(&relay) + relay.counts[STAGE_UNCHECKED] == 0)
            return EXIT_SUCCESS;
        r = wait_and_dispatch(&relay, earlier(deadline, link_advance(&relay)));
    }
    fprintf(stderr, "The relay's loop failed: %s\n", strerror(-r));
    return EXIT_FAILURE;
}
