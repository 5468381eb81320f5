/* Binds the Echo example, has it repeat each argument, and lets it go. */

#include <activity.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define TIMEOUT_USEC 30000000

static int echo(ActivityConnection *connection, const char *text, sd_bus_error *error) {
    sd_bus_message *reply = NULL;

    int r =
        activity_connection_call(connection, "org.activityd.Example.Echo1", "Echo", error, &reply, "s", text);
    if (r >= 0 && (r = sd_bus_message_read(reply, "s", &text)) >= 0)
        puts(text);
    sd_bus_message_unref(reply);
    return r;
}

int main(int argc, char **argv) {
    sd_bus_error error = SD_BUS_ERROR_NULL;
    ActivityConnection *connection = NULL;
    ActivityContext *context = NULL;

    int r = activity_context_new(ACTIVITY_BUS_DEFAULT, NULL, &context);
    if (r >= 0)
        r = activity_bind_service(context, "org.activityd.example/Echo", NULL, NULL, &connection, &error);
    if (r >= 0)
        r = activity_connection_wait(connection, TIMEOUT_USEC, &error);
    for (int i = 1; i < argc && r >= 0; i++)
        r = echo(connection, argv[i], &error);
    if (r < 0)
        fprintf(stderr, "%s\n", error.message ? error.message : strerror(-r));

    activity_unbind_service(connection, NULL);
    activity_context_free(context);
    sd_bus_error_free(&error);
    return r < 0 ? EXIT_FAILURE : EXIT_SUCCESS;
}
