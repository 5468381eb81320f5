/*
 * run: one package on a private bus, with its lifecycle printed.
 *
 * It lasts as long as the command, if there is one, and gdb. Otherwise it binds or starts a service, and
 * lasts until it is interrupted, the service has gone, or gdb has quit. A service with jobs also goes between
 * attempts, so its job must have finished too.
 */

#include <errno.h>
#include <unistd.h>

#include "client/activityctl/debug-manifest.h"
#include "client/activityctl/event-feed.h"
#include "client/activityctl/hold.h"
#include "client/activityctl/intent.h"
#include "client/activityctl/job-text.h"
#include "client/activityctl/private-daemon.h"
#include "client/activityctl/verbs.h"
#include "common/manifest/manifest.h"

#define IMPORTANCE_CACHED 900
#define LEAK_CHECK_MAX (10 * USEC_PER_SEC)

static struct {
    const Package *package;
    const char *component;       /* that is bound or started here, or NULL */
    char job[JOB_ID_LENGTH + 1]; /* that is submitted here, or empty */
    bool job_finished, service_up;
    Hold hold;
    pid_t command, gdb;
    unsigned hosts;
    bool ending, shutting_down;
    int status;
} run;

static FILE *event_stream(void) {
    return options.command.count > 0 ? stderr : stdout;
}

static void shut_down(void) {
    if (!run.shutting_down)
        private_daemon_shut_down();
    run.shutting_down = true;
}

static int on_leak_check_overdue(sd_event_source *source, uint64_t time, void *userdata) {
    shut_down();
    return 0;
}

static void end(void) {
    if (run.ending)
        return;
    run.ending = true;
    if (run.gdb)
        kill(run.gdb, SIGTERM);
    hold_release(&run.hold);
    if (!options.valgrind || run.hosts == 0) {
        shut_down();
        return;
    }

    /* The daemon's shutdown would kill the hosts before valgrind could report on them. */
    for (size_t i = 0; i < run.package->n_services; i++)
        sd_bus_call_method(remote_bus(), MANAGER_NAME, MANAGER_PATH, MANAGER_INTERFACE, "StopService", NULL,
                           NULL, "sa{sv}", run.package->services[i].spec.component, 0);
    sd_event_add_time_relative(remote_event(), NULL, CLOCK_MONOTONIC, LEAK_CHECK_MAX, 0,
                               on_leak_check_overdue, NULL);
}

/* Without a command, the service or its job decides how the run ends. */
static void follow_subject(json_object *event) {
    const char *kind = field_text(event, "event"), *state = field_text(event, "state");
    bool own_state = streq(kind, "state") && streq(field_text(event, "component"), run.component);
    bool own_job = streq(kind, "job") && streq(field_text(event, "job_id"), run.job);

    if (own_state)
        run.service_up = !streq(state, "gone");
    if (own_job)
        run.job_finished = job_state_is_final(state);

    /* A job that is done in the end has made up for its failed attempts. */
    if (streq(kind, "failed") || streq(kind, "given-up"))
        run.status = EXIT_FAILURE;
    if (own_job && run.job_finished)
        run.status = streq(state, "done") ? EXIT_SUCCESS : EXIT_FAILURE;

    if ((own_state || own_job) && !run.gdb && !run.service_up && (!run.job[0] || run.job_finished))
        end();
}

/* Events do not say what a job has returned, or how long it waits. */
static void add_job_details(json_object *event) {
    _cleanup_(sd_bus_error_free) sd_bus_error error = SD_BUS_ERROR_NULL;
    _json_ json_object *job =
        first_of(remote_try(MANAGER_NAME, &error, "GetJob", "s", field_text(event, "job_id")));

    if (!streq(field_text(job, "state"), field_text(event, "state")))
        return;
    if (member(job, "result"))
        json_object_object_add(event, "result", json_object_get(member(job, "result")));
    if (member(job, "waiting_for"))
        json_object_object_add(event, "waiting_for", json_object_get(member(job, "waiting_for")));
    if (member(job, "due_usec"))
        json_object_object_add(event, "due_usec", json_object_get(member(job, "due_usec")));
}

static void on_event(json_object *event) {
    const char *kind = field_text(event, "event");

    /* The last words of a host belong before the news of its end. */
    if (streq(kind, "exited") || streq(field_text(event, "state"), "gone") ||
        (streq(kind, "job") && !streq(field_text(event, "state"), "running")))
        private_daemon_drain();
    if (streq(kind, "job") && !streq(field_text(event, "state"), "running") && !run.shutting_down)
        add_job_details(event);
    if (!streq(kind, "importance") && !streq(kind, "daemon-gone"))
        event_print(event_stream(), event);

    /* valgrind reports leaks when its process ends, as long as SIGKILL is not what ends it. */
    if (options.valgrind && streq(kind, "importance") &&
        field_number(event, "importance") >= IMPORTANCE_CACHED && field_number(event, "pid") > 0)
        kill((pid_t)field_number(event, "pid"), SIGTERM);
    if (streq(kind, "spawned"))
        run.hosts++;
    if (streq(kind, "exited") && member(event, "pid") && --run.hosts == 0 && run.ending)
        shut_down();

    if (options.command.count == 0)
        follow_subject(event);
    if (ferror(event_stream()))
        end();
    text_release();
}

/* The daemon writes "NAME[PID]: TEXT". */
static void on_output(const char *line) {
    _json_ json_object *event = event_new("output");
    const char *text = strstr(line, "]: ");

    if (text)
        set_text(event, "process", format("%.*s", (int)strcspn(line, "["), line));
    set_text(event, "text", text ? text + strlen("]: ") : line);
    event_print(event_stream(), event);
    text_release();
}

static int on_daemon_exited(sd_event_source *source, const siginfo_t *info, void *userdata) {
    /* Its last events may still be in the bus. */
    sd_bus_call_method(remote_bus(), DRIVER, "GetId", NULL, NULL, "");
    bool expected = run.shutting_down;
    run.ending = run.shutting_down = true;
    while (sd_bus_process(remote_bus(), NULL) > 0)
        continue;
    private_daemon_drain();
    if (!expected)
        die(EXIT_FAILURE, "The private daemon has ended with status %d.", child_status(info));
    return sd_event_exit(remote_event(), 0);
}

static int on_command_exited(sd_event_source *source, const siginfo_t *info, void *userdata) {
    run.command = 0;
    run.status = child_status(info);
    if (!run.gdb)
        end();
    return 0;
}

static int on_gdb_exited(sd_event_source *source, const siginfo_t *info, void *userdata) {
    run.gdb = 0;
    if (!run.command)
        end();
    return 0;
}

static int on_host_waiting(sd_event_source *source, const struct signalfd_siginfo *info, void *userdata) {
    _cleanup_(strings_clear) Strings argv = {};
    const char *const always[] = {"gdb",  "--quiet",
                                  "-iex", "set breakpoint pending on",
                                  "-iex", "set print symbol-loading off",
                                  "-p",   format("%u", info->ssi_pid),
                                  NULL};

    if (run.gdb || run.ending) {
        print_notice("Another host waits for the debugger: attach %u", info->ssi_pid);
        return 0;
    }
    print_notice("The host waits, and its code is not loaded yet. Set breakpoints, then continue.");
    STRV_EACH(word, always)
        xstrings_add(&argv, *word);
    if (run.package->runtime == RUNTIME_JOB || run.package->runtime == RUNTIME_PROGRAM) {
        xstrings_add(&argv, "-ex");
        xstrings_add(&argv, "set follow-fork-mode child");
    }
    STRV_EACH(command, options.gdb_commands.items) {
        xstrings_add(&argv, "-ex");
        xstrings_add(&argv, *command);
    }
    run.gdb = child_spawn(strings_view(&argv), &(ChildSetup){.bound = true});
    child_watch(run.gdb, on_gdb_exited);
    return 0;
}

static int on_interruption(sd_event_source *source, const struct signalfd_siginfo *info, void *userdata) {
    if (run.gdb && info->ssi_code == SI_KERNEL && info->ssi_signo != SIGHUP)
        return 0; /* the key was meant for gdb */
    if (run.command)
        child_forward(run.command, info);
    else if (run.ending)
        leave(128 + (int)info->ssi_signo);
    else
        end();
    return 0;
}

static int on_broken_pipe(sd_event_source *source, const struct signalfd_siginfo *info, void *userdata) {
    return 0; /* the failed write says enough, and this process has to live to clear up */
}

static void read_package(Manifest *manifest, const char *path) {
    if (!manifest_read(manifest, path, false, MANIFEST_BYTES_DEFAULT))
        die(EXIT_FAILURE, "%s", manifest->error);

    char **missing = package_check_files(manifest->package);
    if (missing)
        die(EXIT_FAILURE, "%s", missing[0]);
    if (manifest->package->unit)
        die(EXIT_FAILURE, "A unit needs systemd, which is not on a private bus. Install %s to try it.", path);
    if (manifest->package->n_services == 0)
        die(EXIT_FAILURE, "%s declares no service.", path);
}

static const char *choose_service(const char *name) {
    _cleanup_(strings_clear) Strings names = {}, matches = {};
    const char *match = NULL;

    for (size_t i = 0; i < run.package->n_services; i++) {
        const ServiceInfo *service = &run.package->services[i];

        if (streq(name, service->name) || streq(name, service->spec.component))
            return service->spec.component;
        if (name_matches(name, service->spec.component)) {
            match = service->spec.component;
            xstrings_add(&matches, match);
        }
        xstrings_add(&names, service->name);
    }
    if (matches.count == 1)
        return match;
    if (matches.count > 1)
        die_ambiguous(name, &matches);
    die(EXIT_NOT_FOUND, "%s has no service \"%s\".%s", run.package->name, name,
        did_you_mean(name, strings_view(&names)));
}

static bool needs_root(const Package *package) {
    for (size_t i = 0; i < package->n_services; i++)
        if (package->services[i].spec.isolated)
            return true;
    return package->confinement.capabilities != 0;
}

static void install_package(const char *path) {
    _free_ char *real = realpath(path, NULL);
    bool unconfined = geteuid() != 0 && needs_root(run.package);

    if (unconfined)
        print_notice("Isolation and capabilities need root, so the package runs unconfined.");
    if (real && (unconfined || options.no_deadlines))
        debug_manifest_write(run.package, real, private_daemon_manifest());
    else if (!real || symlink(real, private_daemon_manifest()) < 0)
        die(EXIT_FAILURE, "Cannot link %s: %s", path, strerror(errno));

    json_object_put(remote_call("Reload", ""));
    _json_ json_object *problems = remote_list("ListManifestProblems", NULL);
    if (remote_report_problems(problems, true) > 0)
        leave(EXIT_FAILURE);
}

static bool has_jobs(const char *component) {
    for (size_t i = 0; i < run.package->n_services; i++)
        if (streq(run.package->services[i].spec.component, component))
            return run.package->services[i].spec.work.enabled;
    return false;
}

static void start_subject(void) {
    _json_ json_object *service = remote_describe(run.component);
    const char *requirements = work_requirements(member(service, "work"));

    if (requirements[0])
        print_notice("The job runs only while this machine has %s.", requirements);

    _json_ json_object *start = start_service(run.component);
    snprintf(run.job, sizeof(run.job), "%s", field_text(start, "job_id"));
}

static void check_tools(void) {
    if (options.gdb && options.valgrind)
        die(EXIT_USAGE, "--gdb and --valgrind exclude each other.");

    const char *tool = options.gdb ? "gdb" : options.valgrind ? "valgrind" : NULL;
    if (tool && !find_program(tool))
        die(EXIT_FAILURE, "%s is not installed.", tool);
    options.no_deadlines |= tool != NULL;
}

int verb_run(void) {
    _cleanup_(manifest_deinit) Manifest manifest = {};
    const char *path = manifest_path(options.words.items[0]), *word = options.words.items[1];
    bool named = word && word[0] != '{' && !strchr(word, '=');

    check_tools();
    intent_add_words(named ? 2 : 1);
    read_package(&manifest, path);
    run.package = manifest.package;
    if (named)
        run.component = choose_service(word);
    else if (options.command.count == 0 || options.start)
        run.component = run.package->services[0].spec.component;

    catch_interruptions(on_interruption);
    catch_signal(SIGPIPE, on_broken_pipe);
    catch_signal(SIGUSR1, on_host_waiting);
    private_daemon_start(!options.no_deadlines, on_output, on_daemon_exited);
    events_follow(on_event);
    install_package(path);

    if (options.command.count == 0)
        print_notice(
            "%s is on a private bus until you press Ctrl-C. From another terminal:\nactivityctl --address "
            "%s status %s",
            run.package->name, options.address, basename(run.component));
    if (run.component && (options.start || has_jobs(run.component)))
        start_subject();
    else if (run.component)
        hold_take(&run.hold, run.component, &(ActivityBindOptions){});
    if (options.command.count > 0) {
        run.command = child_spawn(strings_view(&options.command), &(ChildSetup){.bound = true});
        child_watch(run.command, on_command_exited);
    }

    int r = sd_event_loop(remote_event());
    private_daemon_end();
    if (r < 0)
        die_of(NULL, r);
    return run.status;
}
