/*
 * The client of tests/system/power-cuts. It reads a line "BACKLOG ID...", and watches those jobs. It then
 * submits jobs whenever fewer than BACKLOG are unfinished, and cancels a few. It prints what it is told:
 *
 *   boot ID        the kernel's boot id
 *   ack ID         a submission has returned
 *   end ID STATE   a job is in a final state
 *   unknown ID     the daemon has no such job
 *   damaged        the daemon has set a database aside
 *   drained        with a BACKLOG of 0, no job at all is waiting or running
 */

#include <err.h>
#include <glob.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <systemd/sd-bus.h>
#include <unistd.h>

#define NAME "org.activityd.ActivityManager1"
#define PATH "/org/activityd/ActivityManager1"
#define MANAGER NAME, PATH, NAME
#define SUBMISSIONS_AT_ONCE 4
#define CANCELS_ONE_IN 9
#define PAUSE_USEC 20000

#define CHECK(call) check(call, #call)

static sd_bus *bus;
static unsigned long backlog, unfinished, submitting, submitted;

static int check(int r, const char *what) {
    if (r < 0)
        errx(EXIT_FAILURE, "%s: %s", what, strerror(-r));
    return r;
}

static void check_reply(sd_bus_message *reply) {
    const sd_bus_error *error = sd_bus_message_get_error(reply);

    if (error)
        errx(EXIT_FAILURE, "%s: %s", error->name, error->message);
}

/* Reads a job's dictionary, and returns whether the job has ended. */
static bool report_end(const char *id, sd_bus_message *message) {
    const char *key, *state = NULL;

    CHECK(sd_bus_message_enter_container(message, 'a', "{sv}"));
    while (!state && CHECK(sd_bus_message_enter_container(message, 'e', "sv"))) {
        CHECK(sd_bus_message_read(message, "s", &key));
        CHECK(strcmp(key, "state") == 0 ? sd_bus_message_read(message, "v", "s", &state)
                                        : sd_bus_message_skip(message, "v"));
        CHECK(sd_bus_message_exit_container(message));
    }
    if (!state)
        errx(EXIT_FAILURE, "Job %s has no state", id);
    if (strcmp(state, "waiting") == 0 || strcmp(state, "running") == 0)
        return false;
    printf("end %s %s\n", id, state);
    return true;
}

static int on_changed(sd_bus_message *signal, void *userdata, sd_bus_error *error) {
    const char *id;

    CHECK(sd_bus_message_read(signal, "s", &id));
    unfinished -= report_end(id, signal);
    return 0;
}

static int on_watched(sd_bus_message *reply, void *id, sd_bus_error *error) {
    if (sd_bus_message_is_method_error(reply, "org.activityd.Error.NoSuchJob")) {
        printf("unknown %s\n", (char *)id);
        unfinished--;
    } else {
        check_reply(reply);
        unfinished -= report_end(id, reply);
    }
    free(id);
    return 0;
}

static void watch(const char *id) {
    unfinished++;
    CHECK(sd_bus_call_method_async(bus, NULL, MANAGER, "WatchJob", on_watched, strdup(id), "s", id));
}

static int on_cancelled(sd_bus_message *reply, void *id, sd_bus_error *error) {
    if (!sd_bus_message_is_method_error(reply, "org.activityd.Error.WrongJobState")) {
        check_reply(reply);
        report_end(id, reply);
    }
    free(id);
    return 0;
}

static int on_submitted(sd_bus_message *reply, void *userdata, sd_bus_error *error) {
    static unsigned acknowledged;
    const char *id;

    check_reply(reply);
    CHECK(sd_bus_message_read(reply, "s", &id));
    printf("ack %s\n", id);
    submitting--;
    watch(id);
    if (++acknowledged % CANCELS_ONE_IN == 0)
        CHECK(sd_bus_call_method_async(bus, NULL, MANAGER, "CancelJob", on_cancelled, strdup(id), "s", id));
    return 0;
}

static void submit(void) {
    const char *target = submitted++ % 3 ? "org.example.power/Parallel" : "org.example.power/Ordered";

    submitting++;
    CHECK(sd_bus_call_method_async(bus, NULL, MANAGER, "SubmitJob", on_submitted, NULL, "sa{sv}a{sv}", target,
                                   1, "data", "s", "file:///var/spool/a.jpg", 0));
}

/* Jobs whose acknowledgement was cut off are in the queue too. */
static bool queue_is_empty(void) {
    sd_bus_message *reply;
    uint32_t total;

    CHECK(sd_bus_call_method(bus, MANAGER, "ListJobs", NULL, &reply, "sa{sv}s", "", 1, "states", "as", 2,
                             "waiting", "running", ""));
    CHECK(sd_bus_message_skip(reply, "aa{sv}s"));
    CHECK(sd_bus_message_read(reply, "u", &total));
    sd_bus_message_unref(reply);
    return total == 0;
}

static void print_boot(void) {
    char id[64];
    FILE *file = fopen("/proc/sys/kernel/random/boot_id", "re");

    if (!file || !fgets(id, sizeof(id), file))
        err(EXIT_FAILURE, "boot_id");
    printf("boot %s", id);
    (void)fclose(file);
}

int main(void) {
    char *line = NULL;
    size_t size = 0;
    glob_t found;

    setlinebuf(stdout);
    if (getline(&line, &size, stdin) < 0)
        err(EXIT_FAILURE, "stdin");
    print_boot();
    CHECK(sd_bus_open_system(&bus));
    CHECK(sd_bus_set_method_call_timeout(bus, UINT64_MAX));
    CHECK(sd_bus_match_signal(bus, NULL, NULL, PATH, NAME, "JobChanged", on_changed, NULL));
    while (sd_bus_get_name_creds(bus, NAME, 0, NULL) < 0)
        usleep(PAUSE_USEC);

    backlog = strtoul(strtok(line, " \n") ?: "", NULL, 10);
    for (const char *id; (id = strtok(NULL, " \n"));)
        watch(id);
    free(line);

    while (backlog > 0 || unfinished > 0) {
        while (submitting < SUBMISSIONS_AT_ONCE && unfinished + submitting < backlog)
            submit();
        if (CHECK(sd_bus_process(bus, NULL)) == 0)
            CHECK(sd_bus_wait(bus, UINT64_MAX));
    }

    while (!queue_is_empty())
        usleep(PAUSE_USEC);
    if (glob("/var/lib/activityd/jobs.db.damaged-*", 0, NULL, &found) == 0)
        puts("damaged");
    puts("drained");
    return pause();
}
