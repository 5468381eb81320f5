/*
 * A libactivity client in a poll() loop. It takes commands on stdin, "VERB SLOT [WORD...]", and writes a line
 * for each result and callback. With the argument "borrow" it gives its context a bus of its own making.
 */

#include <activity.h>
#include <errno.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define PROBE "org.example.Probe1"
#define WORDS_MAX 16

typedef struct Slot {
    ActivityConnection *connection;
    const char *reflex; /* what to do inside connected */
} Slot;

typedef struct Command {
    char *words[WORDS_MAX + 1];
    Slot *slot;
    ActivityIntent *intent;
    sd_bus_error error;
} Command;

static ActivityContext *context;
static Slot slots[512];
static bool looping = true;

static int number(const Slot *slot) {
    return (int)(slot - slots);
}

/* What follows "name=" in a word, or "" if the word is just name. */
static const char *option(const Command *command, const char *name) {
    size_t length = strlen(name);

    for (char *const *word = command->words + 2; *word; word++)
        if (strncmp(*word, name, length) == 0 && strchr("=", (*word)[length]))
            return *word + length + ((*word)[length] == '=');
    return NULL;
}

static void on_connected(ActivityConnection *connection, void *userdata) {
    Slot *slot = userdata;
    const char *destination = NULL;

    activity_connection_get_address(connection, NULL, &destination, NULL);
    printf("connected %d %s\n", number(slot), destination ? "bus" : "channel");
    if (slot->reflex && strcmp(slot->reflex, "unbind") == 0)
        activity_unbind_service(connection, NULL);
    else if (slot->reflex)
        context = activity_context_free(context);
}

static void on_disconnected(ActivityConnection *connection, const char *reason, void *userdata) {
    printf("disconnected %d %s\n", number(userdata), reason);
}

static void on_died(ActivityConnection *connection, const char *reason, void *userdata) {
    printf("died %d %s\n", number(userdata), reason);
}

static void on_null(ActivityConnection *connection, void *userdata) {
    printf("null %d\n", number(userdata));
}

static void on_signal(ActivityConnection *connection, sd_bus_message *signal, void *userdata) {
    const char *text = "";
    sd_bus_message_read(signal, "s", &text);
    printf("signal %d %s %s\n", number(userdata), sd_bus_message_get_member(signal), text);
}

static void on_done(const ActivityResult *result, void *userdata) {
    printf("done %d", number(userdata));
    if (result->error)
        printf(" %s", result->error->name);
    if (result->component)
        printf(" %s", result->component);
    if (result->start_id)
        printf(" id=%u", result->start_id);
    if (result->stopped)
        printf(" stopped");
    if (result->path)
        printf(" %s", result->path);
    for (size_t i = 0; i < result->n_matches; i++)
        printf(" %s=%d", result->components[i], result->priorities[i]);
    putchar('\n');
}

static int on_reply(sd_bus_message *reply, void *userdata, sd_bus_error *error) {
    const char *text = "failed";
    sd_bus_message_read(reply, "s", &text);
    printf("reply %d %s\n", number(userdata), text);
    return 0;
}

static int do_bind(Command *command, const char *target) {
    Slot *slot = command->slot;
    ActivityBindOptions options = {
        .size = sizeof options,
        .flags = option(command, "passive") ? 0 : ACTIVITY_BIND_AUTO_CREATE,
        .channel = option(command, "channel"),
        .label = option(command, "label"),
        .instance = option(command, "instance"),
        .userdata = slot,
        .connected = on_connected,
        .disconnected = on_disconnected,
        .binding_died = on_died,
        .null_binding = on_null,
        .signal = on_signal,
    };

    slot->reflex = option(command, "then-unbind") ? "unbind" : option(command, "then-free") ? "free" : NULL;
    if (option(command, "async"))
        return activity_bind_service_async(context, target, command->intent, &options,
                                           option(command, "done") ? on_done : NULL, &slot->connection);

    int r =
        activity_bind_service(context, target, command->intent, &options, &slot->connection, &command->error);
    if (r >= 0 && option(command, "regret")) { /* its ServiceConnected is on the way by now */
        activity_unbind_service(slot->connection, NULL);
        slot->connection = NULL;
    }
    return r;
}

static int do_call(Command *command, const char *text) {
    ActivityConnection *connection = command->slot->connection;
    sd_bus_message *reply = NULL;
    int r, fds[2];

    if (option(command, "async"))
        return activity_connection_call_async(connection, NULL, PROBE, "Echo", on_reply, command->slot, "s",
                                              text);
    if (!option(command, "pipe"))
        r = activity_connection_call(connection, PROBE, "Echo", &command->error, &reply, "s", text);
    else if (pipe(fds) < 0 || write(fds[1], text, strlen(text)) < 0)
        return -errno;
    else {
        r = activity_connection_call(connection, PROBE, "Read", &command->error, &reply, "h", fds[0]);
        close(fds[0]);
        close(fds[1]);
    }
    if (r >= 0)
        on_reply(reply, command->slot, NULL);
    sd_bus_message_unref(reply);
    return r < 0 ? r : 0;
}

static int do_async(Command *command, const char *verb, const char *target, ActivityRequest **request) {
    const ActivityIntent *intent = command->intent;
    Slot *slot = command->slot;

    if (strcmp(verb, "start") == 0)
        return activity_start_service_async(context, target, intent, 0, on_done, slot, request);
    if (strcmp(verb, "stop") == 0)
        return activity_stop_service_async(context, target, intent, on_done, slot, request);
    if (strcmp(verb, "peek") == 0)
        return activity_peek_service_async(context, target, intent, on_done, slot, request);
    if (strcmp(verb, "resolve") == 0)
        return activity_resolve_intent_async(context, intent, on_done, slot, request);
    if (strcmp(verb, "importance") == 0)
        return activity_set_client_importance_async(context, strtoul(target, NULL, 10), on_done, slot,
                                                    request);
    return activity_unbind_service_async(slot->connection, on_done, slot, request);
}

static int do_blocking(Command *command, const char *verb, const char *target) {
    sd_bus_error *error = &command->error;
    char *text = NULL, **matches = NULL;
    uint32_t id = 0;
    int r;

    if (strcmp(verb, "start") == 0)
        r = activity_start_service(context, target, command->intent,
                                   option(command, "foreground") ? ACTIVITY_START_OPTION_FOREGROUND : 0,
                                   &text, &id, error);
    else if (strcmp(verb, "stop") == 0)
        r = activity_stop_service(context, target, command->intent, error);
    else if (strcmp(verb, "peek") == 0)
        r = activity_peek_service(context, target, command->intent, NULL, &text, error);
    else if (strcmp(verb, "resolve") == 0)
        r = activity_resolve_intent(context, command->intent, &matches, error);
    else if (strcmp(verb, "importance") == 0)
        r = activity_set_client_importance(context, strtoul(target, NULL, 10), error);
    else if (strcmp(verb, "wait") == 0)
        r = activity_connection_wait(command->slot->connection, strtoull(target, NULL, 10), error);
    else
        r = activity_unbind_service(command->slot->connection, error);

    if (text)
        printf("got %s %u\n", text, id);
    for (char **match = matches; match && *match; match++)
        printf("got %s\n", *match);
    free(text);
    free(matches);
    return r;
}

static int obey(Command *command) {
    const char *verb = command->words[0], *target = command->words[2];
    ActivityRequest *request = NULL;

    if (strcmp(verb, "bind") == 0)
        return do_bind(command, target);
    if (strcmp(verb, "call") == 0)
        return do_call(command, target);
    if (strcmp(verb, "free") == 0) {
        context = activity_context_free(context);
        return 0;
    }
    if (strcmp(verb, "keep-off-the-loop") == 0) {
        looping = false;
        return 0;
    }
    if (!option(command, "async"))
        return do_blocking(command, verb, target);

    int r = do_async(command, verb, target, &request);
    if (option(command, "cancel"))
        activity_request_cancel(request);
    return r;
}

static void run_line(char *line) {
    Command command = {0};
    size_t count = 0;

    for (char *word; count < WORDS_MAX && (word = strsep(&line, " \n")) && word[0];)
        command.words[count++] = word;
    if (count < 2 || activity_intent_new(option(&command, "action"), &command.intent) < 0)
        abort();
    command.slot = slots + strtoul(command.words[1], NULL, 10);

    int r = obey(&command);
    if (r >= 0)
        printf("ok %s %d\n", command.words[0], r);
    else
        printf("failed %s %s %s\n", command.words[0], strerrorname_np(-r),
               command.error.message ? command.error.message : "");
    activity_intent_unref(command.intent);
    sd_bus_error_free(&command.error);
}

int main(int argc, char **argv) {
    __attribute__((cleanup(sd_event_unrefp))) sd_event *event = NULL;
    __attribute__((cleanup(sd_bus_flush_close_unrefp))) sd_bus *bus = NULL;
    const char *name = "?";
    char line[1024];

    setvbuf(stdin, NULL, _IONBF, 0);
    setvbuf(stdout, NULL, _IOLBF, 0);
    if (argc > 1 ? sd_event_new(&event) < 0 || sd_bus_open_system(&bus) < 0 ||
                       sd_bus_get_unique_name(bus, &name) < 0 || sd_bus_attach_event(bus, event, 0) < 0 ||
                       activity_context_new_for_bus(bus, &context) < 0
                 : activity_context_new(ACTIVITY_BUS_DEFAULT, NULL, &context) < 0)
        return 1;
    printf("ready %s\n", name);

    for (;;) {
        while (looping && context && activity_context_dispatch(context) > 0)
            ;
        struct pollfd fds[] = {{.fd = STDIN_FILENO, .events = POLLIN},
                               {.fd = activity_context_get_fd(context), .events = POLLIN}};
        poll(fds, looping ? 2 : 1, -1);
        if (fds[1].revents || !fds[0].revents)
            continue;
        if (!fgets(line, sizeof line, stdin))
            break;
        run_line(line);
    }
    activity_context_free(context);
    return 0;
}
