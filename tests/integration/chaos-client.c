/*
 * chaos-client NAME bus|channel PACKAGE...
 *
 * The client of test_chaos.py. It holds each package's Held, and sends numbered starts to Held and Queue. It
 * prints "accepted START" for each that the daemon took. It also submits jobs to the components in
 * $CHAOS_TARGETS, cancels and retries some, and notes each step in $CHAOS_JOBS. After SIGUSR1 it begins no
 * more, and prints "settled" once its jobs have ended and each connection has answered a call. It aborts if
 * its callbacks do not alternate.
 */

#include <activity.h>
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define PACKAGES_MAX 8
#define TARGETS_MAX 16
#define JOBS_AT_ONCE 3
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
    unsigned start;
    bool starting;
    bool settling;
    const char *targets[TARGETS_MAX];
    unsigned n_targets;
    unsigned open_jobs;
    int job_notes;
} Client;

/* One request at a time: submit, perhaps cancel, watch, and then perhaps retry and watch again. */
typedef struct Job {
    Client *client;
    char *id;
    bool cancel, retry;
    ActivityJobWatch *watch;
} Job;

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
        dprintf(STDOUT_FILENO, "accepted %s-%u\n", client->name, client->start);
    client->start++;
    client->starting = false;
}

static void start(Client *client) {
    __attribute__((cleanup(activity_intent_unrefp))) ActivityIntent *intent = NULL;
    char target[256], name[256];

    require(client->n_holds > 0, "a package");
    (void)snprintf(name, sizeof(name), "%s-%u", client->name, client->start);
    (void)snprintf(target, sizeof(target), "%s/%s",
                   client->holds[client->start / 2 % client->n_holds].package,
                   client->start % 2 ? "Held" : "Queue");
    require(activity_intent_new(NULL, &intent) >= 0 && activity_intent_set_data(intent, name) >= 0,
            "no intent");
    client->starting =
        activity_start_service_async(client->context, target, intent, 0, on_started, client, NULL) >= 0;
}

static void note(const Job *job, const char *what) {
    require(dprintf(job->client->job_notes, "%s %s\n", what, job->id) > 0, "cannot write a note");
}

static bool note_end(const Job *job, ActivityJobState state) {
    if (state < ACTIVITY_JOB_DONE)
        return false;
    note(job, state == ACTIVITY_JOB_DONE ? "done" : state == ACTIVITY_JOB_FAILED ? "failed" : "cancelled");
    return true;
}

static void close_job(Job *job) {
    job->client->open_jobs--;
    free(job->id);
    free(job);
}

static void watch(Job *job);

static void on_retried(const ActivityResult *result, void *userdata) {
    if (!result->error)
        note(userdata, "retry-accepted");
    watch(userdata);
}

static void on_job_changed(const ActivityResult *result, void *userdata) {
    Job *job = userdata;

    if (result->error)
        require(false, result->error->message);
    if (!note_end(job, result->job->state))
        return;

    bool again = job->retry && result->job->state != ACTIVITY_JOB_DONE;
    job->watch = activity_job_watch_free(job->watch);
    job->retry = false;
    if (!again) {
        close_job(job);
        return;
    }
    note(job, "retry-sent");
    require(activity_retry_job_async(job->client->context, job->id, on_retried, job, NULL) >= 0,
            "cannot retry");
}

static void watch(Job *job) {
    require(activity_watch_job(job->client->context, job->id, on_job_changed, job, &job->watch) >= 0,
            "cannot watch");
}

static void on_cancelled(const ActivityResult *result, void *userdata) {
    if (!result->error) {
        note(userdata, "cancel-accepted");
        note_end(userdata, result->job->state);
    }
    watch(userdata);
}

static void on_submitted(const ActivityResult *result, void *userdata) {
    Job *job = userdata;

    if (result->error) {
        close_job(job);
        return;
    }
    job->id = strdup(result->job_id);
    note(job, "accepted");
    if (!job->cancel) {
        watch(job);
        return;
    }
    note(job, "cancel-sent");
    require(activity_cancel_job_async(job->client->context, job->id, on_cancelled, job, NULL) >= 0,
            "cannot cancel");
}

static void submit(Client *client) {
    static const char *const actions[] = {"succeed", "succeed", "fail", "refuse"};
    __attribute__((cleanup(activity_intent_unrefp))) ActivityIntent *intent = NULL;
    Job *job = malloc(sizeof(Job));

    require(job && client->n_targets > 0 && activity_intent_new(actions[random() % 4], &intent) >= 0,
            "no job");
    *job = (Job){.client = client, .cancel = random() % 3 == 0, .retry = random() % 2 == 0};
    client->open_jobs++;
    if (activity_submit_job_async(client->context, client->targets[random() % client->n_targets], intent,
                                  NULL, on_submitted, job, NULL) < 0)
        close_job(job);
}

static int on_tick(sd_event_source *source, uint64_t time, void *userdata) {
    Client *client = userdata;
    bool settled = client->settling && !client->starting && client->open_jobs == 0;

    for (Hold *hold = client->holds; hold < client->holds + client->n_holds; hold++) {
        keep_bound(client, hold);
        if (client->settling && hold->connected && !hold->answered)
            hold->answered =
                activity_connection_call(hold->connection, "org.example.Chaos", "Ping", NULL, NULL, "") >= 0;
        settled &= hold->answered;
    }
    if (settled)
        return dprintf(STDOUT_FILENO, "settled\n");

    if (!client->settling && !client->starting)
        start(client);
    if (!client->settling && client->open_jobs < JOBS_AT_ONCE)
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

    srandom((unsigned)strtoul(client.name, NULL, 10));
    client.job_notes = open(getenv("CHAOS_JOBS") ?: "", O_WRONLY | O_APPEND | O_CLOEXEC);
    for (char *rest = getenv("CHAOS_TARGETS"); rest && client.n_targets < TARGETS_MAX;)
        client.targets[client.n_targets++] = strsep(&rest, " ");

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
