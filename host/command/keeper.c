#include "host/command/keeper.h"

#include <fcntl.h>
#include <stdio.h>
#include <sys/socket.h>

#include "common/base/loop.h"
#include "common/base/procfs.h"

/* In the keeper, after the four that the command inherits. */
#define HOST_FILENO 4

/* What a keeper sends. The host sends only the timeout of a stop. */
typedef struct News {
    enum {
        NEWS_SPAWNED,
        NEWS_EXITED,
        NEWS_STOPPED,
    } kind;
    siginfo_t status;
} News;

static void tell(int kind, const siginfo_t *status) {
    send(HOST_FILENO, &(News){kind, *status}, sizeof(News), MSG_NOSIGNAL);
}

static void on_exited(Children *children, const siginfo_t *status) {
    tell(NEWS_EXITED, status);
}

static void on_stopped(Children *children) {
    tell(NEWS_STOPPED, &children->status);
    _exit(EXIT_SUCCESS);
}

static int on_order(sd_event_source *source, int fd, uint32_t events, void *userdata) {
    uint64_t timeout;

    if (recv(fd, &timeout, sizeof(timeout), 0) == sizeof(timeout))
        return children_stop(userdata, timeout);
    sd_event_source_set_enabled(source, SD_EVENT_OFF);
    return children_kill(userdata);
}

/* Makes these the descriptors from 0 on, and closes the rest: the host's sockets must close with the host. */
static int arrange_descriptors(int fds[static HOST_FILENO + 1]) {
    for (int i = 0; i <= HOST_FILENO; i++)
        if ((fds[i] = fcntl(fds[i], F_DUPFD, HOST_FILENO + 1)) < 0)
            return -errno;
    for (int i = 0; i <= HOST_FILENO; i++)
        if (dup3(fds[i], i, i == HOST_FILENO ? O_CLOEXEC : 0) < 0)
            return -errno;

    _cleanup_(directory_close) DIR *listing = opendir("/proc/self/fd");
    if (!listing)
        return -errno;
    for (struct dirent *entry; (entry = readdir(listing));) {
        int fd = strtol(entry->d_name, NULL, 10);
        if (fd > HOST_FILENO && fd != dirfd(listing))
            close(fd);
    }
    return 0;
}

static _Noreturn void keep(const Launch *launch, int output, int errors, int host) {
    Children children = {.exited = on_exited, .stopped = on_stopped, .stops_whole_tree = true};
    sd_event_source *orders = NULL;
    sd_event *event = NULL;
    sigset_t mask;

    /* The host reads the keeper's stderr, and may be gone. */
    sigemptyset(&mask);
    sigaddset(&mask, SIGPIPE);
    sigprocmask(SIG_BLOCK, &mask, NULL);
    setpgid(0, 0);

    int r = arrange_descriptors((int[]){launch->input, output, errors, launch->replies, host});
    if (r < 0) {
        children.status = launch_failure(launch, "prepare", r);
        send(host, &(News){NEWS_STOPPED, children.status}, sizeof(News), MSG_NOSIGNAL);
        _exit(EXIT_SUCCESS);
    }

    r = sd_event_new(&event);
    if (r >= 0)
        r = children_init(&children, event);
    if (r >= 0)
        r = watch(event, &orders, HOST_FILENO, on_order, &children);
    if (r >= 0)
        r = sd_event_source_set_exit_on_failure(orders, true);
    if (r >= 0)
        r = children_spawn(&children, &(Launch){launch->command, launch->environment, .input = -1,
                                                .replies = -1, .own_group = true});
    if (r < 0) {
        children.status = launch_failure(launch, "execute", r);
        on_stopped(&children);
    }

    siginfo_t spawned = {0};
    spawned.si_pid = children.main;
    tell(NEWS_SPAWNED, &spawned);
    sd_event_loop(event);
    _exit(EXIT_FAILURE);
}

static int on_news(sd_event_source *source, int fd, uint32_t events, void *userdata) {
    Keeper *keeper = userdata;
    News news;

    /* A keeper that ends with an order unread resets the socket, and its last news comes after that error. */
    ssize_t size = recv(fd, &news, sizeof(news), 0);
    if (size < 0 && errno == ECONNRESET)
        return 0;

    /* Nothing tells its job's processes from the others' any more, so all go with the host. */
    if (size != sizeof(news)) {
        if (keeper->group > 0)
            kill(-keeper->group, SIGKILL);
        fprintf(stderr, "The process that kept a job was killed.\n");
        _exit(EXIT_FAILURE);
    }

    keeper->status = news.status;
    if (news.kind == NEWS_SPAWNED)
        keeper->group = news.status.si_pid;
    else if (news.kind == NEWS_EXITED)
        keeper->exited(keeper);
    else
        keeper->stopped(keeper);
    return 0;
}

int keeper_start(Keeper *keeper, sd_event *event, const Launch *launch, int output, int errors) {
    int ends[2];

    if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends) < 0)
        return -errno;
    _close_ int theirs = ends[1];

    int r = watch(event, &keeper->source, ends[0], on_news, keeper);
    if (r >= 0)
        r = sd_event_source_set_priority(keeper->source, PRIORITY_EXITS);
    pid_t pid = r < 0 ? -1 : fork();
    if (pid == 0)
        keep(launch, output, errors, theirs);
    if (pid < 0) {
        r = r < 0 ? r : -errno;
        keeper_deinit(keeper);
        return r;
    }
    keeper->pid = pid;
    return 0;
}

void keeper_stop(Keeper *keeper, uint64_t timeout_usec) {
    send(sd_event_source_get_io_fd(keeper->source), &timeout_usec, sizeof(timeout_usec), MSG_NOSIGNAL);
}

void keeper_deinit(Keeper *keeper) {
    source_clear(&keeper->source);
}
