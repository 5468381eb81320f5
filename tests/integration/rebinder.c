/*
 * rebinder COMPONENT COUNT [deaf]
 *
 * Binds and unbinds COUNT times, as fast as the bus takes it. If deaf, it then stays and never reads again.
 */

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <systemd/sd-bus.h>
#include <unistd.h>

#define MANAGER \
    "org.activityd.ActivityManager1", "/org/activityd/ActivityManager1", "org.activityd.ActivityManager1"
#define BATCH 100

static void check(int r) {
    if (r < 0) {
        (void)fprintf(stderr, "rebinder: %s\n", strerror(-r));
        exit(EXIT_FAILURE);
    }
}

int main(int argc, char **argv) {
    sd_bus *bus;

    if (argc < 3)
        return EXIT_FAILURE;

    long count = strtol(argv[2], NULL, 10);
    check(sd_bus_open_system(&bus));
    check(sd_bus_call_method(bus, MANAGER, "ListConnections", NULL, NULL, ""));
    for (long i = 1; i <= count; i++) {
        check(sd_bus_call_method_async(bus, NULL, MANAGER, "BindService", NULL, NULL, "sa{sv}sua{sv}",
                                       argv[1], 0, "c", 1, 0));
        check(sd_bus_call_method_async(bus, NULL, MANAGER, "UnbindService", NULL, NULL, "s", "c"));
        if (argc > 3 || i % BATCH != 0)
            continue;
        check(sd_bus_call_method(bus, MANAGER, "ListConnections", NULL, NULL, ""));
        while (sd_bus_process(bus, NULL) > 0)
            continue;
    }

    check(sd_bus_flush(bus));
    (void)fputs("sent\n", stderr);
    if (argc > 3)
        pause();
    sd_bus_close_unref(bus);
    return EXIT_SUCCESS;
}
