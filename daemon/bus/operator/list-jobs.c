/* ListJobs: the jobs in memory and those on the disk, merged in the order of their ids. */

#include "daemon/bus/dict.h"
#include "daemon/bus/operator/describe-job.h"
#include "daemon/bus/operator/internal.h"

#define PAGE_BYTES (256 << 10)

typedef struct Listing {
    JobCall call;
    uint64_t in_memory; /* how many match */
} Listing;

static void add_view(Buffer *views, JobView view) {
    buffer_put(views, &view, sizeof(view));
}

/* Counts the jobs in memory that match. Those that follow the last page are added to views, unless it is
 * NULL. */
static uint64_t find_in_memory(const JobCall *call, Buffer *views) {
    const Manager *manager = call->bus->manager;
    uint64_t count = 0;

    TABLE_EACH(job, manager->core->jobs) {
        JobView view = job_view_of(job);

        if (!(call->operation.states >> job_reported_state(job) & 1) ||
            !scope_includes(call->operation.scope, view.component) ||
            !job_is_visible(manager, &call->who, &view))
            continue;
        count++;
        if (views && job->id > call->operation.id)
            add_view(views, view);
    }
    return count;
}

/* Just before the disk's turn, so that each job is counted in exactly one of the two places. */
static void count_in_memory(JobOperation *operation) {
    _cleanup_(meter_stop) Meter meter = {};
    Listing *listing = (Listing *)operation;

    meter_start(&meter, listing->call.bus->op, listing->call.who.uid, NULL);
    listing->in_memory = find_in_memory(&listing->call, NULL);
}

static int by_id(const void *a, const void *b) {
    return compare_ids(&((const JobView *)a)->job->id, &((const JobView *)b)->job->id);
}

/* Returns the id up to which the page is complete, or 0 if no job follows it. */
static uint64_t write_page(Report *report, const JobCall *call) {
    const JobOperation *operation = &call->operation;
    uint64_t last = operation->more && operation->jobs ? operation->jobs->list_prev->job.id : 0;
    _cleanup_(buffer_deinit) Buffer found = {};

    find_in_memory(call, &found);
    LIST_EACH(list, stored, operation->jobs)
        if (!core_find_job(report->manager->core, stored->job.id))
            add_view(&found, job_view_of_stored(stored));

    JobView *views = (JobView *)found.data;
    size_t count = found.size / sizeof(*views);
    if (count > 0)
        qsort(views, count, sizeof(*views), by_id);
    for (size_t i = 0; i < count && (last == 0 || views[i].job->id <= last); i++) {
        if (i > 0 && !report_has_room(report))
            return views[i - 1].job->id;
        report_open_dict(report, NULL);
        describe_job(report, &views[i]);
        report_close(report, NULL);
    }
    return last;
}

static void reply_with_page(const Listing *listing) {
    const JobCall *call = &listing->call;
    _cleanup_(meter_stop) Meter meter = {};
    _cleanup_(report_deinit)
        Report report = {.manager = call->bus->manager, .reader = &call->who, .max_bytes = PAGE_BYTES};

    meter_start(&meter, call->bus->op, call->who.uid, NULL);
    report.result = sd_bus_message_new_method_return(call->call, &report.message);
    report_open_list(&report, NULL);
    uint64_t last = write_page(&report, call);
    report_close(&report, NULL);
    report_text(&report, NULL, last ? job_id_format(last).text : "");
    report_uint(&report, NULL, (uint32_t)(listing->in_memory + call->operation.count));

    if (report.result < 0)
        sd_bus_reply_method_errno(call->call, report.result, NULL);
    else
        sd_bus_send(NULL, report.message, NULL);
}

static void on_listed(JobOperation *operation) {
    Listing *listing = (Listing *)operation;

    if (operation->refused)
        reply_refusal(listing->call.call, &operation->refusal);
    else
        reply_with_page(listing);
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
    uint32_t states = (1U << JOB_STATES) - 1;
    const char *scope, *after;
    uint64_t id = 0;

    int r = sd_bus_message_read(call, "s", &scope);
    while (r >= 0 && (r = dict_next(&options, error)) > 0)
        r = read_states(call, &states, error);
    if (r >= 0)
        r = sd_bus_message_read(call, "s", &after);
    if (r >= 0)
        r = meter_call(op, error);
    if (r < 0)
        return r;
    if (strlen(scope) > TEXT_MAX)
        return error_invalid(error, "The scope is longer than any component");
    if (after[0] && !job_id_parse(after, &id))
        return error_invalid(error, "after must be empty, or what the last page gave as next");

    Listing *listing = job_call_new(op->bus, call, peer->uid, sizeof(Listing), OPERATION_LIST, on_listed);
    JobOperation *operation = &listing->call.operation;

    operation->id = id;
    operation->prepare = count_in_memory;
    operation->scope = xstrdup(scope);
    operation->states = states;
    operation->owner = peer_is_administrator(peer) ? ALL_USERS : peer->uid;
    if (manager->jobs && operation->owner != ALL_USERS)
        operation->packages = packages_of(manager, peer->uid);

    if (is_all_in_memory(manager, scope)) {
        count_in_memory(operation);
        on_listed(operation);
    } else {
        job_call_submit(&listing->call);
    }
    return 1;
}
