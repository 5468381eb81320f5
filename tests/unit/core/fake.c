#include "tests/unit/core/fake.h"

#include <signal.h>
#include <stdio.h>

Fake fake;

static void _printf_(1, 2) hear(const char *format, ...) {
    va_list arguments;

    va_start(arguments, format);
    _free_ char *text = xvasprintf(format, arguments);
    va_end(arguments);

    if (fake.heard.size > 0) {
        fake.heard.size--;
        buffer_put(&fake.heard, "; ", 2);
    }
    buffer_put(&fake.heard, text, strlen(text) + 1);
}

const char *heard(void) {
    return fake.heard.size > 0 ? (const char *)fake.heard.data : "";
}

void forget(void) {
    buffer_deinit(&fake.heard);
}

static int on_save(void *userdata, bool reserve) {
    return journal_save(&fake.journal, fake.core);
}

static int on_find_spec(void *userdata, const char *component, const ServiceSpec **found) {
    *found = spec(component);
    return fake.manifest_error;
}

static void on_make_token(void *userdata, char token[TOKEN_SIZE]) {
    snprintf(token, TOKEN_SIZE, "token %d", ++fake.pids);
}

static void on_launch(void *userdata, const ProcessRecord *process) {
    hear("launch %s", process->name);
}

static void on_kill(void *userdata, const ProcessRecord *process) {
    hear("kill %s", process->name);
}

static void on_freeze(void *userdata, const ProcessRecord *process, bool frozen) {
    hear("%s %s", frozen ? "freeze" : "thaw", process->name);
}

static void on_rank(void *userdata, const ProcessRecord *process) {
    if (fake.hear_ranks)
        hear("rank %s %d", process->name, process->importance);
}

static void on_callback(void *userdata, const CallbackRecord *callback) {
    const Buffer *content = callback->intent ? &callback->intent->content : &(Buffer){};
    _free_ char *extras =
        content->size ? xasprintf("(%.*s)", (int)content->size, (const char *)content->data) : NULL;
    _free_ char *id = callback->start_id ? xasprintf(" #%u", callback->start_id) : NULL;

    fake.serial = callback->record.id;
    hear("%s %s%s%s%s%s%s", callback_kind_name(callback->kind), callback->component, extras ?: "", id ?: "",
         callback->flags & START_FLAG_REDELIVERY ? " REDELIVERY" : "",
         callback->flags & START_FLAG_RETRY ? " RETRY" : "",
         callback->flags & START_FLAG_NO_INTENT ? " NO_INTENT" : "");
}

static void on_admit(void *userdata, const ProcessRecord *process, const Admission *admission) {
    if (fake.hear_admissions && admission->attached)
        hear("admit %s %u", admission->client, admission->uid);
    else if (fake.hear_admissions)
        hear("dismiss %s", admission->client);
}

static void on_verify(void *userdata, const IntentBindRecord *binding) {
    fake.unverified = binding->number;
    if (fake.hear_verify)
        hear("verify %s", binding->bus_name);
}

static void on_signal(void *userdata, const SignalRecord *signal) {
    static const char *const names[SIGNAL_KINDS] = {"connected", "disconnected", "died", "null"};

    hear("%s%s%s %s %s", signal->client, signal->connection[0] ? "." : "", signal->connection,
         names[signal->kind], signal->component);
    fake.sequence = signal->sequence;
    if (signal->reason)
        text_set(&fake.reason, signal->reason);
    if (signal->path)
        text_set(&fake.path, signal->path);
}

static void on_event(void *userdata, const Event *event) {
    fake.notifications += event->kind == EVENT_NOTIFICATION;
    if (event->kind == EVENT_START_GIVEN_UP) {
        hear("give up %s #%u", event->component, event->start_id);
        text_set(&fake.reason, event->text);
    }
}

static void on_stop_job(void *userdata, const JobRecord *job) {
    hear("stop %s #%u (%s)", job->queue->spec.component, job->start_id, job_stop_name(job->stop));
}

static void on_job_changed(void *userdata, const JobRecord *job) {
    if (job->reported)
        hear("%s #%u is %s", job->queue->spec.component, job->start_id, job_state_name(job->state));
}

static const CoreEffects effects = {
    .save = on_save,
    .find_spec = on_find_spec,
    .make_token = on_make_token,
    .launch = on_launch,
    .kill = on_kill,
    .freeze = on_freeze,
    .rank = on_rank,
    .callback = on_callback,
    .admit = on_admit,
    .verify = on_verify,
    .signal = on_signal,
    .stop_job = on_stop_job,
    .job_changed = on_job_changed,
    .event = on_event,
};

int fake_setup(void **state) {
    fake = (Fake){.core = core_new(&CORE_SETTINGS_DEFAULT, &effects, NULL, SECOND)};
    core_set_bus(fake.core, "first bus");
    commit();
    return 0;
}

int fake_teardown(void **state) {
    core_free(fake.core);
    journal_deinit(&fake.journal);
    forget();
    for (ServiceSpec *each = fake.specs; each->component; each++) {
        free(each->component);
        free(each->package);
    }
    free(fake.reason);
    free(fake.path);
    return 0;
}

ServiceSpec *spec(const char *component) {
    ServiceSpec *found = fake.specs;

    for (; found->component; found++)
        if (streq(found->component, component))
            return found;

    assert_true(found + 1 < fake.specs + ELEMENTS(fake.specs));
    char *package = text_clip(component, strcspn(component, "/"));
    *found = (ServiceSpec){
        .component = xstrdup(component),
        .package = package,
        .process = package,
        .uid = HOST_USER,
        .may_foreground = true,
        .timeout = 20 * SECOND,
        .start_timeout = 20 * SECOND,
        .foreground_timeout = 10 * SECOND,
        .restart_delay = 100 * MSEC,
        .restart_max_delay = MINUTE,
        .restart_reset = MINUTE,
    };
    return found;
}

ServiceRecord *service(const char *component) {
    return core_find_service(fake.core, component, NULL, 0);
}

ProcessRecord *host(const char *name) {
    LIST_EACH(all, process, fake.core->processes)
        if (streq(process->name, name))
            return process;
    return NULL;
}

void commit(void) {
    core_commit(fake.core);
    core_announce(fake.core);
    core_confirm_signals(fake.core);
    if (!fake.journal.lost)
        assert_int_equal(journal_find_unsaved(&fake.journal, fake.core), -1);

    if (fake.unverified && !fake.hear_verify) {
        core_endpoint_verified(fake.core, fake.unverified, NULL);
        fake.unverified = 0;
        commit();
    }
}

void pass(uint64_t span) {
    uint64_t until = fake.core->now + span;

    while (core_deadline(fake.core) <= until) {
        core_set_time(fake.core, core_deadline(fake.core));
        core_expire(fake.core);
        commit();
    }
    core_set_time(fake.core, until);
}

void restart_daemon(uint64_t absence) {
    Core *old = fake.core;

    fake.core = core_new(&old->settings, &effects, NULL, old->now + absence);
    core_free(old);
    assert_true(core_restore(fake.core, buffer_reader(&fake.journal.saves)));
    commit();
}

static void intent_deinit(IntentData *intent) {
    buffer_deinit(&intent->identity);
    buffer_deinit(&intent->content);
}

static IntentData intent_of(const char *action, const char *extras) {
    IntentData intent = {};

    buffer_put_text(&intent.identity, action);
    buffer_put(&intent.content, extras, strlen(extras ?: ""));
    return intent;
}

uint32_t start_with(StartOptions options) {
    _cleanup_(intent_deinit) IntentData intent = intent_of(NULL, options.extras);
    const StartRecord *accepted = core_start(fake.core, options.root ? 0 : options.uid ?: USER, spec(options.component), &intent, options.foreground, &fake.refusal);
    uint32_t id = accepted ? accepted->start_id : 0;

    commit();
    return id;
}

bool stop(const char *component) {
    bool was_started = core_stop(fake.core, component);

    commit();
    return was_started;
}

bool bind_with(BindOptions options) {
    _cleanup_(intent_deinit) IntentData intent = intent_of(options.action, options.extras);
    BindRequest request = {
        .from = {options.client, options.root ? 0 : options.uid ?: USER, INT32_MAX},
        .spec = spec(options.component),
        .instance = options.instance,
        .intent = &intent,
        .connection = options.connection ?: "",
        .flags = options.flags | (options.passive ? 0 : BIND_AUTO_CREATE),
    };

    if (options.client[0] == '@')
        request.from =
            (Requester){options.client, options.uid ?: HOST_USER, host(options.client + 1)->identity.pid};

    bool accepted = core_bind(fake.core, &request, &fake.refusal);
    commit();
    return accepted;
}

bool unbind(const char *client, const char *connection) {
    bool known = core_unbind(fake.core, client, connection ?: "", &fake.refusal);

    commit();
    return known;
}

void leave(const char *client) {
    core_client_gone(fake.core, client);
    commit();
}

static ProcessRecord *live_host(const char *name) {
    ProcessRecord *process = host(name);

    assert_non_null(process);
    return process;
}

void attach(const char *name) {
    const ProcessRecord *process = live_host(name);

    if (process->identity.pid == 0)
        core_host_spawned(fake.core, process->record.id,
                          &(HostIdentity){.pid = ++fake.pids, .uid = HOST_USER});
    core_host_attached(fake.core, process->record.id, process->identity.pid);
    commit();
}

void detach(const char *name) {
    core_host_detached(fake.core, live_host(name)->record.id);
    commit();
}

void reply_with(const char *name, Answer answer) {
    const ProcessRecord *process = live_host(name);

    assert_non_null(process->callbacks);
    answer.bus_name = answer.bus_name ?: ":1.7";
    answer.path = answer.path ?: "/endpoint";
    core_answer(fake.core, process->record.id, process->callbacks->record.id, &answer);
    commit();
}

void serve(const char *name, StartMode mode) {
    if (!live_host(name)->linked)
        attach(name);
    while (host(name)->callbacks && host(name)->state == PROCESS_RUNNING)
        reply(name, .mode = mode);
}

void end(const char *name) {
    core_host_ended(fake.core, live_host(name)->record.id,
                    &(HostExit){.code = CLD_KILLED, .status = SIGSEGV});
    commit();
}

bool stop_self(const char *component, uint32_t start_id) {
    const ServiceRecord *record = service(component);
    bool stopped = core_stop_self(fake.core, record->process->record.id, record->incarnation, start_id);

    commit();
    return stopped;
}

bool start_foreground(const char *component, uint32_t id, const char *notification) {
    const ServiceRecord *record = service(component);
    _cleanup_(buffer_deinit) Buffer content = {};

    buffer_put(&content, notification, strlen(notification) + 1);
    bool accepted = core_start_foreground(fake.core, record->process->record.id, record->incarnation, id,
                                          &content, &fake.refusal);
    commit();
    return accepted;
}

void run_started(const char *component, StartMode mode) {
    assert_true(start(component));
    serve(spec(component)->process, mode);
    forget();
}

void run_bound(const char *client, const char *component) {
    assert_true(bind_to(client, component));
    serve(spec(component)->process, START_NOT_STICKY);
    forget();
}
