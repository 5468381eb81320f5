/* ListJobs: the jobs in memory, and then those that only the disk has. */

#include "daemon/bus/dict.h"
#include "daemon/bus/operator/describe-job.h"
#include "daemon/bus/operator/internal.h"

#define PAGE_BYTES (256 << 10)

typedef struct Listing {
    JobCall call;
    Report report;
    uint32_t offset;
    uint64_t total;
} Listing;

static void write_job(Listing *listing, JobView view) {
    report_open_dict(&listing->report, NULL);
    describe_job(&listing->report, &view);
    report_close(&listing->report, NULL);
}

static void list_some(Listing *listing, const JobList *list, bool all_users) {
    LIST_EACH(list, job, list->first)
        if ((all_users || job->uid == listing->call.who.uid) &&
            listing->call.operation.states >> job_reported_state(job) & 1 &&
            listing->total++ >= listing->offset && report_has_room(&listing->report))
            write_job(listing, job_view_of(job));
}

/* Just before the disk's turn, so that each job is in exactly one of the two places. */
static void list_in_memory(JobOperation *operation) {
    _cleanup_(meter_stop) Meter meter = {};
    Listing *listing = (Listing *)operation;
    const Manager *manager = listing->report.manager;

    meter_start(&meter, listing->call.bus->op, listing->call.who.uid, NULL);
    TABLE_EACH(queue, manager->core->queues) {
        if (!scope_includes(operation->scope, queue->spec.component))
            continue;

        bool all_users = jobs_are_open_to(manager, &listing->call.who, queue->spec.component);
        list_some(listing, &queue->ending, all_users);
        for (JobState state = JOB_WAITING; state < JOB_STATES; state++)
            list_some(listing, &queue->jobs[state], all_users);
    }

    /* If this page is full, the disk has only to count. */
    operation->offset = !report_has_room(&listing->report) ? UINT32_MAX
                        : listing->offset > listing->total ? listing->offset - listing->total
                                                           : 0;
}

static void on_listed(JobOperation *operation) {
    _cleanup_(meter_stop) Meter meter = {};
    Listing *listing = (Listing *)operation;
    Report *report = &listing->report;

    meter_start(&meter, listing->call.bus->op, listing->call.who.uid, NULL);
    LIST_EACH(list, stored, operation->jobs)
        if (report_has_room(report))
            write_job(listing, job_view_of_stored(stored));
    report_close(report, NULL);
    report_uint(report, NULL, (uint32_t)(listing->total + operation->count));

    if (operation->refused)
        reply_refusal(listing->call.call, &operation->refusal);
    else if (report->result < 0)
        sd_bus_reply_method_errno(listing->call.call, report->result, NULL);
    else
        sd_bus_send(NULL, report->message, NULL);
    report_deinit(report);
    job_call_free(&listing->call);
}

static int read_states(sd_bus_message *call, uint32_t *states, sd_bus_error *error) {
    const char *name;

    *states = 0;
    int r = sd_bus_message_enter_container(call, 'a', "s");
    while (r > 0 && (r = sd_bus_message_read_basic(call, 's', &name)) > 0) {
        JobState state = JOB_WAITING;

        while (state < JOB_STATES && !streq(job_state_name(state), name))
            state++;
        if (state == JOB_STATES)
            return error_invalid(
                error, "Unknown state \"%.100s\"; known: waiting, running, done, failed, cancelled", name);
        *states |= 1U << state;
    }
    return r < 0 ? r : sd_bus_message_exit_container(call);
}

static char **packages_of(const Manager *manager, uid_t uid) {
    Strings names = {};
    size_t count;
    Package *const *packages = registry_packages(manager->registry, &count);

    for (size_t i = 0; i < count; i++)
        for (size_t j = 0; packages[i]->account.uid == uid && j < packages[i]->n_services; j++)
            if (packages[i]->services[j].spec.work.enabled) {
                xstrings_add(&names, packages[i]->name);
                break;
            }
    return names.items;
}

/* So that a disk in trouble does not hide the jobs of a service that has nothing on it. */
static bool is_all_in_memory(const Manager *manager, const char *scope) {
    const ServiceInfo *service = registry_service(manager->registry, scope);

    return service && !service->spec.work.persistent && job_store_trouble(manager->jobs);
}

int method_list_jobs(sd_bus_message *call, void *userdata, sd_bus_error *error) {
    static const DictKey keys[] = {{"states", "as"}, {}};
    Dict options = {.message = call, .what = "option", .keys = keys};
    Operator *op = userdata;
    Manager *manager = op->bus->manager;
    const Peer *peer = peer_of(op->bus, call);
    uint32_t states = (1U << JOB_STATES) - 1, offset;
    const char *scope;

    int r = sd_bus_message_read(call, "s", &scope);
    while (r >= 0 && (r = dict_next(&options, error)) > 0)
        r = read_states(call, &states, error);
    if (r >= 0)
        r = sd_bus_message_read(call, "u", &offset);
    if (r >= 0)
        r = meter_call(op, error);
    if (r < 0)
        return r;
    if (strlen(scope) > TEXT_MAX)
        return error_invalid(error, "The scope is longer than any component");

    Listing *listing = job_call_new(op->bus, call, peer->uid, sizeof(Listing), OPERATION_LIST, on_listed);
    JobOperation *operation = &listing->call.operation;

    listing->offset = offset;
    listing->report = (Report){.manager = manager, .reader = &listing->call.who, .max_bytes = PAGE_BYTES};
    listing->report.result = sd_bus_message_new_method_return(call, &listing->report.message);
    report_open_list(&listing->report, NULL);
    operation->prepare = list_in_memory;
    operation->scope = xstrdup(scope);
    operation->states = states;
    operation->owner = peer_is_administrator(peer) ? ALL_USERS : peer->uid;
    if (manager->jobs && operation->owner != ALL_USERS)
        operation->packages = packages_of(manager, peer->uid);

    if (is_all_in_memory(manager, scope)) {
        list_in_memory(operation);
        on_listed(operation);
    } else {
        job_call_submit(&listing->call);
    }
    return 1;
}
