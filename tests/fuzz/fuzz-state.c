/*
 * The state file: its framing, the rebuild, and then the life of the rebuilt core, which must neither crash
 * nor fail to shut down. Few inputs get past the checksums, so where the framing refuses one, what follows
 * the first frame's header is taken as rows.
 */

#include <errno.h>
#include <stdio.h>

#include "common/base/alloc.h"
#include "daemon/core/jobs.h"
#include "daemon/state/format.h"

#define FIRST_ROW 52
#define ROUNDS 12
#define HOUR (3600 * USEC_PER_SEC)

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

typedef struct Driver {
    Core *core;
    unsigned short chance[3];
    ServiceSpec spec; /* borrows the strings of a record */
    int32_t counter;
    size_t bytes_read;
} Driver;

static unsigned below(Driver *driver, unsigned limit) {
    return (unsigned)(nrand48(driver->chance) >> 8) % limit;
}

/* For the sanitizers to see what the daemon would read. */
static void look(Driver *driver, const char *text) {
    driver->bytes_read += strlen(text);
}

static int on_save(void *userdata, bool reserve) {
    _cleanup_(buffer_deinit) Buffer rows = {};

    core_save(((Driver *)userdata)->core, &rows, false);
    return 0;
}

static int on_find_spec(void *userdata, const char *component, const ServiceSpec **spec) {
    Driver *driver = userdata;
    const ServiceSpec *found = NULL;

    TABLE_EACH(service, driver->core->services)
        if (streq(service->spec.component, component))
            found = &service->spec;
    if (!found)
        return -ENOENT;
    driver->spec = *found;
    *spec = &driver->spec;
    return below(driver, 8) > 0 ? 0 : below(driver, 2) ? -ENOENT : -EAGAIN;
}

static void on_make_token(void *userdata, char token[TOKEN_SIZE]) {
    Driver *driver = userdata;

    do
        snprintf(token, TOKEN_SIZE, "%d", ++driver->counter);
    while (core_find_token(driver->core, token));
}

static void on_process(void *userdata, const ProcessRecord *process) {
    look(userdata, process->name);
}

static void on_freeze(void *userdata, const ProcessRecord *process, bool frozen) {
    look(userdata, process->name);
}

static void on_callback(void *userdata, const CallbackRecord *callback) {
    look(userdata, callback_kind_name(callback->kind));
    look(userdata, callback->component);
}

static void on_admit(void *userdata, const ProcessRecord *process, const Admission *admission) {
    look(userdata, admission->client);
}

static void on_verify(void *userdata, const IntentBindRecord *binding) {
    look(userdata, binding->bus_name);
    look(userdata, binding->service->process->name);
}

static void on_signal(void *userdata, const SignalRecord *signal) {
    look(userdata, signal->kind == SIGNAL_CONNECTED ? signal->path : signal->component);
}

static void on_event(void *userdata, const Event *event) {
    look(userdata, event->package);
    look(userdata, exit_cause_name(event->cause));
}

static void on_job(void *userdata, const JobRecord *job) {
    look(userdata, job->queue->spec.component);
    look(userdata, job_state_name(job_reported_state(job)));
}

static const CoreEffects effects = {
    .save = on_save,
    .find_spec = on_find_spec,
    .make_token = on_make_token,
    .launch = on_process,
    .kill = on_process,
    .freeze = on_freeze,
    .rank = on_process,
    .callback = on_callback,
    .admit = on_admit,
    .verify = on_verify,
    .signal = on_signal,
    .stop_job = on_job,
    .job_changed = on_job,
    .event = on_event,
};

static void commit(Core *core) {
    core_commit(core);
    core_announce(core);
    core_confirm_signals(core);
}

static void pass(Core *core, uint64_t span) {
    core_set_time(core, core->now + span);
    core_expire(core);
    commit(core);
}

static void *some_record(Driver *driver, RecordKind kind) {
    Record *chosen = NULL;
    unsigned count = 0;

    TABLE_EACH(record, driver->core->records)
        if (record->kind == kind && below(driver, ++count) == 0)
            chosen = record;
    return chosen;
}

static void drive_host(Driver *driver, const ProcessRecord *process) {
    Core *core = driver->core;
    uint64_t id = process->record.id;

    free(core_explain_importance(core, process));
    if (process->state == PROCESS_DYING || below(driver, 6) == 0) {
        core_host_ended(core, id, &(HostExit){});
        return;
    }

    if (process->identity.pid == 0)
        core_host_spawned(core, id, &(HostIdentity){.pid = ++driver->counter});
    if (!process->linked)
        core_host_attached(core, id, process->identity.pid);
    for (unsigned count = below(driver, 6); count > 0 && process->callbacks; count--) {
        Answer answer = {.error = below(driver, 8) ? NULL : "failed", .bus_name = ":1.1", .path = "/x"};

        answer.mode = (StartMode)below(driver, 5);
        answer.wants_rebind = below(driver, 2);
        commit(core);
        if (process->callbacks)
            core_answer(core, id, process->callbacks->record.id, &answer);
    }
}

static void drive_service(Driver *driver, const ServiceRecord *service) {
    const ClientRecord *client = some_record(driver, RECORD_CLIENT);
    const SlotRecord *slot = some_record(driver, RECORD_SLOT);
    Core *core = driver->core;
    IntentData intent = {};
    Refusal refusal;

    buffer_put_text(&intent.identity, NULL);
    switch (below(driver, 5)) {
    case 4:
        if (!service->per_user)
            core_submit(core, &(JobRequest){.uid = 1, .spec = &service->spec, .intent = &intent}, &refusal);
        break;
    case 0:
        core_start(core, 1, &service->spec, &intent, below(driver, 2), &refusal);
        break;
    case 1:
        client = slot ? slot->client : client;
        core_bind(core,
                  &(BindRequest){
                      .from = client ? (Requester){client->name, client->uid, client->pid}
                                     : (Requester){":1.2", 1, 1},
                      .spec = &service->spec,
                      .instance = service->per_user ? strchr(service->component, ':') + 1 : NULL,
                      .intent = &intent,
                      .connection = slot ? slot->name : "",
                      .flags = BIND_AUTO_CREATE,
                  },
                  &refusal);
        break;
    case 2:
        core_stop_self(core, service->process ? service->process->record.id : 0, service->incarnation,
                       below(driver, 3));
        break;
    default:
        core_stop(core, service->component);
    }
    buffer_deinit(&intent.identity);
}

static void drive_job(Driver *driver, JobRecord *job) {
    Core *core = driver->core;

    if (job->service && below(driver, 4))
        core_finish_job(
            core, job->service->process->record.id, job->run,
            &(JobReport){.outcome = (JobOutcome)below(driver, OUTCOMES), .delay = NO_DELAY_GIVEN});
    else if (below(driver, 2))
        core_cancel_job(core, job, 0, &(Refusal){});
    else
        core_retry_job(core, job, &(Refusal){});
    while ((job = core_take_unstored(core)))
        core_job_stored(core, job->id, true);
}

static void drive_round(Driver *driver) {
    Core *core = driver->core;

    const ProcessRecord *process = some_record(driver, RECORD_PROCESS);
    if (process)
        drive_host(driver, process);
    commit(core);

    const ServiceRecord *service = some_record(driver, RECORD_SERVICE);
    if (service && below(driver, 2))
        drive_service(driver, service);
    commit(core);

    JobRecord *job = some_record(driver, RECORD_JOB);
    if (job)
        drive_job(driver, job);
    commit(core);

    const IntentBindRecord *binding = some_record(driver, RECORD_BINDING);
    if (binding)
        core_endpoint_verified(core, binding->number, below(driver, 8) ? NULL : "refused");

    const SlotRecord *slot = some_record(driver, RECORD_SLOT);
    if (slot && below(driver, 8) == 0)
        core_client_gone(core, slot->client->name);
    else if (slot)
        core_find_connected(core, slot->client->name, slot->name, slot->component, &(Refusal){});

    if (below(driver, 40) == 0)
        core_force_stop(core, "");
    if (below(driver, 40) == 0)
        core_set_bus(core, "another");
    commit(core);
    pass(core, below(driver, 8) ? USEC_PER_SEC : HOUR);
}

static void drive(Driver *driver) {
    Core *core = driver->core;

    commit(core);
    for (unsigned round = 0; round < ROUNDS; round++)
        drive_round(driver);

    core_shut_down(core);
    commit(core);
    drive_round(driver);
    pass(core, HOUR);
    while (core->processes) {
        if (core->processes->state != PROCESS_DYING)
            abort();
        core_host_ended(core, core->processes->record.id, &(HostExit){});
        commit(core);
    }
    if (!core_is_down(core))
        abort();
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    _cleanup_(buffer_deinit) Buffer parsed = {};
    StateVerdict verdict =
        state_parse((Reader){.at = data, .left = size}, (uint8_t[STATE_BOOT_ID_SIZE]){}, &parsed);
    Reader rows = buffer_reader(&parsed);
    Driver driver = {};

    if (verdict != STATE_WHOLE && verdict != STATE_TORN) {
        rows = (Reader){.at = data, .left = size};
        reader_take(&rows, FIRST_ROW);
    }

    /* The header decides the core's luck, so that the fuzzer can vary it apart from the rows. */
    for (size_t i = 0; i < size && i < FIRST_ROW; i++)
        driver.chance[i % 3] = (unsigned short)(driver.chance[i % 3] * 31 + data[i]);

    driver.core = core_new(&CORE_SETTINGS_DEFAULT, &effects, &driver, USEC_PER_SEC);
    if (core_restore(driver.core, rows))
        drive(&driver);
    core_free(driver.core);
    return 0;
}
