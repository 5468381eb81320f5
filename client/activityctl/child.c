#include "client/activityctl/child.h"

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <sys/prctl.h>
#include <unistd.h>

#include "client/activityctl/remote.h"

#define EXIT_CANNOT_EXECUTE 126
#define EXIT_NO_PROGRAM 127

static void block(int number) {
    sigset_t set;

    sigemptyset(&set);
    sigaddset(&set, number);
    sigprocmask(SIG_BLOCK, &set, NULL);
}

void child_become(const char *const *argv) {
    sigset_t none;

    sigemptyset(&none);
    sigprocmask(SIG_SETMASK, &none, NULL);
    execvp(argv[0], (char *const *)argv);

    int error = errno;
    print_notice("Cannot execute %s: %s", argv[0], strerror(error));
    _exit(error == ENOENT ? EXIT_NO_PROGRAM : EXIT_CANNOT_EXECUTE);
}

pid_t child_spawn(const char *const *argv, const ChildSetup *setup) {
    pid_t parent = getpid();

    fflush(NULL);
    (void)signal(SIGCHLD, SIG_DFL);
    block(SIGCHLD);
    pid_t pid = fork();
    if (pid < 0)
        die(EXIT_FAILURE, "Cannot start %s: %s", argv[0], strerror(errno));
    if (pid > 0)
        return pid;

    if (setup->bound && (prctl(PR_SET_PDEATHSIG, SIGTERM) < 0 || getppid() != parent))
        _exit(EXIT_FAILURE);
    if (setup->detached) {
        setsid();
        dup2(open("/dev/null", O_RDONLY | O_CLOEXEC), STDIN_FILENO);
    }
    if (setup->output) {
        dup2(setup->output, STDOUT_FILENO);
        dup2(setup->output, STDERR_FILENO);
    }
    if (setup->keep)
        fcntl(setup->keep, F_SETFD, 0);
    child_become(argv);
}

void child_watch(pid_t pid, sd_event_child_handler_t exited) {
    int r = sd_event_add_child(remote_event(), NULL, pid, WEXITED, exited, NULL);

    if (r < 0)
        die(EXIT_FAILURE, "Cannot watch process %d: %s", pid, strerror(-r));
}

int child_status(const siginfo_t *info) {
    return info->si_code == CLD_EXITED ? info->si_status : 128 + info->si_status;
}

void child_forward(pid_t pid, const struct signalfd_siginfo *info) {
    if (info->ssi_code != SI_KERNEL || info->ssi_signo == SIGHUP)
        kill(pid, (int)info->ssi_signo);
}

void catch_signal(int number, sd_event_signal_handler_t handler) {
    block(number);
    int r = sd_event_add_signal(remote_event(), NULL, number, handler, NULL);
    if (r < 0)
        die(EXIT_FAILURE, "Cannot catch signal %d: %s", number, strerror(-r));
}

void catch_interruptions(sd_event_signal_handler_t handler) {
    static const int numbers[] = {SIGINT, SIGTERM, SIGHUP, SIGQUIT};

    for (size_t i = 0; i < ELEMENTS(numbers); i++)
        catch_signal(numbers[i], handler);
}

const char *find_program(const char *name) {
    char *rest = format("%s", getenv("PATH") ?: "/usr/bin:/bin");

    for (const char *folder; (folder = strsep(&rest, ":"));) {
        const char *path = format("%s/%s", folder, name);
        if (folder[0] == '/' && access(path, X_OK) == 0)
            return path;
    }
    return NULL;
}

const char *installed(const char *relative) {
    _free_ char *self = realpath("/proc/self/exe", NULL);

    if (!self)
        die(EXIT_FAILURE, "Cannot find this program's own file: %s", strerror(errno));

    const char *path = format("%s/%s", dirname(self), relative);
    char *real = realpath(path, NULL);
    return real ? lend(real) : path;
}
