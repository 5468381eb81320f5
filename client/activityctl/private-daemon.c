#include "client/activityctl/private-daemon.h"

#include <errno.h>
#include <fcntl.h>
#include <ftw.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include "client/activityctl/verbs.h"
#include "common/base/buffer.h"
#include "common/base/procfs.h"

#define POLL_USEC 5000

/* With no rule about users, only its own may connect. */
static const char bus_config[] = "<busconfig>\n"
                                 "  <type>session</type>\n"
                                 "  <listen>%s</listen>\n"
                                 "  <auth>EXTERNAL</auth>\n"
                                 "  <policy context=\"default\">\n"
                                 "    <allow own=\"*\"/>\n"
                                 "    <allow send_destination=\"*\" eavesdrop=\"true\"/>\n"
                                 "    <allow eavesdrop=\"true\"/>\n"
                                 "  </policy>\n"
                                 "</busconfig>\n";

static struct {
    char folder[sizeof("/tmp/activityctl-XXXXXX")];
    char address[64];
    pid_t daemon;
    int pipe;
    Buffer line;
    Buffer inherited; /* the pids of the children that this process had before its exec */
    void (*output)(const char *line);
} state = {.folder = "/tmp/activityctl-XXXXXX"};

static const char *inside(const char *name) {
    return format("%s/%s", state.folder, name);
}

const char *private_daemon_manifest(void) {
    return inside("packages/trial.json");
}

static const char *write_file(const char *name, const char *text) {
    FILE *file = fopen(inside(name), "wxe");

    if (!file || fputs(text, file) < 0 || fclose(file) != 0)
        die(EXIT_FAILURE, "Cannot write %s: %s", inside(name), strerror(errno));
    return inside(name);
}

static void make_pipe(int ends[2]) {
    if (pipe2(ends, O_CLOEXEC) < 0)
        die(EXIT_FAILURE, "Cannot make a pipe: %s", strerror(errno));
}

void private_daemon_drain(void) {
    char bytes[4096];

    for (ssize_t size; (size = read(state.pipe, bytes, sizeof(bytes))) > 0;)
        for (ssize_t i = 0; i < size; i++) {
            buffer_put(&state.line, bytes[i] == '\n' ? "" : bytes + i, 1);
            if (bytes[i] == '\n') {
                state.line.size = 0;
                state.output((const char *)state.line.data);
            }
        }
}

static int on_output(sd_event_source *source, int fd, uint32_t events, void *userdata) {
    private_daemon_drain();
    return events & EPOLLHUP ? sd_event_source_set_enabled(source, SD_EVENT_OFF) : 0;
}

/* It prints its address once it listens. Its warnings are shown only if it does not. */
static void start_bus(void) {
    const char *config = write_file("bus.conf", format(bus_config, state.address));
    int log = open(inside("bus.log"), O_RDWR | O_CREAT | O_CLOEXEC, 0600), ends[2];
    char text[1024] = "";

    make_pipe(ends);
    child_spawn((const char *[]){"dbus-daemon", "--nofork", "--nosyslog", format("--config-file=%s", config),
                                 format("--print-address=%d", ends[1]), NULL},
                &(ChildSetup){.bound = true, .detached = true, .output = log < 0 ? 0 : log, .keep = ends[1]});
    close(ends[1]);

    bool ready = false;
    for (char byte; !ready && read(ends[0], &byte, 1) > 0;)
        ready = byte == '\n';
    if (!ready)
        die(EXIT_FAILURE, "The private bus did not start.\n%s",
            pread(log, text, sizeof(text) - 1, 0) > 0 ? text : "");
    close(ends[0]);
    close(log);
}

static bool daemon_serves(void) {
    return sd_bus_call_method(remote_bus(), DRIVER, "GetNameOwner", NULL, NULL, "s", MANAGER_NAME) >= 0;
}

static void start_daemon(bool deadlines) {
    const char *config =
        write_file("config.json",
                   format("{\"log_level\": \"error\", \"cgroups\": false, \"pressure\": {\"enabled\": false},"
                          " \"freeze_after_ms\": \"infinity\"%s}",
                          deadlines ? "" : ", \"attach_timeout_ms\": 1000000000000"));
    int ends[2];

    make_pipe(ends);
    state.pipe = ends[0];
    fcntl(state.pipe, F_SETFL, O_NONBLOCK);
    state.daemon = child_spawn((const char *[]){installed("activityd"), "--session", "--config", config,
                                                "--package-dir", inside("packages"), "--runtime-dir",
                                                inside("run"), "--state-dir", inside("state"), NULL},
                               &(ChildSetup){.bound = true, .detached = true, .output = ends[1]});
    close(ends[1]);

    while (!daemon_serves()) {
        if (waitpid(state.daemon, NULL, WNOHANG) != 0) {
            private_daemon_drain();
            die(EXIT_FAILURE, "The private daemon did not start.");
        }
        usleep(POLL_USEC);
    }
}

static Buffer list_children(void) {
    _cleanup_(directory_close) DIR *proc = opendir("/proc");
    Buffer pids = {};

    for (const struct dirent *entry; proc && (entry = readdir(proc));) {
        pid_t pid = (pid_t)strtol(entry->d_name, NULL, 10);

        if (pid > 0 && proc_parent(pid) == getpid())
            buffer_put(&pids, &pid, sizeof(pid));
    }
    return pids;
}

static bool is_inherited(pid_t pid) {
    for (size_t i = 0; i < state.inherited.size / sizeof(pid_t); i++)
        if (((const pid_t *)state.inherited.data)[i] == pid)
            return true;
    return false;
}

void private_daemon_start(bool deadlines, void (*output)(const char *line),
                          sd_event_child_handler_t daemon_exited) {
    if (!find_program("dbus-daemon"))
        die(EXIT_FAILURE, "A private bus needs dbus-daemon, which is not installed.");
    /* Not in $TMPDIR, where a socket's path may be too long or need escaping. */
    if (!mkdtemp(state.folder))
        die(EXIT_FAILURE, "Cannot make a folder in /tmp: %s", strerror(errno));
    state.inherited = list_children();
    on_leave = private_daemon_end;
    /* Isolated hosts have other uids, and must reach the daemon's socket. */
    if ((geteuid() == 0 && chmod(state.folder, 0711) < 0) || mkdir(inside("packages"), 0700) < 0)
        die(EXIT_FAILURE, "Cannot prepare %s: %s", state.folder, strerror(errno));

    snprintf(state.address, sizeof(state.address), "unix:path=%s/bus", state.folder);
    state.output = output;
    options.address = state.address;
    setenv("DBUS_SESSION_BUS_ADDRESS", state.address, true);
    setenv("ACTIVITYD_BUS", "session", true);
    unsetenv("NOTIFY_SOCKET");
    unsetenv("ACTIVITYD_HOSTS_UNIT");

    start_bus();
    start_daemon(deadlines);
    child_watch(state.daemon, daemon_exited);
    sd_event_source *source;
    int r = sd_event_add_io(remote_event(), &source, state.pipe, EPOLLIN, on_output, NULL);
    if (r < 0)
        die_of(NULL, r);
    /* An event is sent before the host can act on it, so events go first. */
    sd_event_source_set_priority(source, SD_EVENT_PRIORITY_NORMAL + 1);
    sd_event_source_set_floating(source, true);
    sd_event_source_unref(source);
}

/* What the daemon leaves, such as a host's detached child, is from now on ours to end. */
void private_daemon_shut_down(void) {
    prctl(PR_SET_CHILD_SUBREAPER, 1);
    kill(state.daemon, SIGTERM);
}

/* A child's pid cannot be reused until it is reaped. Its own children then become ours. */
static bool kill_children(void) {
    _cleanup_(buffer_deinit) Buffer children = list_children();
    bool any = false;

    for (size_t i = 0; i < children.size / sizeof(pid_t); i++) {
        pid_t pid = ((const pid_t *)children.data)[i];

        if (!is_inherited(pid) && kill(pid, SIGKILL) == 0)
            any |= waitpid(pid, NULL, 0) == pid;
    }
    return any;
}

static int remove_one(const char *path, const struct stat *status, int type, struct FTW *walk) {
    if (remove(path) < 0)
        print_notice("Cannot remove %s: %s", path, strerror(errno));
    return 0;
}

void private_daemon_end(void) {
    on_leave = NULL;
    prctl(PR_SET_CHILD_SUBREAPER, 1);
    while (kill_children())
        continue;
    nftw(state.folder, remove_one, 16, FTW_DEPTH | FTW_PHYS | FTW_MOUNT);
    buffer_deinit(&state.line);
    buffer_deinit(&state.inherited);
}
