/*
 * activityd-zygote: the process from which every host descends. It has libactivity loaded and bound, and
 * stays single-threaded and free of sd-bus and sd-event objects, which do not survive a fork.
 *
 * main() reads as the life of one host: zygote, spare, perhaps a primed spare or a package's zygote and its
 * spare, host.
 */

#include <fcntl.h>
#include <linux/keyctl.h>
#include <signal.h>
#include <stdio.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/syscall.h>

#include "activity-private.h"
#include "host/zygote/zygote.h"

/* What select() can handle, and so what programs expect. */
#define USUAL_OPEN_FILES 1024

/* The environment points into a request, so neither is ever freed. */
static ZygoteRequest request, earlier_request;

static void decode(void *message, ssize_t size, ZygoteRequest *ret) {
    if (size < 0)
        fail("Cannot read the launch request: %m");
    int r = zygote_request_decode(message, size, ret);
    if (r < 0)
        fail("Cannot understand the launch request: %s", strerror(-r));
}

static void await_request(void) {
    ssize_t size = TEMP_FAILURE_RETRY(recv(CONTROL_FD, NULL, 0, MSG_PEEK | MSG_TRUNC));
    if (size <= 0)
        _exit(EXIT_SUCCESS);

    void *message = xcalloc(1, size);
    decode(message, recv(CONTROL_FD, message, size, 0), &request);
}

static noreturn void run_fresh_host(void) {
    off_t size = lseek(FRESH_EXEC_FD, 0, SEEK_END);
    if (size <= 0)
        fail("There is no launch request");

    void *message = xcalloc(1, size);
    decode(message, pread(FRESH_EXEC_FD, message, size, 0), &request);
    close(FRESH_EXEC_FD);
    host_enter_environment(&request);
    host_run(&request, false);
}

/* Sheds what the daemon's own parent may have left to it. */
static void become_zygote(void) {
    struct rlimit files;

    title_set(ZYGOTE_NAME);
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    closefrom(CONTROL_FD + 1);
    if (fcntl(STDERR_FILENO, F_GETFD) < 0)
        dup2(STDOUT_FILENO, STDERR_FILENO);
    umask(022);
    if (getrlimit(RLIMIT_NOFILE, &files) == 0 && files.rlim_cur > USUAL_OPEN_FILES) {
        files.rlim_cur = USUAL_OPEN_FILES;
        setrlimit(RLIMIT_NOFILE, &files);
    }
}

/* Whoever shares root's session keyring may use its keys. Containers often forbid keyrings altogether. */
static void leave_session_keyring(void) {
    if (geteuid() == 0 && syscall(SYS_keyctl, KEYCTL_JOIN_SESSION_KEYRING, NULL) < 0 && errno != ENOSYS &&
        errno != EPERM && errno != EACCES)
        fail("Cannot make a session keyring: %m");
}

/* Connects as the user that it has become, and returns with the request for a host of that user. */
static void wait_primed(void) {
    earlier_request = request;
    rehearse();
    int r = activity_host_prime(CONTROL_FD, request.flags & REQUEST_FOR_BIND);
    if (r < 0)
        fail("Cannot prime a spare: %s", strerror(-r));

    await_request();
    confine_finish();
    host_enter_environment(&request);
}

int main(int argc, char **argv) {
    bool fresh = argc == 2 && streq(argv[1], FRESH_EXEC_ARGUMENT);
    struct stat control;

    if (fstat(CONTROL_FD, &control) < 0 || !S_ISSOCK(control.st_mode) || (argc != 1 && !fresh)) {
        fputs("This program is a part of activityd, which starts it when needed.\n", stderr);
        return EXIT_FAILURE;
    }
    fcntl(CONTROL_FD, F_SETFD, FD_CLOEXEC);
    setvbuf(stdout, NULL, _IOLBF, 0);
    title_init(argc, argv);
    if (fresh)
        run_fresh_host();

    become_zygote();
    spawn_spares(NULL);

    leave_session_keyring();
    rehearse_if_idle();
    await_request();
    provide(&request);
    confine(&request);
    host_enter_environment(&request);
    if (request.flags & REQUEST_PRIME)
        wait_primed();
    if (request.flags & REQUEST_FRESH_EXEC)
        host_exec_fresh(&request);
    if (!(request.flags & REQUEST_ZYGOTE))
        host_run(&request, false);

    earlier_request = request;
    spawn_spares(host_preload(&earlier_request));

    /* This spare has inherited its confinement. */
    rehearse_if_idle();
    await_request();
    provide_variables(&request);
    host_enter_environment(&request);
    host_run(&request, true);
}
