/*
 * A command that runs once for each attempt at a job.
 *
 * A job that has the host to itself is run directly, as the host's child and with the host's output. That is
 * the fast way: what can be is prepared while the command before runs, and tidied while the daemon answers.
 * Jobs that run side by side each get a keeper, and pipes for their output.
 *
 * A success is reported at once, and what the command left is cleared when the success is on record. Any
 * other end is reported when no process is left, so that the next attempt cannot meet one.
 */

#include <stdio.h>

#include "activity-private.h"
#include "common/base/list.h"
#include "host/command/command.h"
#include "host/command/job-input.h"
#include "host/command/job-output.h"
#include "host/command/job-replies.h"
#include "host/command/keeper.h"

typedef enum RunState {
    RUN_HELD, /* until an earlier job's processes are gone */
    RUN_RUNNING,
    RUN_STOPPING,  /* the daemon has asked for it */
    RUN_FAILING,   /* the command has failed, and what it left is being ended */
    RUN_RECORDING, /* the command has succeeded, and has left something */
    RUN_CLEARING,
} RunState;

typedef struct Run Run;

struct Run {
    RunState state;
    ActivityService *service;
    ActivityJob *job; /* NULL once it has been finished */
    int input;
    Replies replies;
    Keeper keeper;
    JobOutput *output; /* NULL if it runs directly */
    LIST_LINKS(Run, all);
};

static struct {
    const RuntimeSpec *spec;
    Children *children;
    Run *runs;   /* oldest first */
    Run *direct; /* the one whose processes are the host's children */
    Run *spare;
    bool is_shared; /* jobs of several services have overlapped */
    ActivityService *destroying;
} host;

static void advance(void);

static sd_event *event_of(const ActivityService *service) {
    return activity_host_get_event(activity_service_get_host(service));
}

static Run *run_free(Run *run) {
    LIST_DROP(all, host.runs, run);
    if (host.direct == run)
        host.direct = NULL;
    job_output_free(run->output);
    keeper_deinit(&run->keeper);
    replies_deinit(&run->replies);
    fd_close(&run->input);
    free(run);
    return NULL;
}

static int run_new(sd_event *event, Run **ret) {
    Run *run = NEW(Run);

    int r = replies_init(&run->replies);
    run->input = r < 0 ? r : job_input_open();
    r = run->input < 0 ? run->input : line_pipe_watch(&run->replies.pipe, event);
    if (r < 0) {
        run_free(run);
        return r;
    }
    *ret = run;
    return 0;
}

static bool succeeded(const siginfo_t *status) {
    return status->si_code == CLD_EXITED && status->si_status == EXIT_SUCCESS;
}

/* What processes say once the command has ended counts for nothing. */
static void take_last_replies(Run *run) {
    if (run->replies.job)
        line_pipe_drain(&run->replies.pipe);
    run->replies.job = NULL;
}

static void finish(Run *run, const siginfo_t *status, ActivityDone recorded) {
    ActivityJob *job = TAKE(run->job);
    _free_ char *tail = NULL;

    take_last_replies(run);
    if (run->output) {
        job_output_drain(run->output);
        tail = job_output_tail(run->output);
    }

    /* libactivity reports as stopped a job that is done after its stop callback. */
    int outcome = ACTIVITY_WORK_DONE;
    if (run->state != RUN_STOPPING && (run->replies.verdict || !succeeded(status)))
        outcome = run->replies.verdict ?: ACTIVITY_WORK_RETRY;

    /* A daemon that knows no jobs tries a start again only if its host dies. */
    if (outcome != ACTIVITY_WORK_DONE && !activity_job_get_id(job))
        die_like(status);

    const char *reason = outcome == ACTIVITY_WORK_NEVER ? run->replies.reason : NULL;
    activity_job_set_command_end(
        job, &(ActivityCommandEnd){status->si_pid, status->si_code, status->si_status, tail});
    activity_job_finish(job, outcome, reason ? &SD_BUS_ERROR_MAKE_CONST(SD_BUS_ERROR_FAILED, reason) : NULL,
                        recorded, run);
}

/* No process of the run is left. */
static void conclude(Run *run, const siginfo_t *status) {
    if (run->job)
        finish(run, status, NULL);
    run_free(run);
}

static void end_processes(Run *run, RunState state, uint64_t timeout_usec) {
    run->state = state;
    if (run->output)
        keeper_stop(&run->keeper, timeout_usec);
    else if (children_stop(host.children, timeout_usec) < 0)
        abort(); /* short of memory: the end of the host takes the processes with it */
}

static void on_recorded(const ActivityResult *result, void *userdata) {
    end_processes(userdata, RUN_CLEARING, host.spec->stop_timeout_usec);
}

static void command_exited(Run *run, const siginfo_t *status) {
    if (run->state != RUN_RUNNING)
        return;

    take_last_replies(run);
    if (succeeded(status) && !run->replies.verdict) {
        run->state = RUN_RECORDING;
        finish(run, status, on_recorded);
    } else {
        end_processes(run, RUN_FAILING, host.spec->stop_timeout_usec);
    }
}

static void on_exited(Children *children, const siginfo_t *status) {
    if (children_are_gone())
        conclude(host.direct, status);
    else
        command_exited(host.direct, status);
}

static void on_stopped(Children *children) {
    conclude(host.direct, &children->status);
    advance();
}

static void on_kept_exited(Keeper *keeper) {
    command_exited(CONTAINER_OF(keeper, Run, keeper), &keeper->status);
}

static void on_kept_stopped(Keeper *keeper) {
    conclude(CONTAINER_OF(keeper, Run, keeper), &keeper->status);
    advance();
}

static bool is_keeper(pid_t child) {
    LIST_EACH(all, run, host.runs)
        if (run->keeper.pid == child)
            return true;
    return false;
}

static int start_kept(Run *run, const Launch *launch, unsigned sharers) {
    sd_event *event = event_of(run->service);

    int r = job_output_new(event, sharers, &run->output);
    if (r < 0)
        return r;
    run->keeper = (Keeper){.exited = on_kept_exited, .stopped = on_kept_stopped};
    host.children->is_spared = is_keeper;
    return keeper_start(&run->keeper, event, launch, run->output->out.writer, run->output->err.writer);
}

static void begin(Run *run) {
    const Launch launch = {host.spec->command, job_environment(run->job), run->input,
                           run->replies.pipe.writer, .own_group = false};
    unsigned workers = activity_job_get_workers(run->job), others = 0;

    LIST_EACH(all, other, host.runs)
        others += other->job && other->state != RUN_HELD && other->service != run->service;
    host.is_shared |= others > 0;
    run->state = RUN_RUNNING;
    run->replies.job = run->job;

    int r = job_input_write(run->input, activity_job_get_intent(run->job));
    const char *step = r < 0 ? "prepare the input of" : "execute";
    if (r >= 0 && workers == 1 && !host.is_shared && !host.direct) {
        host.direct = run;
        r = children_spawn(host.children, &launch);
    } else if (r >= 0) {
        r = start_kept(run, &launch, workers + (host.is_shared ? others + 1 : 0));
    }

    if (r < 0) {
        siginfo_t status = launch_failure(&launch, step, r);
        conclude(run, &status);
    }
}

/* What a job has left is not to run beside the job that takes its place. */
static bool must_wait(const Run *run) {
    LIST_EACH(all, other, host.runs)
        if (!other->job && activity_job_get_workers(run->job) == 1 &&
            (other->service == run->service || (other == host.direct && !host.is_shared)))
            return true;
    return false;
}

static bool has_runs(const ActivityService *service) {
    LIST_EACH(all, run, host.runs)
        if (run->service == service)
            return true;
    return false;
}

static void advance(void) {
    LIST_EACH(all, run, host.runs)
        if (run->state == RUN_HELD && !must_wait(run))
            begin(run);
    if (host.destroying && !has_runs(host.destroying))
        activity_service_finish(TAKE(host.destroying), 0, NULL);
}

static void on_stop_asked(ActivityJob *job, uint64_t grace_usec, void *userdata) {
    Run *run = userdata;

    if (run->state == RUN_RUNNING) {
        end_processes(run, RUN_STOPPING, grace_usec);
    } else if (run->state == RUN_HELD) {
        run->state = RUN_STOPPING;
        conclude(run, &(siginfo_t){0});
    }
}

static int job_start(ActivityService *service, const ActivityStart *start, sd_bus_error *error) {
    int r = host.spare ? 0 : run_new(event_of(service), &host.spare);
    if (r >= 0)
        r = activity_service_take_job(service, on_stop_asked, host.spare, &host.spare->job);
    if (r < 0)
        return sd_bus_error_set_errnof(error, r, "Cannot prepare %s: %m", host.spec->command[0]);

    Run *run = TAKE(host.spare);
    run->service = service;
    LIST_ADD(all, host.runs, run);
    advance();

    /* If this fails, the next start tries again. */
    run_new(event_of(service), &host.spare);
    return ACTIVITY_DEFERRED;
}

/* A host with no service may be frozen, and could then not end what a job has left. */
static int job_destroy(ActivityService *service, sd_bus_error *error) {
    if (!has_runs(service))
        return 0;
    host.destroying = service;
    return ACTIVITY_DEFERRED;
}

const ActivityServiceClass *job_init(const RuntimeSpec *spec, Children *children) {
    static const ActivityServiceClass class = {
        .size = sizeof(class), .start = job_start, .destroy = job_destroy};

    host.spec = spec;
    host.children = children;
    children->exited = on_exited;
    children->stopped = on_stopped;
    children->stops_whole_tree = true;
    return &class;
}
