#include <poll.h>
#include <stdio.h>
#include <sys/socket.h>

#include "link.h"

#define RETRY_MIN (10 * USEC_PER_MSEC)
#define RETRY_MAX USEC_PER_SEC

struct Retired {
    Link *link;
    sd_bus *bus;
    sd_bus_slot *filter;
    Retired *prev, *next;
};

static int set_session_address(Link *link) {
    const char *address = secure_getenv("DBUS_SESSION_BUS_ADDRESS");
    if (address)
        return text_replace(&link->address, address);

    const char *directory = secure_getenv("XDG_RUNTIME_DIR");
    if (!directory)
        return -ENOMEDIUM;

    char *end = link->address = malloc(3 * strlen(directory) + sizeof "unix:path=/bus");
    if (!end)
        return -ENOMEM;
    end = stpcpy(end, "unix:path=");
    for (; *directory; directory++)
        end += sprintf(end, "%%%02x", (unsigned char)*directory);
    stpcpy(end, "/bus");
    return 0;
}

int link_set_bus_address(Link *link, ActivityBus bus) {
    if (bus == ACTIVITY_BUS_DEFAULT)
        bus = streq(secure_getenv("ACTIVITYD_BUS"), "session") ? ACTIVITY_BUS_SESSION : ACTIVITY_BUS_SYSTEM;

    link->to_bus = true;
    if (bus == ACTIVITY_BUS_SESSION)
        return set_session_address(link);
    if (bus != ACTIVITY_BUS_SYSTEM)
        return -EINVAL;

    const char *address = secure_getenv("DBUS_SYSTEM_BUS_ADDRESS");
    return text_replace(&link->address, address ? address : "unix:path=/run/dbus/system_bus_socket");
}

static void announce_closed(Link *link) {
    if (!link->filter)
        return;
    link->filter = sd_bus_slot_unref(link->filter);
    link->ops->closed(link->userdata);
}

static int on_message(sd_bus_message *message, void *userdata, sd_bus_error *error) {
    Link *link = userdata;

    if (sd_bus_message_is_signal(message, LOCAL_INTERFACE, "Disconnected"))
        announce_closed(link);
    else if (sd_bus_message_is_signal(message, LOCAL_INTERFACE, "Connected")) {
        if (link->to_bus)
            link_reset_backoff(link);
        if (link->ops->ready)
            link->ops->ready(link->userdata);
    }
    return 0;
}

static void retired_free(Retired *retired) {
    DL_DELETE(retired->link->retired, retired);
    sd_bus_slot_unref(retired->filter);
    sd_bus_close_unref(retired->bus);
    free(retired);
}

/* Replies have been dealt with before a filter sees them. Nothing else on this bus is wanted any more. */
static int on_retired_message(sd_bus_message *message, void *userdata, sd_bus_error *error) {
    if (sd_bus_message_is_signal(message, LOCAL_INTERFACE, "Disconnected"))
        retired_free(userdata);
    return 1;
}

sd_bus *link_retire(Link *link, sd_bus *bus) {
    /* A bus leaves its loop when it has finished closing. */
    Retired *retired = bus && sd_bus_get_event(bus) ? malloc(sizeof *retired) : NULL;
    if (!retired)
        return sd_bus_close_unref(bus);

    *retired = (Retired){.link = link, .bus = bus};
    DL_APPEND(link->retired, retired);
    shutdown(sd_bus_get_fd(bus), SHUT_RDWR);
    if (sd_bus_add_filter(bus, &retired->filter, on_retired_message, retired) < 0)
        retired_free(retired);
    return NULL;
}

int link_adopt(Link *link, sd_bus *bus) {
    link_retire(link, link->bus);
    link->bus = sd_bus_ref(bus);

    int r = sd_bus_add_filter(bus, &link->filter, on_message, link);
    return r < 0 ? r : link->ops->opened(link->userdata);
}

void link_deinit(Link *link) {
    while (link->retired)
        retired_free(link->retired);
    link->filter = sd_bus_slot_unref(link->filter);
    link->retry = sd_event_source_disable_unref(link->retry);
    link->bus = link->address ? sd_bus_close_unref(link->bus) : sd_bus_unref(link->bus);
    free(TAKE(link->address));
}

bool link_is_open(const Link *link) {
    return link->filter && sd_bus_is_open(link->bus) > 0;
}

/* A program that only makes blocking calls never runs the loop, where it would have heard of this. */
static bool peer_has_hung_up(const Link *link) {
    struct pollfd descriptor = {.fd = sd_bus_get_fd(link->bus), .events = POLLRDHUP};
    return poll(&descriptor, 1, 0) > 0;
}

static int connect_bus(const Link *link, sd_bus **ret) {
    _cleanup_(sd_bus_close_unrefp) sd_bus *bus = NULL;

    int r = sd_bus_new(&bus);
    if (r >= 0)
        r = sd_bus_set_address(bus, link->address);
    if (r >= 0)
        r = sd_bus_set_bus_client(bus, link->to_bus);
    if (r >= 0)
        r = sd_bus_set_trusted(bus, link->checks_callers);
    if (r >= 0)
        r = sd_bus_set_connected_signal(bus, true);
    if (r >= 0)
        r = sd_bus_set_close_on_exit(bus, false);
    if (r >= 0)
        r = sd_bus_start(bus);
    if (r >= 0)
        r = sd_bus_attach_event(bus, link->event, link->priority);
    if (r < 0)
        return r;
    *ret = TAKE(bus);
    return 0;
}

int link_open(Link *link) {
    _cleanup_(sd_bus_unrefp) sd_bus *bus = NULL;

    if (link_is_open(link) && !(link->address && link->to_bus && peer_has_hung_up(link)))
        return 0;
    if (!link->address)
        return -ENOTCONN;

    announce_closed(link);
    int r = connect_bus(link, &bus);
    if (r < 0)
        return r;

    r = link_adopt(link, bus);
    if (r < 0) {
        link_restart(link);
        return r;
    }
    timer_stop(link->retry);
    return 0;
}

static int on_retry(sd_event_source *source, uint64_t now, void *userdata) {
    if (link_open(userdata) < 0)
        link_open_later(userdata);
    return 0;
}

/* Waiting half as long as the outage has lasted notices a quick restart quickly, and costs little in a long.
 */
void link_open_later(Link *link) {
    if (!link->address)
        return;
    if (link->lost_at == 0)
        link->lost_at = clock_now();

    uint64_t delay = (clock_now() - link->lost_at) / 2;
    delay = delay < RETRY_MIN ? RETRY_MIN : delay > RETRY_MAX ? RETRY_MAX : delay;
    int r = timer_arm(link->event, &link->retry, delay, USEC_PER_MSEC, on_retry, link);
    if (r < 0 && r != -ESTALE)
        report("Cannot keep trying to reach %s: %s", link->address, strerror(-r));
}

void link_reset_backoff(Link *link) {
    link->lost_at = 0;
}

void link_restart(Link *link) {
    announce_closed(link);
    sd_bus_close(link->bus);
}

void link_close(Link *link) {
    link_restart(link);
    timer_stop(link->retry);
    link_reset_backoff(link);
}
