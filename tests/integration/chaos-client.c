/*
 * chaos-client NAME bus|channel PACKAGE...
 *
 * The client of test_chaos.py. It holds each package's Held, and submits numbered jobs to Held and Queue. It
 * prints "accepted JOB" for each that the daemon took. After SIGUSR1 it submits no more, and prints "settled"
 * once each connection has answered a call. It aborts if its callbacks do not alternate.
 */

#include <activity.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define PACKAGES_MAX 8
#define PAUSE_USEC 8000

typedef struct Hold {
    const char *package;
    ActivityConnection *connection;
    bool connected;
    bool answered;
} Hold;

typedef struct Client {
    const char *name;
    bool channel;
    ActivityContext *context;
    sd_event_source *timer;
    Hold holds[PACKAGES_MAX];
    unsigned n_holds;
    unsigned job;
    bool submitting;
    bool settling;
} Client;

static void require(bool condition, const char *what) {
    if (!condition) {
        (void)fprintf(stderr, "violation: %s\n", what);
        abort();
    }
}

static void on_connected(ActivityConnection *connection, void *userdata) {
    Hold *hold = userdata;

    require(!hold->connected, "connected twice");
    hold->connected = true;
}

static void on_disconnected(ActivityConnection *connection, const char *reason, void *userdata) {
    Hold *hold = userdata;

    require(hold->connected, "disconnected twice");
    hold->connected = false;
}

static void on_died(ActivityConnection *connection, const char *reason, void *userdata) {
    require(false, reason);
}

/* A bind made while no daemon owns the name is refused, and is made again at the next tick. */
static void on_bound(const ActivityResult *result, void *userdata) {
    Hold *hold = userdata;

    if (result->error) {
        activity_unbind_service_async(hold->connection, NULL, NULL, NULL);
        hold->connection = NULL;
    }
}

static void keep_bound(Client *client, Hold *hold) {
    char target[256];

    if (hold->connection)
        return;
    (void)snprintf(target, sizeof(target), "%s/Held", hold->package);
    require(activity_bind_service_async(
                client->context, target, NULL,
                ACTIVITY_BIND_OPTIONS(.flags = ACTIVITY_BIND_AUTO_CREATE, .channel = client->channel,
                                      .userdata = hold, .connected = on_connected,
                                      .disconnected = on_disconnected, .binding_died = on_died),
                on_bound, &hold->connection) >= 0,
            "cannot bind");
}

static void on_started(const ActivityResult *result, void *userdata) {
    Client *client = userdata;

    if (!result->error)
        dprintf(STDOUT_FILENO, "accepted %s-%u\n", client->name, client->job);
    client->job++;
    client->submitting = false;
}

static void submit(Client *client) {
    __attribute__((cleanup(activity_intent_unrefp))) ActivityIntent *intent = NULL;
    char target[256], job[256];

    require(client->n_holds > 0, "a package");
    (void)snprintf(job, sizeof(job), "%s-%u", client->name, client->job);
    (void)snprintf(target, sizeof(target), "%s/%s", client->holds[client->job / 2 % client->n_holds].package,
                   client->job % 2 ? "Held" : "Queue");
    require(activity_intent_new(NULL, &intent) >= 0 && activity_intent_set_data(intent, job) >= 0,
            "no intent");
    client->submitting =
        activity_start_service_async(client->context, target, intent, 0, on_started, client, NULL) >= 0;
}

static int on_tick(sd_event_source *source, uint64_t time, void *userdata) {
    Client *client = userdata;
    bool settled = client->settling && !client->submitting;

    for (Hold *hold = client->holds; hold < client->holds + client->n_holds; hold++) {
        keep_bound(client, hold);
        if (client->settling && hold->connected && !hold->answered)
            hold->answered =
                activity_connection_call(hold->connection, "org.example.Chaos", "Ping", NULL, NULL, "") >= 0;
        settled &= hold->answered;
    }
    if (settled)
        return dprintf(STDOUT_FILENO, "settled\n");

    if (!client->settling && !client->submitting)
        submit(client);
    sd_event_source_set_time_relative(source, PAUSE_USEC);
    return sd_event_source_set_enabled(source, SD_EVENT_ONESHOT);
}

static int on_settle(sd_event_source *source, const struct signalfd_siginfo *info, void *userdata) {
    Client *client = userdata;

    client->settling = true;
    return 0;
}

int main(int argc, char **argv) {
    Client client = {};
    sigset_t signals;

    require(argc > 3 && argc - 3 <= PACKAGES_MAX, "usage");
    client.name = argv[1];
    client.channel = strcmp(argv[2], "channel") == 0;
    for (int i = 3; i < argc; i++)
        client.holds[client.n_holds++].package = argv[i];

    sigemptyset(&signals);
    sigaddset(&signals, SIGUSR1);
    sigprocmask(SIG_BLOCK, &signals, NULL);
    dprintf(STDOUT_FILENO, "ready\n");
    require(activity_context_new(ACTIVITY_BUS_SYSTEM, NULL, &client.context) >= 0, "no context");

    sd_event *event = activity_context_get_event(client.context);
    require(sd_event_add_signal(event, NULL, SIGUSR1, on_settle, &client) >= 0 &&
                sd_event_add_time(event, &client.timer, CLOCK_MONOTONIC, 0, 1, on_tick, &client) >= 0,
            "no event sources");
    return sd_event_loop(event) < 0;
}
