/*
 * The client that holds the stopwatch, for activityd and its peers alike. It reads one command from each line
 * of stdin, and answers with one line of numbers, in which a time is START+LENGTH in microseconds. Any
 * failure or wrong reply ends it. A TARGET is a component, and a NAME is a peer's bus name.
 */

#include <activity.h>
#include <err.h>
#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#define ECHO_INTERFACE "org.activityd.Example.Echo1"
#define MANAGER_NAME "org.activityd.ActivityManager1"
#define MANAGER MANAGER_NAME, "/org/activityd/ActivityManager1", MANAGER_NAME
#define JOB_DATA "file:///var/spool/uploads/2026-01-01/photograph-0001.jpg"
#define RECORD_BYTES 256
#define TEXT "Are you there?"
#define PATIENCE_USEC 60000000
#define WORDS_MAX 4096
#define CYCLES_PER_STOP 10

/* A service that has been asked for. */
typedef struct Service {
    char *target;
    ActivityConnection *connection; /* NULL for a peer */
    char *answered_by;
    unsigned long cycles_left;
} Service;

static sd_event *event;
static sd_bus *bus, *bare_bus;
static ActivityContext *context;
static sd_bus_error failure;
static Service services[WORDS_MAX];
static size_t n_services, n_awaited;

static void check(int r, const char *what) {
    if (r < 0)
        errx(EXIT_FAILURE, "%s: %s", what, failure.message ?: strerror(-r));
}

#define CHECK(call) check(call, #call)

static double now(void) {
    struct timespec time;

    clock_gettime(CLOCK_MONOTONIC, &time);
    return (double)time.tv_sec * 1e6 + (double)time.tv_nsec / 1e3;
}

static void print_since(double start) {
    printf("%.2f+%.2f ", start, now() - start);
}

static unsigned long number(const char *word) {
    return strtoul(word, NULL, 10);
}

static void await_at_most(size_t count) {
    while (n_awaited > count)
        check(sd_event_run(event, PATIENCE_USEC) ?: -ETIMEDOUT, "Waiting");
}

static void await_all(void) {
    await_at_most(0);
}

static void check_echo(sd_bus_message *reply) {
    const char *text = "";

    check(sd_bus_error_copy(&failure, sd_bus_message_get_error(reply)), "Echo");
    if (sd_bus_message_read(reply, "s", &text) <= 0 || strcmp(text, TEXT) != 0)
        errx(EXIT_FAILURE, "The echo was \"%s\"", text);
}

static int on_echo(sd_bus_message *reply, void *userdata, sd_bus_error *error) {
    Service *service = userdata;

    check_echo(reply);
    free(service->answered_by);
    service->answered_by = strdup(sd_bus_message_get_sender(reply));
    n_awaited--;
    return 0;
}

static void call_peer(Service *peer) {
    CHECK(sd_bus_call_method_async(bus, NULL, peer->target, "/", ECHO_INTERFACE, "Echo", on_echo, peer, "s",
                                   TEXT));
}

static void call_when_connected(ActivityConnection *connection, void *userdata) {
    CHECK(activity_connection_call_async(connection, NULL, ECHO_INTERFACE, "Echo", on_echo, userdata, "s",
                                         TEXT));
}

static void count_when_connected(ActivityConnection *connection, void *userdata) {
    n_awaited--;
}

static void on_died(ActivityConnection *connection, const char *reason, void *userdata) {
    errx(EXIT_FAILURE, "The binding to %s died: %s", ((Service *)userdata)->target, reason);
}

static Service *add_service(const char *target) {
    if (n_services == WORDS_MAX)
        errx(EXIT_FAILURE, "Too many services");
    services[n_services] = (Service){.target = strdup(target)};
    n_awaited++;
    return &services[n_services++];
}

static void bind_service(Service *service, bool channel, void (*connected)(ActivityConnection *, void *)) {
    const ActivityBindOptions *options =
        ACTIVITY_BIND_OPTIONS(.flags = ACTIVITY_BIND_AUTO_CREATE, .channel = channel, .userdata = service,
                              .connected = connected, .binding_died = on_died);

    CHECK(activity_bind_service_async(context, service->target, NULL, options, NULL, &service->connection));
}

static void release_last(void) {
    Service *service = &services[--n_services];

    CHECK(activity_unbind_service(service->connection, &failure));
    free(service->target);
    free(service->answered_by);
}

/* Waits for every echo. Prints the time, and then the pid behind each. */
static void finish_round(double start) {
    await_all();
    print_since(start);
    for (size_t i = 0; i < n_services; i++) {
        sd_bus_creds *credentials;
        pid_t pid = 0;

        CHECK(sd_bus_get_name_creds(bus, services[i].answered_by, SD_BUS_CREDS_PID, &credentials));
        CHECK(sd_bus_creds_get_pid(credentials, &pid));
        sd_bus_creds_unref(credentials);
        printf("%d ", pid);
    }
}

/* bind TARGET...: binds all at once, and calls each when it connects. */
static void run_bind(char **words) {
    double start = now();

    for (; *words; words++)
        bind_service(add_service(*words), false, call_when_connected);
    finish_round(start);
}

/* activate NAME...: calls all at once. */
static void run_activate(char **words) {
    double start = now();

    for (; *words; words++)
        call_peer(add_service(*words));
    finish_round(start);
}

/* hold TARGET...: binds, and waits until all are connected. */
static void run_hold(char **words) {
    for (; *words; words++)
        bind_service(add_service(*words), false, count_when_connected);
    await_all();
}

/* release: forgets what the three above asked for. */
static void run_release(char **words) {
    while (n_services > 0)
        release_last();
}

static int on_owner_changed(sd_bus_message *signal, void *userdata, sd_bus_error *error) {
    Service *peer = userdata;
    const char *name, *owner;

    CHECK(sd_bus_message_read(signal, "sss", &name, NULL, &owner));
    if (owner[0] && strcmp(name, peer->target) == 0)
        call_peer(peer);
    return 0;
}

/* kill PID: kills the one service that was asked for, and calls it as soon as it is back. */
static void run_kill(char **words) {
    sd_bus_slot *match = NULL;

    if (!services[0].connection)
        CHECK(sd_bus_match_signal(bus, &match, "org.freedesktop.DBus", NULL, NULL, "NameOwnerChanged",
                                  on_owner_changed, &services[0]));
    n_awaited = 1;

    double start = now();
    if (kill((pid_t)number(words[0]), SIGKILL) < 0)
        err(EXIT_FAILURE, "kill");
    finish_round(start);
    sd_bus_slot_unref(match);
}

/* time-binds COUNT TARGET: from each bind until it is connected. */
static void run_time_binds(char **words) {
    for (unsigned long i = number(words[0]); i > 0; i--) {
        Service *service = add_service(words[1]);
        double start = now();

        bind_service(service, false, count_when_connected);
        await_all();
        print_since(start);
        release_last();
    }
}

/* time-starts COUNT TARGET: from each start until its reply. */
static void run_time_starts(char **words) {
    for (unsigned long i = number(words[0]); i > 0; i--) {
        double start = now();

        CHECK(activity_start_service(context, words[1], NULL, 0, NULL, NULL, &failure));
        print_since(start);
    }
    CHECK(activity_stop_service(context, words[1], NULL, &failure));
}

static void time_calls(unsigned long count, sd_bus *route, const char *destination, const char *path) {
    for (; count > 0; count--) {
        sd_bus_message *reply;
        double start = now();

        CHECK(sd_bus_call_method(route, destination, path, ECHO_INTERFACE, "Echo", &failure, &reply, "s",
                                 TEXT));
        print_since(start);
        check_echo(reply);
        sd_bus_message_unref(reply);
    }
}

/* time-bus-calls COUNT NAME */
static void run_time_bus_calls(char **words) {
    time_calls(number(words[0]), bus, words[1], "/");
}

/* time-channel-calls COUNT TARGET */
static void run_time_channel_calls(char **words) {
    Service *service = add_service(words[1]);
    const char *path;
    sd_bus *channel;

    bind_service(service, true, count_when_connected);
    await_all();
    CHECK(activity_connection_get_address(service->connection, &channel, NULL, &path));
    if (channel == bus)
        errx(EXIT_FAILURE, "There is no channel");
    time_calls(number(words[0]), channel, NULL, path);
    release_last();
}

static void spawn_bare_peer(char *program) {
    posix_spawn_file_actions_t files;
    int ends[2];

    if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends) < 0)
        err(EXIT_FAILURE, "socketpair");
    posix_spawn_file_actions_init(&files);
    posix_spawn_file_actions_adddup2(&files, ends[1], STDIN_FILENO);
    CHECK(-posix_spawn(NULL, program, &files, NULL, (char *[]){program, NULL}, environ));
    posix_spawn_file_actions_destroy(&files);
    close(ends[1]);

    CHECK(sd_bus_new(&bare_bus));
    CHECK(sd_bus_set_fd(bare_bus, ends[0], ends[0]));
    CHECK(sd_bus_start(bare_bus));
}

/* time-bare-calls COUNT PROGRAM: on a socket pair, to a peer of our own. */
static void run_time_bare_calls(char **words) {
    if (!bare_bus)
        spawn_bare_peer(words[1]);
    time_calls(number(words[0]), bare_bus, NULL, "/");
}

static void check_result(const ActivityResult *result, void *userdata) {
    check(sd_bus_error_copy(&failure, result->error), "A cycle");
}

static void end_cycle(ActivityConnection *connection, void *userdata);

static void begin_cycle(Service *service) {
    CHECK(activity_start_service_async(context, service->target, NULL, 0, check_result, NULL, NULL));
    bind_service(service, false, end_cycle);
}

static void end_cycle(ActivityConnection *connection, void *userdata) {
    Service *service = userdata;

    service->connection = NULL;
    CHECK(activity_unbind_service_async(connection, check_result, NULL, NULL));
    if (--service->cycles_left % CYCLES_PER_STOP == 0)
        CHECK(activity_stop_service_async(context, service->target, NULL, check_result, NULL, NULL));
    if (service->cycles_left > 0)
        begin_cycle(service);
    else
        n_awaited--;
}

/* cycle COUNT TARGET...: starts, binds and unbinds each so often, side by side, and now and then stops it. */
static void run_cycle(char **words) {
    double start = now();

    for (char **target = words + 1; *target; target++) {
        Service *service = add_service(*target);

        service->cycles_left = number(words[0]);
        begin_cycle(service);
    }
    await_all();
    print_since(start);
    run_release(NULL);
}

static int on_submitted(sd_bus_message *reply, void *userdata, sd_bus_error *error) {
    const char *id;

    check(sd_bus_error_copy(&failure, sd_bus_message_get_error(reply)), "SubmitJob");
    CHECK(sd_bus_message_read(reply, "s", &id));
    *(unsigned long long *)userdata = strtoull(id, NULL, 16);
    n_awaited--;
    return 0;
}

/* submit COUNT AT-ONCE DELAY-SECONDS TARGET: until the last reply. Also prints that job's id, in decimal. */
static void run_submit(char **words) {
    uint64_t delay = (uint64_t)number(words[2]) * 1000000;
    unsigned long long last = 0;
    double start = now();

    for (unsigned long i = number(words[0]); i > 0; i--, n_awaited++) {
        await_at_most(number(words[1]) - 1);
        CHECK(sd_bus_call_method_async(bus, NULL, MANAGER, "SubmitJob", on_submitted, &last, "sa{sv}a{sv}",
                                       words[3], 1, "data", "s", JOB_DATA, delay ? 1 : 0, "after_usec", "t",
                                       delay));
    }
    await_all();
    print_since(start);
    printf("%llu ", last);
}

/* Reads a job's dictionary. Any end but "done" is a failure. */
static bool is_done(sd_bus_message *message) {
    const char *key, *state = "";

    CHECK(sd_bus_message_enter_container(message, 'a', "{sv}"));
    while (!state[0] && sd_bus_message_enter_container(message, 'e', "sv") > 0) {
        CHECK(sd_bus_message_read(message, "s", &key));
        CHECK(strcmp(key, "state") == 0 ? sd_bus_message_read(message, "v", "s", &state)
                                        : sd_bus_message_skip(message, "v"));
        CHECK(sd_bus_message_exit_container(message));
    }
    if (strcmp(state, "done") != 0 && strcmp(state, "waiting") != 0 && strcmp(state, "running") != 0)
        errx(EXIT_FAILURE, "The job's state is \"%s\"", state);
    return strcmp(state, "done") == 0;
}

static int on_job_changed(sd_bus_message *signal, void *userdata, sd_bus_error *error) {
    CHECK(sd_bus_message_skip(signal, "s"));
    n_awaited -= is_done(signal);
    return 0;
}

/* await-job ID: until it is done. */
static void run_await_job(char **words) {
    sd_bus_message *reply;
    sd_bus_slot *match;
    double start = now();

    CHECK(sd_bus_match_signal(bus, &match, NULL, NULL, MANAGER_NAME, "JobChanged", on_job_changed, NULL));
    CHECK(sd_bus_call_method(bus, MANAGER, "WatchJob", &failure, &reply, "s", words[0]));
    n_awaited = !is_done(reply);
    await_all();
    print_since(start);
    sd_bus_message_unref(reply);
    sd_bus_slot_unref(match);
}

/* signal PID NUMBER */
static void run_signal(char **words) {
    double start = now();

    if (kill((pid_t)number(words[0]), (int)number(words[1])) < 0)
        err(EXIT_FAILURE, "kill");
    print_since(start);
}

/* spawn COUNT PROGRAM ARGUMENT...: runs it so often, one after the other, with no input or output. */
static void run_spawn(char **words) {
    int null = open("/dev/null", O_RDWR | O_CLOEXEC), status;
    posix_spawn_file_actions_t files;
    pid_t pid;

    posix_spawn_file_actions_init(&files);
    CHECK(-posix_spawn_file_actions_adddup2(&files, null, STDIN_FILENO));
    CHECK(-posix_spawn_file_actions_adddup2(&files, null, STDOUT_FILENO));

    double start = now();
    for (unsigned long i = number(words[0]); i > 0; i--) {
        CHECK(-posix_spawn(&pid, words[1], &files, NULL, words + 1, environ));
        if (waitpid(pid, &status, 0) < 0 || status != 0)
            errx(EXIT_FAILURE, "%s failed", words[1]);
    }
    print_since(start);
    posix_spawn_file_actions_destroy(&files);
    close(null);
}

/* append COUNT FILE: so many records, with an fsync after each. */
static void run_append(char **words) {
    int file = open(words[1], O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC, 0600);
    const char record[RECORD_BYTES] = JOB_DATA;
    double start = now();

    for (unsigned long i = number(words[0]); i > 0; i--)
        if (file < 0 || write(file, record, sizeof(record)) != sizeof(record) || fsync(file) < 0)
            err(EXIT_FAILURE, "%s", words[1]);
    print_since(start);
    close(file);
}

static const struct {
    const char *name;
    size_t least_words;
    void (*run)(char **words);
} commands[] = {
    {"bind", 1, run_bind},
    {"activate", 1, run_activate},
    {"hold", 0, run_hold},
    {"release", 0, run_release},
    {"kill", 1, run_kill},
    {"time-binds", 2, run_time_binds},
    {"time-starts", 2, run_time_starts},
    {"time-bus-calls", 2, run_time_bus_calls},
    {"time-channel-calls", 2, run_time_channel_calls},
    {"time-bare-calls", 2, run_time_bare_calls},
    {"cycle", 2, run_cycle},
    {"submit", 4, run_submit},
    {"await-job", 1, run_await_job},
    {"signal", 2, run_signal},
    {"spawn", 2, run_spawn},
    {"append", 2, run_append},
};

static void run_line(char *line) {
    static char *words[WORDS_MAX + 1];
    const char *name = strtok(line, " \n") ?: "";
    size_t count = 0;

    while (count < WORDS_MAX && (words[count] = strtok(NULL, " \n")))
        count++;

    for (size_t i = 0; i < sizeof(commands) / sizeof(*commands); i++)
        if (strcmp(commands[i].name, name) == 0 && count >= commands[i].least_words) {
            commands[i].run(words);
            return;
        }
    errx(EXIT_FAILURE, "Unknown or incomplete command \"%s\"", name);
}

static int on_command(sd_event_source *source, int fd, uint32_t events, void *userdata) {
    *(bool *)userdata = true;
    return 0;
}

/* Between commands it follows its connections, as any client does. They come one at a time. */
static void await_command(void) {
    sd_event_source *source;
    bool ready = false;

    CHECK(sd_event_add_io(event, &source, STDIN_FILENO, EPOLLIN, on_command, &ready));
    while (!ready)
        CHECK(sd_event_run(event, UINT64_MAX));
    sd_event_source_disable_unref(source);
}

int main(void) {
    char *line = NULL;
    const char *name;
    size_t size = 0;

    CHECK(sd_event_default(&event));
    CHECK(sd_bus_open_system(&bus));
    CHECK(sd_bus_attach_event(bus, event, SD_EVENT_PRIORITY_NORMAL));
    CHECK(sd_bus_get_unique_name(bus, &name));
    CHECK(activity_context_new_for_bus(bus, &context));

    while (getline(&line, &size, stdin) > 0) {
        run_line(line);
        CHECK(sd_bus_flush(bus));
        putchar('\n');
        fflush(stdout);
        await_command();
    }
    free(line);
    return EXIT_SUCCESS;
}
