#include "daemon/conditions/probe.h"

#include <linux/netlink.h>
#include <pthread.h>
#include <signal.h>
#include <sys/socket.h>

#include "common/base/fd.h"
#include "common/base/loop.h"
#include "daemon/log.h"

#define RETRY_DELAY (30 * USEC_PER_SEC)
#define NEWS_MAX 8192

struct Probe {
    sd_event *event;
    const ProbeKind *kind;
    void (*changed)(void *userdata);
    void *userdata;

    sd_event_source *news;
    sd_event_source *answer; /* while a thread looks */
    sd_event_source *retry;
    bool stale; /* news has come since that thread began */
    bool warned;
    int finding;
};

/* All that a thread has. It shares nothing with its probe, which may be freed before the thread ends. */
typedef struct Look {
    int (*look)(void);
    int fd;
} Look;

static void refresh(Probe *probe);

static int on_retry(sd_event_source *source, uint64_t time, void *userdata) {
    refresh(userdata);
    return 0;
}

static void fail(Probe *probe, const char *verb, int r) {
    log_about(probe->warned ? LOG_DEBUG : LOG_WARNING, NULL, "Cannot %s %s: %s", verb, probe->kind->subject,
              strerror(-r));
    probe->warned = true;
    timer_start(probe->event, &probe->retry, RETRY_DELAY, on_retry, probe);
}

static void *run_look(void *userdata) {
    Look look = *(Look *)userdata;

    free(userdata);
    pthread_setname_np(pthread_self(), "activityd-probe");
    int finding = look.look();
    send(look.fd, &finding, sizeof(finding), MSG_NOSIGNAL);
    close(look.fd);
    return NULL;
}

static int on_answer(sd_event_source *source, int fd, uint32_t events, void *userdata) {
    Probe *probe = userdata;
    int finding;

    if (recv(fd, &finding, sizeof(finding), MSG_DONTWAIT) != (ssize_t)sizeof(finding))
        finding = -EIO;
    source_clear(&probe->answer);

    if (finding < 0) {
        fail(probe, "read", finding);
    } else if (finding != probe->finding) {
        probe->finding = finding;
        probe->changed(probe->userdata);
    }
    if (probe->stale)
        refresh(probe);
    return 0;
}

static int start_look(Probe *probe) {
    sigset_t all, saved;
    pthread_t thread;
    int ends[2];

    if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends) < 0)
        return -errno;
    _close_ int theirs = ends[1];
    int r = watch(probe->event, &probe->answer, ends[0], on_answer, probe);
    if (r < 0)
        return r;

    Look *look = NEW(Look);
    *look = (Look){probe->kind->look, theirs};
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &saved);
    r = pthread_create(&thread, NULL, run_look, look);
    pthread_sigmask(SIG_SETMASK, &saved, NULL);
    if (r != 0) {
        free(look);
        source_clear(&probe->answer);
        return -r;
    }

    fd_take(&theirs);
    pthread_detach(thread);
    return 0;
}

static int on_news(sd_event_source *source, int fd, uint32_t events, void *userdata) {
    _Alignas(struct nlmsghdr) char data[NEWS_MAX];
    struct sockaddr_nl sender = {};
    Probe *probe = userdata;

    ssize_t size =
        recvfrom(fd, data, sizeof(data), MSG_TRUNC, (struct sockaddr *)&sender, &(socklen_t){sizeof(sender)});
    if (size < 0 ? errno == EAGAIN || errno == EINTR : sender.nl_pid != 0)
        return 0;

    /* What was dropped or cut short may have been news. */
    if (size < 0 || (size_t)size > sizeof(data) || probe->kind->is_news(data, (size_t)size))
        refresh(probe);
    return 0;
}

static int listen_for_news(Probe *probe) {
    struct sockaddr_nl address = {.nl_family = AF_NETLINK, .nl_groups = probe->kind->groups};

    _close_ int fd = socket(AF_NETLINK, SOCK_RAW | SOCK_CLOEXEC | SOCK_NONBLOCK, probe->kind->protocol);
    if (fd < 0 || bind(fd, (struct sockaddr *)&address, sizeof(address)) < 0)
        return -errno;
    return watch(probe->event, &probe->news, fd_take(&fd), on_news, probe);
}

/* It listens before it looks, so that no change falls between the two. */
static void refresh(Probe *probe) {
    int r = probe->news ? 0 : listen_for_news(probe);
    if (r < 0)
        fail(probe, "watch", r);

    probe->stale = probe->answer != NULL;
    r = probe->stale ? 0 : start_look(probe);
    if (r < 0)
        fail(probe, "read", r);
}

Probe *probe_new(sd_event *event, const ProbeKind *kind, void (*changed)(void *userdata), void *userdata) {
    Probe *probe = NEW(Probe);

    *probe = (Probe){.event = event, .kind = kind, .changed = changed, .userdata = userdata, .finding = -1};
    refresh(probe);
    return probe;
}

Probe *probe_free(Probe *probe) {
    if (!probe)
        return NULL;
    source_clear(&probe->news);
    source_clear(&probe->answer);
    source_clear(&probe->retry);
    free(probe);
    return NULL;
}

int probe_finding(const Probe *probe) {
    return probe->finding;
}
