#include "daemon/bus/operator/describe-job.h"

#include "daemon/bus/operator/internal.h"

static void report_waits(Report *report, const char *key, uint32_t waits) {
    static const char *const names[WAITS] = {
        [WAIT_DELAY] = "delay", [WAIT_TURN] = "turn", [WAIT_SERVICE] = "service", [WAIT_DISK] = "disk"};
    _cleanup_(buffer_deinit) Buffer texts = {};

    for (unsigned i = 0; i < WAITS; i++)
        if (waits >> i & 1)
            buffer_put_text(&texts, i < CONDITIONS ? condition_names[i] : names[i]);
    report_texts(report, key, buffer_reader(&texts));
}

static void describe_wait(Report *report, const QueueRecord *queue, const JobRecord *job) {
    uint32_t waits = job_waits_for(manager_core(report->manager), queue, job);

    if (waits)
        report_waits(report, "waiting_for", waits);
    if (waits >> WAIT_DELAY & 1)
        report_time(report, "due_usec", (uint64_t)job->due);
}

static void report_wall_time(Report *report, const char *key, uint64_t time) {
    if (time)
        report_count(report, key, time);
}

/* The disk has a job as running only if the daemon that ran it never wrote its end. */
static JobState shown_state(const JobRecord *job) {
    return !job->queue && job->state == JOB_RUNNING ? JOB_WAITING : job_reported_state(job);
}

static void describe_in_public(Report *report, const JobRecord *job) {
    report_uint(report, "start_id", job->start_id);
    report_uint(report, "uid", job->uid);
    report_uint(report, "attempts", job->attempts);
    report_text(report, "state", job_state_name(shown_state(job)));
}

void describe_job(Report *report, const JobView *view) {
    const JobRecord *job = view->job;
    const QueueRecord *queue = core_find_queue(report->manager->core, view->component);
    const ServiceInfo *service = registry_service(report->manager->registry, view->component);
    const ServiceSpec *spec = queue ? &queue->spec : service ? &service->spec : NULL;

    describe_in_public(report, job);
    report_text(report, "id", job_id_format(job->id).text);
    report_text(report, "component", view->component);
    if (spec && spec->work.attempts != ATTEMPTS_UNLIMITED)
        report_uint(report, "max_attempts", spec->work.attempts);
    report_bool(report, "persistent", job->persistent);
    report_text(report, "unique", job->unique);
    report_wall_time(report, "submitted_usec", job->submitted);
    report_wall_time(report, "started_usec", job->started);
    describe_wait(report, queue, job);

    if (job->service && job->stop)
        report_text(report, "stopping", job_stop_name(job->stop));
    if (job->progress_text)
        report_int(report, "progress", job->progress);
    if (job->progress_text && job->progress_text[0])
        report_text(report, "progress_text", job->progress_text);

    /* How a job has ended is not told until its end is. */
    if (job->reported || !job_is_final(job))
        report_text(report, "error", job->error);
    if (job->reported) {
        report_wall_time(report, "finished_usec", job->finished);
        report_entries(report, &job->result);
    }
    if (view->intent)
        describe_intent(report, &(Intent){.uid = report->reader->uid, .content = *view->intent});
}

void describe_job_as_start(Report *report, const JobRecord *job) {
    JobView view = job_view_of(job);

    report_bool(report, "delivered", job->state == JOB_RUNNING);
    report_uint(report, "redeliveries", 0);
    if (job_is_visible(report->manager, report->reader, &view))
        describe_job(report, &view);
    else
        describe_in_public(report, job);
}

void describe_job_counts(Report *report, const char *component) {
    const QueueRecord *queue = core_find_queue(report->manager->core, component);
    const ServiceInfo *service = registry_service(report->manager->registry, component);

    if (!queue && !(service && service->spec.work.enabled))
        return;
    report_count(report, "jobs_waiting", queue_count_waiting(queue));
    report_count(report, "jobs_running", queue_count_running(queue));
}

void describe_work(Report *report, const ServiceSpec *declared) {
    const QueueRecord *queue = core_find_queue(report->manager->core, declared->component);
    const WorkSpec *work = queue ? &queue->spec.work : &declared->work;

    if (!queue && !work->enabled)
        return;

    report_open_dict(report, "work");
    if (work->attempts != ATTEMPTS_UNLIMITED)
        report_uint(report, "attempts", work->attempts);
    report_uint(report, "workers", work->workers);
    report_bool(report, "ordered", work->ordered);
    report_bool(report, "persistent", work->persistent);
    report_waits(report, "requires", work->conditions);
    if (queue && queue->jobs[JOB_WAITING].first) {
        describe_wait(report, queue, queue->jobs[JOB_WAITING].first);
        /* The words of a failed launch come from the host, as its stderr does. */
        if (report_may_show(report, queue->spec.uid))
            report_text(report, "launch_error", queue->launch_error);
    }
    if (work->persistent)
        report_text(report, "store_error", job_store_trouble(report->manager->jobs));
    report_close(report, "work");
}
