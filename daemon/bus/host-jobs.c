/* What hosts say about their jobs: FinishJob and SetJobProgress. */

#include <inttypes.h>
#include <signal.h>

#include "daemon/bus/dict.h"
#include "daemon/bus/errors.h"
#include "daemon/bus/host-manager.h"
#include "daemon/core/jobs.h"

/* A result has to fit within the containers of any reply that shows it. */
#define RESULT_DEPTH_MAX 48
/* Its key and signature, which are measured with it. */
#define RESULT_KEY_BYTES 32

static int read_result(Dict *details, Buffer *result, JobReport *report, sd_bus_error *error) {
    Capture capture = {.out = result, .max_bytes = UINT32_MAX, .max_depth = UINT32_MAX};

    int r = dict_capture(details, &capture, "The result", error);
    if (r >= 0 && capture.bytes <= JOB_RESULT_MAX + RESULT_KEY_BYTES && result->size <= 4 * JOB_RESULT_MAX &&
        value_depth(buffer_reader(result)) <= RESULT_DEPTH_MAX)
        report->result = result;
    else
        report->error = "its result was dropped: it is over 16 KiB, or nested too deeply";
    return r;
}

static int read_details(sd_bus_message *call, Buffer *result, JobReport *report, sd_bus_error *error) {
    enum {
        RESULT,
        ERROR,
        DELAY,
        PID,
        STATUS,
        SIGNAL,
        STDERR
    };
    static const DictKey keys[] = {{"result", NULL}, {"error", "s"},  {"delay_usec", "t"}, {"pid", "i"},
                                   {"status", "i"},  {"signal", "i"}, {"stderr", "s"},     {}};
    void *values[] = {
        [ERROR] = &report->error,        [DELAY] = &report->delay,        [PID] = &report->pid,
        [STATUS] = &report->exit.status, [SIGNAL] = &report->exit.status, [STDERR] = &report->exit.output};
    Dict details = {.message = call, .what = "detail", .keys = keys};
    int r = 0;

    while (r >= 0 && (r = dict_next(&details, error)) > 0) {
        if (details.index == STATUS || details.index == SIGNAL)
            report->exit.code = details.index == STATUS ? CLD_EXITED : CLD_KILLED;
        r = details.index == RESULT
                ? read_result(&details, result, report, error)
                : sd_bus_message_read_basic(call, details.signature[0], values[details.index]);
    }
    return r;
}

int host_method_finish_job(sd_bus_message *call, void *userdata, sd_bus_error *error) {
    static const char *const outcomes[OUTCOMES] = {[OUTCOME_DONE] = "done",
                                                   [OUTCOME_RETRY] = "retry",
                                                   [OUTCOME_LATER] = "later",
                                                   [OUTCOME_NEVER] = "never",
                                                   [OUTCOME_STOPPED] = "stopped"};
    _cleanup_(buffer_deinit) Buffer result = {};
    JobReport report = {.delay = NO_DELAY_GIVEN};
    HostLink *link = userdata;
    Manager *manager = link->manager;
    const char *outcome;
    uint64_t run;

    int r = host_check_attached(link, error);
    if (r >= 0)
        r = sd_bus_message_read(call, "ts", &run, &outcome);
    if (r < 0)
        return r;
    while (report.outcome < OUTCOMES && !streq(outcomes[report.outcome], outcome))
        report.outcome++;
    if (report.outcome == OUTCOMES)
        return error_invalid(error, "Unknown outcome \"%.100s\"; known: done, retry, later, never, stopped",
                             outcome);

    /* Bad details are refused, but the attempt has ended all the same, and must not be left running. */
    r = read_details(call, &result, &report, error);
    if (r < 0)
        report.error = error->message ?: "the details of its end are unreadable";

    /* A repeat must not end the line of the job that runs now. */
    if (core_find_run(manager->core, link->process, run)) {
        _free_ char *output = launcher_end_job_output(manager->launcher, link->process);

        report.exit.output = report.exit.output ?: output;
        core_finish_job(manager_core(manager), link->process, run, &report);
    }
    if (r >= 0)
        return manager_reply(manager, call, "");
    manager_flush(manager);
    return r;
}

int host_method_set_job_progress(sd_bus_message *call, void *userdata, sd_bus_error *error) {
    HostLink *link = userdata;
    const char *text;
    int32_t progress;
    uint64_t run;

    int r = host_check_attached(link, error);
    if (r >= 0)
        r = sd_bus_message_read(call, "tis", &run, &progress, &text);
    if (r < 0)
        return r;
    if (progress < PROGRESS_INDETERMINATE || progress > 100)
        return error_invalid(error, "Progress is 0 to 100, or -1 for indeterminate, not %" PRId32, progress);

    core_set_job_progress(manager_core(link->manager), link->process, run, progress, text);
    return manager_reply(link->manager, call, "");
}
