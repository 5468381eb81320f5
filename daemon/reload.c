#include "daemon/reload.h"

#include <errno.h>
#include <pthread.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "daemon/log.h"

typedef struct Waiter {
    sd_bus_message *call; /* or NULL */
    LIST_LINKS(struct Waiter, queue);
} Waiter;

struct Reloader {
    Manager *manager;
    sd_event_source *source;
    int done; /* an eventfd that the thread writes */
    pthread_t thread;
    Waiter *served; /* by the running thread; NULL if there is none */
    Waiter *waiting;
};

static void *read_packages(void *userdata) {
    const Reloader *reloader = userdata;
    const Manager *manager = reloader->manager;
    Registry *registry = registry_load(manager->options->package_dirs, manager->options->system,
                                       manager->config->manifest_bytes);

    eventfd_write(reloader->done, 1);
    return registry;
}

static void answer(Waiter **queue, int error) {
    for (Waiter *waiter; (waiter = LIST_POP(queue, *queue)); free(waiter)) {
        if (!waiter->call)
            continue;
        if (error)
            sd_bus_reply_method_errnof(waiter->call, error, "The packages were not read: %m");
        else
            sd_bus_reply_method_return(waiter->call, "");
        sd_bus_message_unref(waiter->call);
    }
}

static void begin(Reloader *reloader) {
    if (reloader->served || !reloader->waiting)
        return;

    int error = pthread_create(&reloader->thread, NULL, read_packages, reloader);
    if (error) {
        log_error("Cannot start a thread to read the packages: %s", strerror(error));
        answer(&reloader->waiting, error);
    }
    reloader->served = TAKE(reloader->waiting);
}

static Registry *join(Reloader *reloader) {
    void *registry = NULL;

    pthread_join(reloader->thread, &registry);
    return registry;
}

static int on_done(sd_event_source *source, int fd, uint32_t events, void *userdata) {
    Reloader *reloader = userdata;
    eventfd_t count;

    if (eventfd_read(fd, &count) < 0)
        return 0;
    manager_set_registry(reloader->manager, join(reloader));
    answer(&reloader->served, 0);
    begin(reloader);
    return 0;
}

void reloader_request(Reloader *reloader, sd_bus_message *call) {
    Waiter *waiter = NEW(Waiter);

    waiter->call = sd_bus_message_ref(call);
    LIST_ADD(queue, reloader->waiting, waiter);
    begin(reloader);
}

int reloader_new(Manager *manager, Reloader **ret) {
    Reloader *reloader = NEW(Reloader);

    reloader->manager = manager;
    reloader->done = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    int r = reloader->done < 0 ? -errno
                               : sd_event_add_io(manager->event, &reloader->source, reloader->done, EPOLLIN,
                                                 on_done, reloader);
    if (r < 0) {
        log_error("Cannot prepare for reloads: %s", strerror(-r));
        reloader_free(reloader);
        return r;
    }
    *ret = reloader;
    return 0;
}

Reloader *reloader_free(Reloader *reloader) {
    if (!reloader)
        return NULL;

    if (reloader->served)
        registry_free(join(reloader));
    answer(&reloader->served, ECANCELED);
    answer(&reloader->waiting, ECANCELED);
    sd_event_source_disable_unref(reloader->source);
    if (reloader->done >= 0)
        close(reloader->done);
    free(reloader);
    return NULL;
}
