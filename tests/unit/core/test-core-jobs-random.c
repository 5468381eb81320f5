/*
 * The jobs' property test: random requests, answers, deaths, restarts of the daemon, failing disks and power
 * cuts. The model knows only what it asked for and what the effects told it.
 * Usage: test-core-jobs-random [STEPS [SEED]]
 */

#include <errno.h>
#include <inttypes.h>
#include <setjmp.h>
#include <stdio.h>

#include "common/base/alloc.h"
#include "daemon/core/jobs.h"
#include "tests/unit/core/journal.h"
#include "tests/unit/core/random.h"

#include <cmocka.h>

enum {
    SERVICES = 4,
    JOBS = 120,
    EPISODE_STEPS = 1500,
    FRONT = 3, /* small, so that the queue's front is often refilled */
    NETWORK = 1 << CONDITION_NETWORK,
};

typedef struct Job {
    uint64_t id;
    const ServiceSpec *spec;
    bool accepted;     /* its submission has been answered */
    JobState state;    /* as the events have told it */
    uint64_t earliest; /* for its next attempt */
    uint64_t place;    /* in its ordered queue; 0 if that is not certain */
    unsigned blamed;   /* at most so many of its attempts may have been counted */
    bool succeeded, may_cancel, may_fail;
    bool cancelled; /* so it has had its last attempt */

    bool on_disk;
    JobRecord row; /* what the disk has */
    bool writing;
    JobRecord written; /* what is on its way there */
} Job;

static struct {
    Core *core;
    CoreSettings settings;
    Journal journal;
    uint64_t now, counter;
    bool network, exchanging;
    int manifest_error;
    ServiceSpec specs[SERVICES];
    Job jobs[JOBS];
    size_t n_jobs;
} world;

static unsigned ends[JOB_STATES];

#define EACH(job) for (Job *job = world.jobs; job < world.jobs + world.n_jobs; job++)

static Job *job_of(uint64_t id) {
    EACH(job)
        if (job->id == id)
            return job;
    run_fail("job %" PRIx64 " was never submitted", id);
}

static bool share_turns(const ServiceSpec *a, const ServiceSpec *b) {
    return a == b || (a->work.takes_turns && b->work.takes_turns);
}

static void check_begin(const Job *job) {
    const WorkSpec *work = &job->spec->work;
    unsigned running = 1;

    require(job->state == JOB_WAITING, "a job that is %s begins", job_state_name(job->state));
    require(!job->cancelled, "a cancelled job begins");
    require(!world.core->stopping, "a job begins during the shutdown");
    require(world.network || !work->conditions, "a job begins without its condition");
    require(world.now >= job->earliest, "a job begins before its delay is over");
    EACH(other) {
        const JobRecord *record = core_find_job(world.core, other->id);
        bool ending = record && job_is_final(record);

        running += other->state == JOB_RUNNING && !ending && share_turns(other->spec, job->spec);
        require(!work->ordered || other->spec != job->spec || !other->accepted || other->state >= JOB_DONE ||
                    ending || other->may_cancel || !other->place || other->place >= job->place,
                "a job overtakes another in an ordered queue");
        require(!work->ordered || other->spec != job->spec || !ending || other->state >= JOB_DONE ||
                    !work->persistent || world.core->disk_failed,
                "a job of an ordered queue begins before the disk has the end of the one before");
    }
    require(running <= work->workers, "%u jobs run at once", running);
}

static void on_event(void *userdata, const Event *event) {
    JobState state = JOB_WAITING;

    if (event->kind != EVENT_JOB)
        return;

    Job *job = job_of(event->job_id);
    while (!streq(job_state_name(state), event->text))
        state++;
    require(job->state < JOB_DONE, "a job that is %s becomes %s", job_state_name(job->state), event->text);
    if (state == JOB_RUNNING)
        check_begin(job);
    require(state != JOB_DONE || job->succeeded, "a job is done, but has not succeeded");
    require(state != JOB_CANCELLED || job->may_cancel, "a job is cancelled, and nobody asked for that");
    require(state != JOB_FAILED || job->may_fail || job->blamed >= job->spec->work.attempts ||
                (world.core->stopping && !job->spec->work.persistent),
            "a job has failed after %u attempts of its own", job->blamed);
    require(state < JOB_DONE || !job->spec->work.persistent || job->row.state == state,
            "a persistent job's end is told before the disk has it");
    job->state = state;
    ends[state]++;
}

static int on_save(void *userdata, bool reserve) {
    return journal_save(&world.journal, world.core);
}

static int on_find_spec(void *userdata, const char *component, const ServiceSpec **spec) {
    for (*spec = world.specs; !streq((*spec)->component, component);)
        (*spec)++;
    EACH(job)
        job->may_fail |= world.manifest_error == -ENOENT && !job->spec->work.persistent;
    return world.manifest_error;
}

static void on_make_token(void *userdata, char token[TOKEN_SIZE]) {
    snprintf(token, TOKEN_SIZE, "%06" PRIx64 "%026d", ++world.counter, 0);
}

static void on_process(void *userdata, const ProcessRecord *process) {
}

static void on_freeze(void *userdata, const ProcessRecord *process, bool frozen) {
    LIST_EACH(process, service, process->services)
        require(!frozen || !service->jobs, "a host is frozen while it runs a job");
}

static void on_callback(void *userdata, const CallbackRecord *callback) {
    LIST_EACH(process, service, callback->process->services)
        require(callback->kind != CALLBACK_DESTROY || service->incarnation != callback->incarnation ||
                    !service->jobs,
                "a service is destroyed while it runs a job");
}

static void on_stop_job(void *userdata, const JobRecord *job) {
    require(job->stop && job->phase == JOB_PHASE_CLAIMED,
            "a host is told to stop a job that it does not have");
}

static void on_job_changed(void *userdata, const JobRecord *job) {
    require(job_reported_state(job) == job_of(job->id)->state,
            "watchers and monitors are told different states");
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
    .stop_job = on_stop_job,
    .job_changed = on_job_changed,
    .event = on_event,
};

static void commit(void) {
    core_commit(world.core);
    core_announce(world.core);

    int kind = journal_find_unsaved(&world.journal, world.core);
    require(kind < 0, "a change to a record of kind %d was not saved", kind);
    EACH(job)
        require(!job->accepted || job->state >= JOB_DONE || core_find_job(world.core, job->id) ||
                    (job->on_disk && !job_is_final(&job->row)),
                "a job has vanished");
}

static void forget_facts(JobRecord *facts) {
    job_describe_facts(facts, &(Fields){});
    *facts = (JobRecord){};
}

static JobRecord *adopt(Job *job) {
    _cleanup_(buffer_deinit) Buffer intent = {};

    return core_adopt_job(world.core, job->spec->component, &job->row,
                          job->row.state == JOB_DONE ? NULL : &intent);
}

static int compare_rows(const void *left, const void *right) {
    const JobRecord *a = &(*(Job *const *)left)->row, *b = &(*(Job *const *)right)->row;

    return turn_is_before((Turn){a->turn, a->id}, (Turn){b->turn, b->id}) ? -1 : 1;
}

static void refill(const ServiceSpec *spec, size_t unwritten) {
    Job *rows[JOBS];
    size_t count = 0, front = FRONT + spec->work.workers + unwritten;

    EACH(job)
        if (job->spec == spec && job->on_disk && !job_is_final(&job->row))
            rows[count++] = job;
    qsort(rows, count, sizeof(Job *), compare_rows);
    for (size_t i = 0; i < count && i < front; i++)
        adopt(rows[i]);
    core_set_queue_tail(
        world.core, spec->component,
        &(QueueTail){.unfinished = count,
                     .next = count > front ? (Turn){rows[front]->row.turn, rows[front]->id} : TURN_NEVER});
}

/* Begins an exchange with the disk, or ends the one that is under way. */
static void exchange(bool fails) {
    size_t unwritten = 0;

    world.exchanging = !world.exchanging;
    if (world.exchanging) {
        for (JobRecord *record; (record = core_take_unstored(world.core));) {
            job_of(record->id)->writing = true;
            job_copy_facts(&job_of(record->id)->written, record);
        }
        return;
    }

    EACH(job) {
        if (!job->writing)
            continue;
        job->writing = false;
        if (!fails) {
            forget_facts(&job->row);
            job_copy_facts(&job->row, &job->written);
            job->on_disk = true;
        }
        forget_facts(&job->written);
        unwritten += fails && job->accepted;
        if (job->accepted)
            core_job_stored(world.core, job->id, !fails);
        job->accepted |= !fails;
    }
    for (const ServiceSpec *spec = world.specs; spec < world.specs + SERVICES; spec++)
        if (spec->work.persistent)
            refill(spec, unwritten);
}

static void step_exchange(void) {
    exchange(one_in(8));
}

static void step_submit(void) {
    const ServiceSpec *spec = &world.specs[below(SERVICES)];
    JobRequest request = {
        .uid = 1 + below(2), .spec = spec, .intent = &(IntentData){}, .foreground = one_in(5)};
    Job *job = &world.jobs[world.n_jobs];

    if (world.n_jobs == JOBS || world.core->stopping || (spec->work.persistent && world.exchanging))
        return;
    request.after = one_in(5) ? below(30) * USEC_PER_SEC : 0;
    *job = (Job){
        .spec = spec, .earliest = world.now + request.after, .place = request.after ? 0 : ++world.counter};
    if (spec->work.persistent) {
        job_init(world.core, &job->written, &request);
        job->written.start_id = (uint32_t)world.n_jobs + 1;
        job->written.persistent = job->writing = true;
        job->id = job->written.id;
        world.n_jobs++;
        exchange(false);
    } else {
        job->id = core_submit(world.core, &request, &(Refusal){})->id;
        job->accepted = true;
        world.n_jobs++;
    }
}

/* A job that only the disk has is fetched at the end of an exchange. */
static JobRecord *some_record(void) {
    Job *job = world.n_jobs ? &world.jobs[below((unsigned)world.n_jobs)] : NULL;

    if (!job || !job->accepted)
        return NULL;
    return core_find_job(world.core, job->id) ?: job->on_disk && !world.exchanging ? adopt(job) : NULL;
}

static void step_cancel(void) {
    JobRecord *record = some_record();

    if (record) {
        job_of(record->id)->may_cancel = true;
        job_of(record->id)->cancelled |= core_cancel_job(world.core, record, 0, &(Refusal){});
    }
}

static void step_retry(void) {
    JobRecord *record = some_record();

    if (!record || world.core->stopping)
        return;

    Job *job = job_of(record->id);
    bool revives = record->reported && record->state != JOB_DONE;
    if (revives) {
        job->state = JOB_WAITING;
        job->place = 0;
        job->cancelled = false;
        /* Until the disk has the retry, a power cut brings back the old end. */
        if (!job->spec->work.persistent)
            job->blamed = job->may_cancel = job->may_fail = false;
    }
    bool accepted = core_retry_job(world.core, record, &(Refusal){});
    require(accepted == (revives || record->state == JOB_WAITING), "a retry is wrongly %s",
            accepted ? "accepted" : "refused");
    if (accepted)
        job->earliest = 0;
    if (revives && job->spec->work.persistent) {
        commit();
        for (int halves = world.exchanging ? 3 : 2; halves > 0; halves--)
            exchange(false);
    }
}

static void step_stop(void) {
    const ServiceSpec *spec = &world.specs[below(SERVICES)];
    bool force = one_in(3);

    EACH(job)
        if (force ? streq(job->spec->package, spec->package) && !job->spec->work.persistent
                  : job->spec == spec)
            job->may_cancel = job->may_fail = true;
    if (force)
        core_force_stop(world.core, spec->package);
    else
        core_stop_jobs(world.core, spec->component, one_in(2) ? ALL_USERS : 1, "stopped");
}

/* Whatever the host does next may be held against the jobs that it runs, or that wait for its launch. */
static void blame(const ProcessRecord *process) {
    LIST_EACH(process, service, process->services)
        EACH(job)
            if (streq(job->spec->component, service->component))
                job->blamed +=
                    job->state == JOB_RUNNING || (!service->up_since && !job->spec->work.persistent);
}

static void note_outcome(const JobRecord *record, JobOutcome outcome) {
    Job *job = job_of(record->id);
    bool failure = (outcome == OUTCOME_RETRY || outcome == OUTCOME_STOPPED) && !record->stop;

    job->succeeded |= outcome == OUTCOME_DONE;
    job->may_fail |= outcome == OUTCOME_NEVER;
    job->blamed += failure;
    if (failure)
        job->earliest = world.now + job->spec->restart_delay;
}

static void answer(const ProcessRecord *process, bool faults) {
    const CallbackRecord *callback = process->callbacks;
    const JobRecord *record = core_find_run(world.core, process->record.id, callback->record.id);
    Answer reply = {.error = faults && one_in(12) ? "failed" : NULL,
                    .mode = one_in(4) ? START_NOT_STICKY : START_JOB};

    if (record && (reply.error || reply.mode != START_JOB))
        note_outcome(record, reply.error ? OUTCOME_RETRY : OUTCOME_DONE);
    else if (reply.error && callback->kind == CALLBACK_CREATE)
        blame(process);
    core_answer(world.core, process->record.id, callback->record.id, &reply);
}

/* Returns whether the host had anything to do. */
static bool advance(const ProcessRecord *process, bool faults) {
    uint64_t id = process->record.id;

    if (process->state == PROCESS_DYING || (faults && one_in(25))) {
        if (process->state != PROCESS_DYING || process->cause == EXIT_LAUNCH_FAILED)
            blame(process);
        core_host_ended(world.core, id, &(HostExit){});
    } else if (process->identity.pid == 0) {
        core_host_spawned(world.core, id, &(HostIdentity){.pid = (int32_t)++world.counter});
    } else if (!process->linked) {
        core_host_attached(world.core, id, process->identity.pid);
    } else if (process->callbacks) {
        answer(process, faults);
    } else {
        LIST_EACH(process, service, process->services)
            LIST_EACH(service, record, service->jobs) {
                JobOutcome outcome = faults ? (JobOutcome)below(OUTCOMES + 2) % OUTCOMES : OUTCOME_DONE;

                if (faults && one_in(2))
                    continue;
                note_outcome(record, outcome);
                core_finish_job(world.core, id, record->run,
                                &(JobReport){.outcome = outcome, .delay = NO_DELAY_GIVEN});
                return true;
            }
        return false;
    }
    return true;
}

static void step_host(void) {
    const ProcessRecord *chosen = NULL;
    unsigned count = 0;

    LIST_EACH(all, process, world.core->processes)
        if (one_in(++count))
            chosen = process;
    if (chosen)
        advance(chosen, true);
}

static void pass(uint64_t span) {
    world.now += span;
    core_set_time(world.core, world.now);
    EACH(job) {
        const JobRecord *record = core_find_job(world.core, job->id);

        job->blamed += record && record->service && !record->stop && record->deadline <= world.now;
    }
    core_expire(world.core);
}

static void step_time(void) {
    pass(one_in(10) ? 12 * USEC_PER_SEC : below(300) * USEC_PER_MSEC);
}

static void set_network(bool up) {
    world.network = up;
    core_set_conditions(world.core, up ? NETWORK : 0, up ? 0 : NETWORK);
}

static void step_network(void) {
    set_network(!one_in(3));
}

static void step_reload(void) {
    world.manifest_error = one_in(4) ? (one_in(2) ? -ENOENT : -EAGAIN) : 0;
    core_refresh_queues(world.core);
}

/* The exchange that was under way may have reached the disk. */
static void abandon_exchange(void) {
    bool written = one_in(2);

    EACH(job) {
        if (job->writing && written) {
            forget_facts(&job->row);
            job_copy_facts(&job->row, &job->written);
            job->on_disk = true;
        }
        job->accepted |= job->on_disk;
        job->writing = false;
        forget_facts(&job->written);
    }
    world.exchanging = false;
}

static void new_core(void) {
    core_free(world.core);
    world.core = core_new(&world.settings, &effects, NULL, world.now);
}

static void step_kill_daemon(void) {
    if (world.core->stopping)
        return;

    _free_ char *before = core_portrait(world.core);
    abandon_exchange();
    new_core();
    require(core_restore(world.core, buffer_reader(&world.journal.saves)), "the saved state is refused");

    _free_ char *after = core_portrait(world.core);
    require(streq(before, after), "the rebuilt core differs.\nBefore:\n%s\nAfter:\n%s", before, after);
    set_network(world.network);
    commit();
    exchange(false);
    exchange(false);
}

/* Whatever was not told may be forgotten. What was told stands. */
static void step_power_cut(void) {
    abandon_exchange();
    EACH(job) {
        if (job->accepted && job->state >= JOB_DONE)
            require(!job->spec->work.persistent || job_is_final(&job->row),
                    "a job whose end was told runs again");
        job->state = !job->on_disk ? JOB_CANCELLED : job_is_final(&job->row) ? job->row.state : JOB_WAITING;
        job->earliest = 0;
        job->cancelled = false;
    }
    new_core();
    journal_deinit(&world.journal);
    set_network(world.network);
    exchange(false);
    exchange(false);
}

static void step(void) {
    static const struct {
        void (*take)(void);
        unsigned weight;
    } steps[] = {
        {step_host, 120},      {step_exchange, 40}, {step_time, 25},     {step_submit, 20},
        {step_cancel, 4},      {step_retry, 4},     {step_network, 3},   {step_reload, 2},
        {step_kill_daemon, 2}, {step_stop, 1},      {step_power_cut, 1},
    };
    unsigned total = 0, index = 0;

    run.step++;
    for (size_t i = 0; i < ELEMENTS(steps); i++)
        total += steps[i].weight;
    for (unsigned lot = below(total); lot >= steps[index].weight; index++)
        lot -= steps[index].weight;
    steps[index].take();
    commit();
}

/* Hosts and the disk behave, and time passes only when nothing else can happen. */
static void come_to_rest(void) {
    world.manifest_error = 0;
    core_refresh_queues(world.core);
    set_network(true);

    for (unsigned rounds = 0;; rounds++) {
        bool moved = false;

        require(rounds < 20000, "the core does not come to rest");
        commit();
        for (const ProcessRecord *process = world.core->processes; process && !moved;) {
            const ProcessRecord *next = process->all_next;

            moved = advance(process, false);
            process = next;
        }
        if (moved)
            continue;
        if (world.exchanging || world.core->unstored_jobs)
            exchange(false);
        else if (core_deadline(world.core) != USEC_NEVER)
            pass(core_deadline(world.core) > world.now ? core_deadline(world.core) - world.now : 0);
        else
            break;
    }
}

static void begin_episode(void) {
    static const char *const names[SERVICES][2] = {{"a", "a/A"}, {"a", "a/B"}, {"a", "a/C"}, {"b", "b/D"}};

    memset(&world, 0, sizeof(world));
    world.settings = CORE_SETTINGS_DEFAULT;
    world.settings.finished_jobs = 1 + below(20);
    world.now = USEC_PER_SEC;
    for (unsigned i = 0; i < SERVICES; i++) {
        ServiceSpec *spec = &world.specs[i];
        WorkSpec *work = &spec->work;

        *spec = (ServiceSpec){.package = (char *)names[i][0],
                              .process = (char *)names[i][0],
                              .component = (char *)names[i][1],
                              .may_foreground = true,
                              .timeout = 20 * USEC_PER_SEC,
                              .restart_max_delay = 30 * USEC_PER_SEC,
                              .restart_reset = 5 * USEC_PER_SEC};
        spec->start_timeout = one_in(2) ? USEC_NEVER : 10 * USEC_PER_SEC;
        spec->restart_delay = one_in(4) ? 0 : 100 * USEC_PER_MSEC;
        *work = (WorkSpec){.enabled = true,
                           .takes_turns = i < 2,
                           .attempts = 3,
                           .workers = 1,
                           .ordered = true,
                           .stop_timeout = USEC_PER_SEC};
        if (work->takes_turns)
            continue;
        work->attempts = one_in(3) ? ATTEMPTS_UNLIMITED : 1 + below(3);
        work->workers = one_in(2) ? 1 : 3;
        work->ordered = work->workers == 1 && !one_in(3);
        work->persistent = !one_in(4);
        work->conditions = one_in(3) ? NETWORK : 0;
    }
    new_core();
    set_network(true);
    commit();
}

static void end_episode(void) {
    if (one_in(2)) {
        core_shut_down(world.core);
        commit();
        for (unsigned count = below(60); count > 0; count--)
            step();
        come_to_rest();
        require(!world.core->stopping || core_is_down(world.core), "the shutdown does not end");
        EACH(job)
            require(job->spec->work.persistent || job->state >= JOB_DONE,
                    "a shutdown ends a job with no record");
        step_power_cut();
    }
    come_to_rest();

    EACH(job) {
        require(!job->accepted || job->state >= JOB_DONE, "an accepted job never ends: it is %s",
                job_state_name(job->state));
        forget_facts(&job->row);
    }
    require(!world.core->jobs && !world.core->queues && !world.core->services && !world.core->usages,
            "something is left of the jobs");
    core_free(world.core);
    journal_deinit(&world.journal);
}

static void test_random_steps(void **state) {
    while (run.step < run.steps) {
        begin_episode();
        for (unsigned count = below(EPISODE_STEPS); count > 0; count--)
            step();
        end_episode();
    }
    print_message("%u attempts; %u jobs done, %u failed and %u cancelled\n", ends[JOB_RUNNING],
                  ends[JOB_DONE], ends[JOB_FAILED], ends[JOB_CANCELLED]);
    assert_true(ends[JOB_DONE] > 0 && ends[JOB_FAILED] > 0 && ends[JOB_CANCELLED] > 0);
}

int main(int argc, char **argv) {
    const struct CMUnitTest tests[] = {cmocka_unit_test(test_random_steps)};

    run_configure(argc, argv, 30000);
    return cmocka_run_group_tests(tests, NULL, NULL);
}
