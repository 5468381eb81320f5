/*
 * The way from other threads to the host's loop. All handlers share the host's one mailbox, which lives until
 * the host and the last of them are gone. A task names its service by id, which is looked up on the loop.
 */

#include <pthread.h>
#include <stdatomic.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "host.h"

typedef struct Post {
    uint64_t service;
    ActivityTask task;
    void *userdata;
    struct Post *prev, *next;
} Post;

struct Mailbox {
    atomic_uint n_refs;
    sd_event_source *source; /* the host's thread alone uses this */
    int fd;

    pthread_mutex_t lock; /* guards the rest */
    ActivityHost *host;   /* NULL once closed */
    Post *posts;
};

struct ActivityHandler {
    atomic_uint n_refs;
    Mailbox *mailbox;
    uint64_t service;
};

static void mailbox_unref(Mailbox *mailbox) {
    if (atomic_fetch_sub(&mailbox->n_refs, 1) > 1)
        return;
    if (mailbox->fd >= 0)
        close(mailbox->fd);
    pthread_mutex_destroy(&mailbox->lock);
    free(mailbox);
}

static void run_posts(Mailbox *mailbox, ActivityHost *host) {
    Post *post, *next;

    pthread_mutex_lock(&mailbox->lock);
    Post *posts = TAKE(mailbox->posts);
    mailbox->host = host;
    pthread_mutex_unlock(&mailbox->lock);

    DL_FOREACH_SAFE(posts, post, next) {
        post->task(host ? service_find(host, post->service) : NULL, post->userdata);
        free(post);
    }
}

static int on_wake(sd_event_source *source, int fd, uint32_t events, void *userdata) {
    ActivityHost *host = userdata;
    eventfd_t count;

    eventfd_read(fd, &count);
    run_posts(host->mailbox, host);
    return 0;
}

static int mailbox_open(ActivityHost *host) {
    Mailbox *mailbox = malloc(sizeof *mailbox);
    if (!mailbox)
        return -ENOMEM;
    *mailbox = (Mailbox){.n_refs = 1, .lock = PTHREAD_MUTEX_INITIALIZER, .host = host};

    mailbox->fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    int r = mailbox->fd < 0
                ? -errno
                : sd_event_add_io(host->event, &mailbox->source, mailbox->fd, EPOLLIN, on_wake, host);
    if (r < 0)
        mailbox_unref(mailbox);
    else
        host->mailbox = mailbox;
    return r;
}

void mailbox_close(Mailbox *mailbox) {
    if (!mailbox)
        return;
    sd_event_source_disable_unref(mailbox->source);
    run_posts(mailbox, NULL);
    mailbox_unref(mailbox);
}

int activity_handler_new(ActivityService *service, ActivityHandler **ret) {
    if (!service || !ret)
        return -EINVAL;

    ActivityHost *host = service->host;
    int r = host->mailbox ? 0 : mailbox_open(host);
    if (r < 0)
        return r;

    ActivityHandler *handler = malloc(sizeof *handler);
    if (!handler)
        return -ENOMEM;
    *handler = (ActivityHandler){.n_refs = 1, .mailbox = host->mailbox, .service = service->id};
    atomic_fetch_add(&handler->mailbox->n_refs, 1);
    *ret = handler;
    return 0;
}

ActivityHandler *activity_handler_ref(ActivityHandler *handler) {
    if (handler)
        atomic_fetch_add(&handler->n_refs, 1);
    return handler;
}

ActivityHandler *activity_handler_unref(ActivityHandler *handler) {
    if (handler && atomic_fetch_sub(&handler->n_refs, 1) == 1) {
        mailbox_unref(handler->mailbox);
        free(handler);
    }
    return NULL;
}

int activity_handler_post(ActivityHandler *handler, ActivityTask task, void *userdata) {
    if (!handler || !task)
        return -EINVAL;

    Mailbox *mailbox = handler->mailbox;
    Post *post = malloc(sizeof *post);
    if (!post)
        return -ENOMEM;
    *post = (Post){.service = handler->service, .task = task, .userdata = userdata};

    /* The task may drop the last reference to the handler, so nothing is touched after the unlock. */
    pthread_mutex_lock(&mailbox->lock);
    bool open = mailbox->host;
    if (open && !mailbox->posts)
        eventfd_write(mailbox->fd, 1);
    if (open)
        DL_APPEND(mailbox->posts, post);
    pthread_mutex_unlock(&mailbox->lock);

    if (!open)
        free(post);
    return open ? 0 : -ESTALE;
}
