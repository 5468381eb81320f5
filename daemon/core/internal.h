#pragma once

/*
 * What the core's files ask of each other.
 *
 * An event changes records and marks them unsettled. The sweep in core_commit() then calls the *_settle()
 * functions, which decide from the records alone what has to happen next. Only they, and the handling of a
 * death, bring services up or down and end processes.
 */

#include "common/base/alloc.h"
#include "daemon/core/jobs.h"

/* The longest text kept of a host's making, in bytes. */
#define REASON_MAX 4096

struct Notice {
    uint64_t process;
    uint64_t binding;
    char *client;
    uint32_t uid;
    bool attached;
    LIST_LINKS(Notice, core);
};

extern const RecordType epoch_type, intent_type, process_type, client_type, service_type, start_type,
    binding_type, slot_type, connection_type, callback_type, signal_type, history_type, autostart_type,
    queue_type, job_type;

/* core.c */
bool core_reserve(Core *core, Refusal *refusal);
void emit_service(Core *core, const ServiceRecord *service, Event event);
void emit_process(Core *core, const ProcessRecord *process, Event event);

/* usage.c */
Usage usage_of(const Core *core, uint32_t uid);
void usage_add(Core *core, uint32_t uid, int64_t bytes, int binds, int instances);
Intent *intent_new(Core *core, uint32_t uid, IntentData *data, Refusal *refusal);
Intent *intent_adopt(Core *core, uint32_t uid, IntentData *data); /* whatever the limit is */
int64_t intent_cost(const Intent *intent);
Intent *intent_ref(Intent *intent);
void intent_unref(Core *core, Intent *intent);
void starters_count(Starter **starters, uint32_t uid, int64_t change);
bool starters_admit(const Core *core, const Starter *starters, uint32_t uid, const char *component,
                    Refusal *refusal);

/* service.c */
ServiceRecord *service_new(Core *core, const ServiceSpec *spec, const char *instance, uint32_t uid);
ServiceRecord *service_of_incarnation(const Core *core, const ProcessRecord *process, uint64_t incarnation);
ServiceRecord *service_of_request(const Core *core, uint64_t process, uint64_t incarnation);
void service_changed(Core *core, ServiceRecord *service);
void service_set_state(Core *core, ServiceRecord *service, ServiceState state);
void spec_describe(void *spec, Fields *fields);
void spec_set(ServiceSpec *spec, const ServiceSpec *model);
void service_set_process(Core *core, ServiceRecord *service, ProcessRecord *process);
void service_set_incarnation(Core *core, ServiceRecord *service, uint64_t incarnation);

/* lifecycle.c */
bool service_is_needed(const ServiceRecord *service);
void service_requested(Core *core, ServiceRecord *service);
void service_lost_auto(Core *core, ServiceRecord *service);
void service_settle(Core *core, ServiceRecord *service);
void service_bring_down(Core *core, ServiceRecord *service, const char *reason);
void service_destroyed(Core *core, ServiceRecord *service, const char *reason);
void services_retry_pending(Core *core);

/* death.c */
typedef struct Death {
    const char *reason;
    bool hopeless;                 /* a first launch is not tried again after it */
    bool unreadable;               /* its manifest is, which is no fault of its jobs */
    bool before_attach;            /* which counts against each service that waited */
    const CallbackRecord *running; /* the one that is blamed, or NULL */
    uint64_t least_delay;          /* before a restart, whatever the manifest says */
    unsigned suspects;             /* of a crash: the jobs and the callback that were running */
} Death;

uint64_t restart_delay(const ServiceSpec *spec, uint32_t failures);
char *describe_exit(const char *subject, const HostExit *exit);
void service_died(Core *core, ServiceRecord *service, const Death *death);

/* start.c */
bool start_is_before(uint32_t a, uint32_t b);
void service_stop(Core *core, ServiceRecord *service, const char *reason);
void starts_send(Core *core, ServiceRecord *service);
void starts_requeue(Core *core, ServiceRecord *service, const Death *death);
void starts_end(Core *core, ServiceRecord *service, const char *reason);
StartRecord *start_of_callback(const ServiceRecord *service, const CallbackRecord *callback);
void start_answered(Core *core, ServiceRecord *service, const CallbackRecord *callback, const Answer *answer);

/* binding.c */
IntentBindRecord *binding_new(Core *core, ServiceRecord *service, Intent *intent);
IntentBindRecord *binding_of_number(const Core *core, uint64_t number);
void binding_settle(Core *core, IntentBindRecord *binding);
void binding_answered(Core *core, IntentBindRecord *binding, CallbackKind kind, const Answer *answer);
void binding_announce(Core *core, IntentBindRecord *binding);
void binding_admit(Core *core, const AppBindRecord *app, bool attached);
void binding_reset(Core *core, IntentBindRecord *binding, const char *reason);
void binding_end(Core *core, IntentBindRecord *binding, const char *reason);

/* connection.c */
void connection_offer(Core *core, ConnectionRecord *connection);
void connection_free(Core *core, ConnectionRecord *connection);

/* client.c */
ClientRecord *client_ensure(Core *core, const Requester *from);
void client_charge(Core *core, ClientRecord *client, int binds);
void client_free(Core *core, ClientRecord *client);

/* slot.c */
ServiceConnection *client_find_connection(const ClientRecord *client, const char *name);
SlotRecord *connection_find_slot(const Core *core, const ServiceConnection *connection,
                                 const char *component);
SlotRecord *slot_ensure(Core *core, ClientRecord *client, const char *name, const char *component);
void slot_connect(Core *core, SlotRecord *slot, const IntentBindRecord *binding);
void slot_disconnect(Core *core, SlotRecord *slot, const char *reason);
void slot_kill(Core *core, SlotRecord *slot, const char *reason);
void slots_free(Core *core, ServiceConnection *connection);

/* signal.c */
void signal_queue(Core *core, const SlotRecord *slot, SignalKind kind, const char *reason);

/* callback.c */
uint64_t callback_queue(Core *core, ServiceRecord *service, const CallbackRecord *details);
void callbacks_set_deadline(Core *core, ProcessRecord *process);
void callbacks_send(Core *core, ProcessRecord *process);
void callbacks_rewind(ProcessRecord *process);

/* process.c */
ProcessRecord *process_for(Core *core, const ServiceRecord *service);
bool process_has_attached(const ProcessRecord *process);
void process_changed(Core *core, ProcessRecord *process);
void process_kill(Core *core, ProcessRecord *process, ExitCause cause, const char *text);
void process_order(Core *core, ProcessRecord *process);
void process_await_link(Core *core, ProcessRecord *process);
void process_seen_on_bus(Core *core, ProcessRecord *process);
void processes_resume(Core *core);

/* cache.c */
void process_end_if_useless(Core *core, ProcessRecord *process);
void process_settle(Core *core, ProcessRecord *process);
void cache_remove(Core *core, ProcessRecord *process);
void cache_rebuild(Core *core);

/* importance.c */
void loan_take(Core *core, ConnectionRecord *connection);
void loan_return(Core *core, ConnectionRecord *connection);
void importance_update(Core *core);

/* foreground.c */
void foreground_expect(Core *core, ServiceRecord *service);
void foreground_resume(Core *core, ServiceRecord *service);
void foreground_missed(Core *core, ServiceRecord *service);
void foreground_end(Core *core, ServiceRecord *service);
void foreground_follow_jobs(Core *core, ServiceRecord *service);

/* history.c */
void history_add_exit(Core *core, const ProcessRecord *process, const HostExit *exit, ExitCause cause,
                      const char *reason);
void history_add_given_up(Core *core, const StartRecord *start, const char *reason);
void history_add_attempt(Core *core, const JobRecord *job, const JobReport *report, ExitCause cause,
                         const char *reason);
void history_add_failed_job(Core *core, const JobRecord *job);

/* job.c. Whoever changes a job's state, turn, intent or key does so between job_leave() and job_enter(). */
void job_leave(Core *core, JobRecord *job);
void job_enter(Core *core, JobRecord *job);
void job_changed(Core *core, JobRecord *job);
void job_wait(Core *core, JobRecord *job, uint64_t delay);
void job_end(Core *core, JobRecord *job, JobState state, const char *error);
void job_report_end(Core *core, JobRecord *job);
void emit_job(Core *core, const JobRecord *job, EventKind kind, const char *text);
Turn job_turn(const JobRecord *job);

/* job-requests.c */
void jobs_from_starts(Core *core, ServiceRecord *service);
void jobs_force_stop(Core *core, QueueRecord *queue, const char *reason);

/* job-attempt.c */
void attempt_begin(Core *core, JobRecord *job, ServiceRecord *service);
void attempt_callback_began(Core *core, ServiceRecord *service, const CallbackRecord *callback);
void attempt_answered(Core *core, ServiceRecord *service, const CallbackRecord *callback,
                      const Answer *answer);
void attempt_ask_stop(Core *core, JobRecord *job, JobStop stop);
void attempt_interrupted(Core *core, JobRecord *job, const char *reason);
void attempt_expire(Core *core, Timer *timer);
void attempts_covered(Core *core, ServiceRecord *service, uint32_t start_id);
void attempts_tell_again(Core *core, const ServiceRecord *service);
void attempts_resume(Core *core, const ServiceRecord *service);
unsigned attempts_count_suspects(const ProcessRecord *process);
bool attempts_died(Core *core, ServiceRecord *service, const Death *death);

/* queue.c */
QueueRecord *queue_ensure(Core *core, const ServiceSpec *spec);
void queue_changed(Core *core, QueueRecord *queue);
void queue_settle(Core *core, QueueRecord *queue);
void queue_resume(QueueRecord *queue);
void queue_update_need(Core *core, QueueRecord *queue);
void queue_service_changed(Core *core, const ServiceRecord *service);
void queue_launched(Core *core, const ServiceRecord *service);

typedef enum LaunchFault {
    LAUNCH_FAILED,
    LAUNCH_UNREADABLE, /* the manifest is */
    LAUNCH_REMOVED,
} LaunchFault;

void queue_launch_failed(Core *core, const ServiceRecord *service, LaunchFault fault, const char *reason);

/* job-retention.c */
uint64_t queue_prune(Core *core, QueueRecord *queue);
bool jobs_make_room(Core *core, uint32_t uid, uint64_t bytes);

/* shutdown.c */
void shutdown_advance(Core *core);
