/*
 * rebinder COMPONENT COUNT [METHOD]
 *
 * Binds and unbinds COUNT times, as fast as the bus takes it. With METHOD it is deaf instead: once connected,
 * it makes COUNT such calls and reads nothing until its stdin ends, and then says how many were answered.
 */

#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <systemd/sd-bus.h>

#define NAME "org.activityd.ActivityManager1"
#define MANAGER NAME, "/org/activityd/ActivityManager1", NAME
#define BATCH 100

typedef struct Tally {
    long replies;
    long successes;
} Tally;

static void check(int r) {
    if (r < 0) {
        (void)fprintf(stderr, "rebinder: %s\n", strerror(-r));
        exit(EXIT_FAILURE);
    }
}

static void bind_once(sd_bus *bus, const char *component, const char *name) {
    check(sd_bus_call_method_async(bus, NULL, MANAGER, "BindService", NULL, NULL, "sa{sv}sua{sv}", component,
                                   0, name, 1, 0));
}

static void rebind(sd_bus *bus, const char *component, long count) {
    for (long i = 1; i <= count; i++) {
        bind_once(bus, component, "c");
        check(sd_bus_call_method_async(bus, NULL, MANAGER, "UnbindService", NULL, NULL, "s", "c"));
        if (i % BATCH != 0)
            continue;
        check(sd_bus_call_method(bus, MANAGER, "ListConnections", NULL, NULL, ""));
        while (sd_bus_process(bus, NULL) > 0)
            continue;
    }
}

static int on_reply(sd_bus_message *reply, void *userdata, sd_bus_error *error) {
    Tally *tally = userdata;

    tally->replies++;
    tally->successes += !sd_bus_message_is_method_error(reply, NULL);
    return 1;
}

static void play_deaf(sd_bus *bus, const char *component, long count, const char *method) {
    bool channels = strcmp(method, "OpenChannel") == 0;
    char name[256];
    Tally tally = {};

    /* Enough that one listing fills the socket, so that the bus has to keep the rest. */
    for (int i = 0; i < 4000; i++) {
        (void)snprintf(name, sizeof(name), "%0250d", i);
        check(sd_bus_call_method(bus, MANAGER, "BindService", NULL, NULL, "sa{sv}sua{sv}", component, 0, name,
                                 1, 0));
        while (sd_bus_process(bus, NULL) > 0)
            continue;
    }
    for (long i = 0; i < count; i++)
        check(channels && i >= 10
                  ? sd_bus_call_method_async(bus, NULL, MANAGER, method, on_reply, &tally, "ss", name,
                                             component)
                  : sd_bus_call_method_async(bus, NULL, MANAGER, "ListConnections", on_reply, &tally, ""));
    check(sd_bus_flush(bus));
    (void)fputs("sent\n", stderr);

    while (getchar() != EOF)
        continue;
    while (tally.replies < count)
        if (sd_bus_process(bus, NULL) == 0)
            check(sd_bus_wait(bus, UINT64_MAX));
    (void)fprintf(stderr, "%ld answered\n", tally.successes);
}

int main(int argc, char **argv) {
    sd_bus *bus;

    if (argc < 3)
        return EXIT_FAILURE;

    long count = strtol(argv[2], NULL, 10);
    check(sd_bus_open_system(&bus));
    check(sd_bus_set_method_call_timeout(bus, UINT64_MAX));
    if (argc > 3)
        play_deaf(bus, argv[1], count, argv[3]);
    else
        rebind(bus, argv[1], count);
    sd_bus_flush_close_unref(bus);
    return EXIT_SUCCESS;
}
