/*
 * A forked process faults on its first use of each page, and that is a third of what a launch costs a host.
 * So a spare with time on its hands makes a call to itself, through the code and the heap that a host uses.
 * Nothing of it remains, and a failure costs only that time.
 */

#include <dlfcn.h>
#include <poll.h>
#include <sys/socket.h>
#include <systemd/sd-bus.h>
#include <systemd/sd-event.h>

#include "host/zygote/zygote.h"

/* A spare that was forked for a waiting launch has its request by then. */
#define IDLE_AFTER_MSEC 20
#define PATIENCE_USEC 100000
#define INTERFACE "org.activityd.Rehearsal"

static int on_call(sd_bus_message *call, void *userdata, sd_bus_error *error) {
    return sd_bus_reply_method_return(call, NULL);
}

static int on_reply(sd_bus_message *reply, void *userdata, sd_bus_error *error) {
    *(bool *)userdata = true;
    return 0;
}

static const sd_bus_vtable vtable[] = {
    SD_BUS_VTABLE_START(0),
    SD_BUS_METHOD("Call", "a{sv}", "", on_call, SD_BUS_VTABLE_UNPRIVILEGED),
    SD_BUS_VTABLE_END,
};

/* Takes over the socket. */
static int open_end(sd_event *event, int *socket, bool server, sd_bus **bus) {
    int r = sd_bus_new(bus);

    if (r >= 0)
        r = sd_bus_set_fd(*bus, *socket, *socket);
    if (r < 0)
        return r;
    fd_take(socket);

    if (server)
        r = sd_bus_set_server(*bus, true, SD_ID128_ALLF);
    if (r >= 0)
        r = sd_bus_start(*bus);
    return r < 0 ? r : sd_bus_attach_event(*bus, event, SD_EVENT_PRIORITY_NORMAL);
}

static void call_self(void) {
    _cleanup_(sd_event_unrefp) sd_event *event = NULL;
    _cleanup_(sd_bus_close_unrefp) sd_bus *server = NULL, *client = NULL;
    bool answered = false;
    int ends[2];

    if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends) < 0)
        return;

    int r = sd_event_new(&event);
    if (r >= 0)
        r = open_end(event, &ends[0], true, &server);
    if (r >= 0)
        r = open_end(event, &ends[1], false, &client);
    if (r >= 0)
        r = sd_bus_add_object_vtable(server, NULL, "/", INTERFACE, vtable, NULL);
    if (r >= 0)
        r = sd_bus_call_method_async(client, NULL, NULL, "/", INTERFACE, "Call", on_reply, &answered, "a{sv}",
                                     1, "key", "s", "value");
    while (r > 0 && !answered)
        r = sd_event_run(event, PATIENCE_USEC);
    fd_close(&ends[0]);
    fd_close(&ends[1]);
}

void rehearse(void) {
    call_self();

    /* The dynamic loader's pages. */
    (void)dlsym(RTLD_DEFAULT, HOST_RUNTIME_SYMBOL);
    (void)dlerror();
}

void rehearse_if_idle(void) {
    if (poll(&(struct pollfd){.fd = CONTROL_FD, .events = POLLIN}, 1, IDLE_AFTER_MSEC) == 0)
        rehearse();
}
