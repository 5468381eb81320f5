/*
 * The Echo example without activityd, as small as sd-bus allows.
 *
 *     peer NAME   owns NAME on the system bus
 *     peer        serves the socket on stdin, with no bus
 */

#include <errno.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <systemd/sd-bus.h>
#include <unistd.h>

static int echo(sd_bus_message *call, void *userdata, sd_bus_error *error) {
    const char *text;
    int r = sd_bus_message_read(call, "s", &text);
    return r < 0 ? r : sd_bus_reply_method_return(call, "s", text);
}

static const sd_bus_vtable echo_vtable[] = {
    SD_BUS_VTABLE_START(0),
    SD_BUS_METHOD("Echo", "s", "s", echo, SD_BUS_VTABLE_UNPRIVILEGED),
    SD_BUS_VTABLE_END,
};

static int serve_stdin(sd_bus **bus) {
    sd_id128_t id;

    int r = sd_id128_randomize(&id);
    if (r >= 0)
        r = sd_bus_new(bus);
    if (r >= 0)
        r = sd_bus_set_fd(*bus, STDIN_FILENO, STDIN_FILENO);
    if (r >= 0)
        r = sd_bus_set_server(*bus, true, id);
    return r < 0 ? r : sd_bus_start(*bus);
}

int main(int argc, char **argv) {
    sd_bus *bus = NULL;

    int r = argc > 1 ? sd_bus_open_system(&bus) : serve_stdin(&bus);
    if (r >= 0)
        r = sd_bus_add_object_vtable(bus, NULL, "/", "org.activityd.Example.Echo1", echo_vtable, NULL);
    if (r >= 0 && argc > 1)
        r = sd_bus_request_name_async(bus, NULL, argv[1], 0, NULL, NULL);
    while (r >= 0)
        if ((r = sd_bus_process(bus, NULL)) == 0)
            r = sd_bus_wait(bus, UINT64_MAX);

    if (r == -ECONNRESET)
        return EXIT_SUCCESS;
    fprintf(stderr, "peer: %s\n", strerror(-r));
    return EXIT_FAILURE;
}
