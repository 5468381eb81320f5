/*
 * This is posix_spawnp(), less what that repeats for each call: a new stack, and a system call for every
 * signal. Those are a tenth of the time of a short job.
 */

#include "host/command/launch.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#define EXIT_CANNOT_EXECUTE 126
#define EXIT_NOT_FOUND 127

/* The child shares the host's memory, and the host stands still, until the child has executed or ended. */
typedef struct Spawn {
    const Launch *launch;
    const sigset_t *ignored;
    const char *path;
    int error;
} Spawn;

/* A host never changes which signals it ignores. */
static const sigset_t *ignored_signals(void) {
    static sigset_t ignored;
    static bool known;
    struct sigaction action;

    for (int number = 1; !known && number < NSIG; number++)
        if (sigaction(number, NULL, &action) == 0 && action.sa_handler == SIG_IGN)
            sigaddset(&ignored, number);
    known = true;
    return &ignored;
}

static int pass_descriptor(int fd, int number) {
    return fd < 0 ? 0 : fd == number ? fcntl(fd, F_SETFD, 0) : dup2(fd, number);
}

/* Returns why it failed. Unlike execvp(), it never gives a file to the shell. */
static int execute(const Launch *launch, const char *path) {
    const char *name = launch->command[0];
    int error = ENOENT;
    char file[PATH_MAX];

    if (strchr(name, '/')) {
        execve(name, launch->command, launch->environment);
        return errno;
    }

    for (bool more = true; more;) {
        int length = strcspn(path, ":");
        int size = snprintf(file, sizeof(file), "%.*s%s%s", length, path, length > 0 ? "/" : "", name);

        more = path[length] == ':';
        path += length + 1;
        if (size >= (int)sizeof(file))
            continue;
        execve(file, launch->command, launch->environment);
        if (errno == EACCES)
            error = errno;
        else if (errno != ENOENT && errno != ENOTDIR && errno != ESTALE)
            return errno;
    }
    return error;
}

static int run_child(void *userdata) {
    Spawn *spawn = userdata;
    const Launch *launch = spawn->launch;
    sigset_t none;

    for (int number = 1; number < NSIG; number++)
        if (sigismember(spawn->ignored, number) > 0)
            signal(number, SIG_DFL);
    sigemptyset(&none);

    if ((launch->own_group && setpgid(0, 0) < 0) || pass_descriptor(launch->input, STDIN_FILENO) < 0 ||
        pass_descriptor(launch->replies, REPLIES_FILENO) < 0 || sigprocmask(SIG_SETMASK, &none, NULL) < 0)
        spawn->error = errno;
    else
        spawn->error = execute(launch, spawn->path);
    return EXIT_NOT_FOUND;
}

pid_t launch_spawn(const Launch *launch) {
    static _Alignas(64) char stack[64 * 1024];
    Spawn spawn = {launch, ignored_signals(), getenv("PATH") ?: "/bin:/usr/bin", .error = 0};

    /* From its middle, a stack can grow either way. */
    pid_t pid = clone(run_child, stack + sizeof(stack) / 2, CLONE_VM | CLONE_VFORK | SIGCHLD, &spawn);
    if (pid < 0)
        return -errno;
    if (spawn.error == 0)
        return pid;
    waitpid(pid, NULL, 0);
    return -spawn.error;
}

siginfo_t launch_failure(const Launch *launch, const char *step, int error) {
    siginfo_t status = {.si_code = CLD_EXITED};

    fprintf(stderr, "Cannot %s %s: %s\n", step, launch->command[0], strerror(-error));
    status.si_status = error == -ENOENT ? EXIT_NOT_FOUND : EXIT_CANNOT_EXECUTE;
    return status;
}
