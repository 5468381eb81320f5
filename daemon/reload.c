#include "daemon/reload.h"

#include <errno.h>

#include "daemon/background.h"
#include "daemon/log.h"

typedef struct Waiter {
    sd_bus_message *call; /* or NULL */
    LIST_LINKS(struct Waiter, queue);
} Waiter;

struct Reloader {
    Manager *manager;
    Background reader;
    Registry *registry; /* what it has read */
    Waiter *served;     /* by the running thread; NULL if there is none */
    Waiter *waiting;
};

static void read_packages(void *userdata) {
    Reloader *reloader = userdata;
    const Manager *manager = reloader->manager;

    reloader->registry = registry_load(manager->options->package_dirs, manager->options->system,
                                       manager->config->manifest_bytes);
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

    int error = -background_start(&reloader->reader);
    if (error) {
        log_error("Cannot start a thread to read the packages: %s", strerror(error));
        answer(&reloader->waiting, error);
    }
    reloader->served = TAKE(reloader->waiting);
}

static void on_read(void *userdata) {
    Reloader *reloader = userdata;

    manager_set_registry(reloader->manager, TAKE(reloader->registry));
    answer(&reloader->served, 0);
    begin(reloader);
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
    reloader->reader = (Background){.run = read_packages, .done = on_read, .userdata = reloader};
    int r = background_init(&reloader->reader, manager->event);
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

    background_deinit(&reloader->reader);
    registry_free(reloader->registry);
    answer(&reloader->served, ECANCELED);
    answer(&reloader->waiting, ECANCELED);
    free(reloader);
    return NULL;
}
