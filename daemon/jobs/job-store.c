#include "daemon/jobs/job-store.h"

#include "common/base/loop.h"
#include "daemon/background.h"
#include "daemon/log.h"

/* The jobs that one exchange fetches. A listing counts as half of them. */
#define READS_MAX 16
#define RETRY USEC_PER_SEC
/* Finished jobs are pruned together, and not each at its own time. */
#define EXPIRY_SLACK USEC_PER_SEC
/* Stands for an operation, and for the call that waits for it. */
#define OPERATION_OVERHEAD 4096

struct JobStore {
    Manager *manager;
    Background thread;
    Database database; /* these two are the thread's while it runs */
    Exchange exchange;

    /* For the next exchange. */
    JobOperation *operations;
    Refill *refills;
    bool survey;

    sd_event_source *starter, *retry, *expiry;
    uint64_t next_expiry;
    char *error;  /* of the last exchange */
    char *damage; /* about a file that was set aside */
    bool closing;
};

static Refill *want_refill(JobStore *store, const char *component) {
    Refill *refill;

    HASH_FIND_STR(store->refills, component, refill);
    if (!refill) {
        refill = NEW(Refill);
        refill->component = xstrdup(component);
        HASH_ADD_KEYPTR(hh, store->refills, refill->component, strlen(component), refill);
    }
    return refill;
}

static void refills_free(Refill **table) {
    TABLE_EACH(refill, *table) {
        HASH_DEL(*table, refill);
        stored_jobs_free(&refill->jobs);
        free(refill->component);
        free(refill);
    }
}

static void want_refills_in(JobStore *store, const char *scope) {
    TABLE_EACH(queue, store->manager->core->queues)
        if (scope_includes(scope, queue->spec.component) &&
            (queue->spec.work.persistent || queue->on_disk > 0))
            want_refill(store, queue->spec.component);
}

/* Start ids are given out here, since a queue's count is certain only between two exchanges. */
static void prepare_operation(JobStore *store, JobOperation *operation) {
    if (operation->prepare)
        operation->prepare(operation);
    if (operation->kind == OPERATION_STOP)
        want_refills_in(store, operation->scope);
    if (operation->kind != OPERATION_SUBMIT)
        return;

    const char *component = operation->job->component;
    uint32_t *last = &want_refill(store, component)->tail.last_start_id;
    *last = operation->job->job.start_id =
        (*last ?: core_last_start_id(store->manager->core, component)) + 1 ?: 1;
}

/* What is read has to fit in memory, and must not hold up the writes. So some reads wait for a later turn. */
static void take_operations(JobStore *store) {
    unsigned reads = 0;

    LIST_EACH(list, operation, store->operations) {
        unsigned cost =
            operation->kind == OPERATION_LIST ? READS_MAX / 2 : operation->kind == OPERATION_FETCH;

        if (cost > 0 && reads >= READS_MAX)
            continue;
        reads += cost;
        LIST_DROP(list, store->operations, operation);
        LIST_ADD(list, store->exchange.operations, operation);
        prepare_operation(store, operation);
    }
}

static void note_in_memory(Buffer *ids, const JobList *list) {
    if (list->persistent > 0)
        LIST_EACH(list, job, list->first)
            if (job->persistent)
                buffer_put(ids, &job->id, sizeof(job->id));
}

static void prepare_exchange(JobStore *store) {
    Manager *manager = store->manager;
    Exchange *exchange = &store->exchange;
    Buffer *ids = &exchange->in_memory;
    Core *core = manager_core(manager);

    *exchange =
        (Exchange){.settings = &manager->config->core, .survey = store->survey, .next_expiry = USEC_NEVER};
    store->survey = false;
    take_operations(store);

    for (JobRecord *job; (job = core_take_unstored(core));) {
        StoredJob *stored = stored_job_of(job);

        LIST_ADD(list, exchange->changed, stored);
        want_refill(store, stored->component);
    }

    TABLE_EACH(queue, core->queues) {
        note_in_memory(ids, &queue->ending);
        for (JobState state = JOB_WAITING; state < JOB_STATES; state++)
            note_in_memory(ids, &queue->jobs[state]);
    }
    if (ids->size > 0)
        qsort(ids->data, ids->size / sizeof(uint64_t), sizeof(uint64_t), compare_ids);

    exchange->refills = TAKE(store->refills);
    TABLE_EACH(refill, exchange->refills) {
        const ServiceInfo *service = registry_service(manager->registry, refill->component);
        const QueueRecord *queue = core_find_queue(core, refill->component);

        refill->workers = queue ? queue->spec.work.workers : service ? service->spec.work.workers : 1;
    }
}

static void take_refill(Core *core, Refill *refill) {
    LIST_EACH(list, stored, refill->jobs) {
        JobRecord *job = stored_job_adopt(core, stored);

        /* The disk has it as unfinished, so this is a row that could not be read. */
        if (job_is_final(&stored->job))
            core_job_was_damaged(core, job);
    }
    core_set_queue_tail(core, refill->component, &refill->tail);
}

static void finish_operations(JobStore *store, JobOperation **list) {
    for (JobOperation *operation; (operation = LIST_POP(list, *list));) {
        core_refund(store->manager->core, operation->payer, operation->charge);
        operation->done(operation);
    }
}

static int on_retry(sd_event_source *source, uint64_t now, void *userdata) {
    JobStore *store = userdata;

    source_clear(&store->retry);
    job_store_survey(store);
    return 0;
}

static int on_expiry(sd_event_source *source, uint64_t now, void *userdata) {
    JobStore *store = userdata;

    store->next_expiry = USEC_NEVER;
    job_store_survey(store);
    return 0;
}

static void note_outcome(JobStore *store, const Exchange *exchange) {
    const char *error = exchange->write_error ?: exchange->read_error;
    sd_event *event = store->manager->event;

    /* An exchange that had nothing to write does not show that the disk has room again. */
    if (error || exchange->wrote || store->retry || exchange->survey) {
        if (error && !streq(error, store->error))
            log_error("Persistent jobs cannot be recorded: %s", error);
        else if (!error && store->error)
            log_info("Persistent jobs can be recorded again");
        text_set(&store->error, error);
    }

    if (exchange->survey) {
        free(TAKE(store->damage));
        if (exchange->damaged_file)
            store->damage = xasprintf("jobs may have been lost with %s, which is damaged; remove that file "
                                      "and reload to dismiss this",
                                      exchange->damaged_file);
    }

    /* A refused submission leaves nothing to try again. */
    bool unfinished = exchange->read_error || (exchange->write_error && exchange->changed);
    if (unfinished && !store->retry)
        timer_start(event, &store->retry, RETRY, on_retry, store);
    else if (!error)
        source_clear(&store->retry);

    if (exchange->next_expiry < store->next_expiry) {
        uint64_t now = clock_now();

        store->next_expiry = exchange->next_expiry;
        timer_start(event, &store->expiry,
                    (store->next_expiry > now ? store->next_expiry - now : 0) + EXPIRY_SLACK, on_expiry,
                    store);
    }
}

static void take_results(JobStore *store) {
    Exchange *exchange = &store->exchange;
    Core *core = manager_core(store->manager);

    note_outcome(store, exchange);
    LIST_EACH(list, stored, exchange->changed)
        core_job_stored(core, stored->job.id, !exchange->write_error);
    if (!exchange->read_error) {
        TABLE_EACH(refill, exchange->refills)
            take_refill(core, refill);
        STRV_EACH(component, exchange->components.items)
            want_refill(store, *component);
        if (exchange->survey)
            want_refills_in(store, "");
    }
    finish_operations(store, &exchange->operations);

    stored_jobs_free(&exchange->changed);
    refills_free(&exchange->refills);
    buffer_deinit(&exchange->in_memory);
    strings_clear(&exchange->components);
    free(exchange->write_error);
    free(exchange->read_error);
    free(exchange->damaged_file);
    *exchange = (Exchange){};
}

static void run(void *userdata) {
    JobStore *store = userdata;

    exchange_run(&store->exchange, &store->database);
}

static void on_exchanged(void *userdata) {
    JobStore *store = userdata;

    take_results(store);
    manager_flush(store->manager);
}

static void refuse_operations(JobOperation *list, RefusalKind kind, const char *text) {
    LIST_EACH(list, operation, list)
        operation->refused = !refuse(&operation->refusal, kind, "%s", text);
}

static bool has_work(const JobStore *store) {
    return store->operations || store->refills || store->survey ||
           (store->manager->core->unstored_jobs && !store->retry);
}

static int on_start(sd_event_source *source, void *userdata) {
    JobStore *store = userdata;
    Exchange *exchange = &store->exchange;

    if (store->thread.running || !has_work(store))
        return 0;

    /* What the operations have changed is in the state file before it can be on the disk. */
    prepare_exchange(store);
    manager_commit(store->manager);

    int r = background_start(&store->thread);
    if (r < 0) {
        exchange->write_error = xasprintf("The daemon cannot start a thread: %s", strerror(-r));
        exchange->read_error = xstrdup(exchange->write_error);
        exchange->survey = false;
        refuse_operations(exchange->operations, REFUSAL_NOT_RECORDED, exchange->write_error);
        take_results(store);
    }
    manager_flush(store->manager);
    return 0;
}

void job_store_poke(JobStore *store) {
    if (store && !store->thread.running && has_work(store))
        sd_event_source_set_enabled(store->starter, SD_EVENT_ONESHOT);
}

void job_store_survey(JobStore *store) {
    store->survey = true;
    job_store_poke(store);
}

bool job_store_ask(JobStore *store, JobOperation *operation, Refusal *refusal) {
    /* The call that waits holds the intent a second time. */
    operation->charge = OPERATION_OVERHEAD + (operation->job ? 2 * operation->job->intent.size : 0);
    if (store->closing)
        return refuse(refusal, REFUSAL_SHUTTING_DOWN, "The daemon is shutting down");
    if (!core_charge(store->manager->core, operation->payer, operation->charge, refusal))
        return false;
    LIST_ADD(list, store->operations, operation);
    job_store_poke(store);
    return true;
}

void job_operation_deinit(JobOperation *operation) {
    operation->job = stored_job_free(operation->job);
    stored_jobs_free(&operation->jobs);
    buffer_deinit(&operation->ids);
    free(TAKE(operation->scope));
    strv_free(TAKE(operation->packages));
}

bool job_store_owes_replies(const JobStore *store) {
    return store && (store->operations || store->exchange.operations);
}

bool job_store_is_idle(const JobStore *store) {
    return !store || (!store->thread.running && !has_work(store));
}

const char *job_store_trouble(const JobStore *store) {
    return store ? store->error ?: store->damage : NULL;
}

int job_store_new(Manager *manager, JobStore **ret) {
    JobStore *store = NEW(JobStore);

    store->manager = manager;
    store->database.directory = manager->options->state_dir;
    store->next_expiry = USEC_NEVER;
    store->thread = (Background){.run = run, .done = on_exchanged, .userdata = store};
    store->starter = defer(manager->event, SD_EVENT_PRIORITY_NORMAL, on_start, store);

    int r = background_init(&store->thread, manager->event);
    if (r < 0) {
        job_store_free(store);
        return r;
    }
    *ret = store;
    return 0;
}

/* What has not been written is in the state file, for the next daemon. */
JobStore *job_store_free(JobStore *store) {
    if (!store)
        return NULL;

    store->closing = true;
    if (background_deinit(&store->thread))
        take_results(store);
    refuse_operations(store->operations, REFUSAL_SHUTTING_DOWN, "The daemon is shutting down");
    finish_operations(store, &store->operations);

    if (store->database.handle)
        database_save_clocks(&store->database);
    free(database_recover(&store->database));
    database_close(&store->database);
    refills_free(&store->refills);
    source_clear(&store->starter);
    source_clear(&store->retry);
    source_clear(&store->expiry);
    free(store->error);
    free(store->damage);
    free(store);
    return NULL;
}
