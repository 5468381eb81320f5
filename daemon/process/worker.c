#include "daemon/process/worker.h"

#include <pthread.h>
#include <signal.h>
#include <sys/eventfd.h>
#include <utlist.h>

#include "common/base/fd.h"

typedef struct Entry {
    WorkerJob job;
    int result;
    struct Entry *prev, *next;
} Entry;

struct Worker {
    pthread_t thread;
    int doorbell;
    sd_event_source *source;

    pthread_mutex_t lock; /* for all that follows */
    pthread_cond_t changed;
    Entry *waiting;
    Entry *finished;
    bool stopping;
};

static void *work(void *userdata) {
    Worker *worker = userdata;

    pthread_setname_np(pthread_self(), "activityd-cg");
    pthread_mutex_lock(&worker->lock);
    while (worker->waiting || !worker->stopping) {
        Entry *entry = worker->waiting;
        if (!entry) {
            pthread_cond_wait(&worker->changed, &worker->lock);
            continue;
        }

        DL_DELETE(worker->waiting, entry);
        pthread_mutex_unlock(&worker->lock);
        entry->result = entry->job.run(&entry->job.family, entry->job.value);
        pthread_mutex_lock(&worker->lock);

        if (entry->job.done) {
            DL_APPEND(worker->finished, entry);
            eventfd_write(worker->doorbell, 1);
        } else {
            free(entry);
        }
    }
    pthread_mutex_unlock(&worker->lock);
    return NULL;
}

static int on_doorbell(sd_event_source *source, int fd, uint32_t events, void *userdata) {
    Worker *worker = userdata;
    Entry *entry, *next;
    eventfd_t count;

    eventfd_read(fd, &count);
    pthread_mutex_lock(&worker->lock);
    Entry *finished = TAKE(worker->finished);
    pthread_mutex_unlock(&worker->lock);

    DL_FOREACH_SAFE(finished, entry, next) {
        entry->job.done(entry->job.userdata, entry->result);
        free(entry);
    }
    return 0;
}

int worker_new(sd_event *event, Worker **ret) {
    _cleanup_(sd_event_source_unrefp) sd_event_source *source = NULL;
    _free_ Worker *worker = NEW(Worker);
    sigset_t all, saved;

    _close_ int doorbell = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    if (doorbell < 0)
        return -errno;
    int r = sd_event_add_io(event, &source, doorbell, EPOLLIN, on_doorbell, worker);
    if (r < 0)
        return r;
    *worker = (Worker){
        .doorbell = doorbell,
        .source = source,
        .lock = PTHREAD_MUTEX_INITIALIZER,
        .changed = PTHREAD_COND_INITIALIZER,
    };

    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &saved);
    r = pthread_create(&worker->thread, NULL, work, worker);
    pthread_sigmask(SIG_SETMASK, &saved, NULL);
    if (r != 0)
        return -r;

    fd_take(&doorbell);
    source = NULL;
    *ret = TAKE(worker);
    return 0;
}

Worker *worker_free(Worker *worker) {
    Entry *entry, *next;

    if (!worker)
        return NULL;
    pthread_mutex_lock(&worker->lock);
    worker->stopping = true;
    pthread_mutex_unlock(&worker->lock);
    pthread_cond_signal(&worker->changed);
    pthread_join(worker->thread, NULL);

    DL_FOREACH_SAFE(worker->finished, entry, next)
        free(entry);
    sd_event_source_disable_unref(worker->source);
    close(worker->doorbell);
    free(worker);
    return NULL;
}

void worker_submit(Worker *worker, const WorkerJob *job) {
    Entry *entry = NEW(Entry);

    entry->job = *job;
    pthread_mutex_lock(&worker->lock);
    DL_APPEND(worker->waiting, entry);
    pthread_mutex_unlock(&worker->lock);
    pthread_cond_signal(&worker->changed);
}
