/* Processes and their history as dictionaries. docs/operating.md lists the keys. */

#include <signal.h>

#include "daemon/bus/jobs.h"
#include "daemon/bus/operator/internal.h"

#define SERVICES_MAX 100

const char *process_state_name(const ProcessRecord *process) {
    switch (process->state) {
    case PROCESS_LAUNCHING:
        return "launching";
    case PROCESS_DYING:
        return "dying";
    case PROCESS_RUNNING:
        break;
    }
    return process->cached_at ? "cached" : "running";
}

void describe_process(Report *report, const ProcessRecord *process, bool with_memory) {
    _free_ char *chain = core_explain_importance(report->manager->core, process);
    size_t count = 0;

    report_count(report, "id", process->record.id);
    report_path(report, "path", numbered_path(PROCESS_PATH, process->record.id));
    report_text(report, "name", process->name);
    report_text(report, "package", process->package);
    report_text(report, "state", process_state_name(process));
    if (process->identity.pid) {
        report_int(report, "pid", process->identity.pid);
        report_uint(report, "uid", process->identity.uid);
    }
    report_bool(report, "isolated", process->isolated);
    report_bool(report, "frozen", process->frozen);
    report_int(report, "importance", process->importance);
    report_text(report, "importance_reason", chain);
    report_time(report, "launched_usec", process->launched_at);
    if (with_memory)
        report_count(report, "memory", launcher_host_memory(report->manager->launcher, process->record.id));

    if (process->callbacks) {
        report_text(report, "callback", callback_kind_name(process->callbacks->kind));
        report_text(report, "callback_component", process->callbacks->component);
    }

    report_open_list(report, "services");
    LIST_EACH(process, service, process->services)
        if (count++ < SERVICES_MAX) {
            report_open_dict(report, NULL);
            report_text(report, "component", service->component);
            report_close(report, NULL);
        }
    report_close_counted(report, "services", count);
}

static void describe_exit(Report *report, const HistoryRecord *entry) {
    bool insider = report_may_show(report, entry->uid);

    report_text(report, "process", entry->name);
    report_text(report, "cause", exit_cause_name(entry->cause));
    /* The words of a failed launch or job come from the host, as its stderr does. */
    if (insider || (entry->cause != EXIT_LAUNCH_FAILED && entry->cause != EXIT_JOB_FAILED))
        report_text(report, "reason", entry->reason);
    if (entry->pid)
        report_int(report, "pid", entry->pid);
    if (entry->code)
        report_int(report, entry->code == CLD_EXITED ? "status" : "signal", entry->status);
    report_int(report, "importance", entry->importance);
    if (insider)
        report_text(report, "stderr", entry->output ?: "");
}

/* A service's error may quote the intent that caused it. */
static void describe_given_up(Report *report, const HistoryRecord *entry) {
    const Package *package = registry_package(report->manager->registry, entry->package);

    report_text(report, "component", entry->name);
    report_uint(report, "start_id", entry->start_id);
    report_uint(report, "uid", entry->uid);
    if (report_may_show(report, entry->uid) || (package && report_may_show(report, package->account.uid)))
        report_text(report, "reason", entry->reason);
}

void describe_history(Report *report, const HistoryRecord *entry) {
    report_text(report, "package", entry->package);
    report_time(report, "time_usec", entry->time);
    if (entry->job_id)
        report_text(report, "job_id", job_id_format(entry->job_id).text);
    if (entry->start_id)
        describe_given_up(report, entry);
    else
        describe_exit(report, entry);
}
