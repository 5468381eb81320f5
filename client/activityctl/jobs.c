/*
 * jobs: the table of jobs.
 *
 * The daemon gives pages in no fixed order, and there may be a hundred thousand jobs. So each page is boiled
 * down to the text that will be printed, and the rest is let go before the next page comes.
 */

#include <inttypes.h>
#include <unistd.h>

#include "client/activityctl/job-text.h"
#include "client/activityctl/table.h"
#include "client/activityctl/units.h"
#include "client/activityctl/verbs.h"

/* After this long, a person at a terminal is told why nothing has come yet. */
#define QUIET_WAIT (2 * USEC_PER_SEC)

typedef struct Entry {
    uint64_t submitted;
    char *id;
    char *json; /* with --json, in place of all that follows */
    char *component, *state, *attempts, *age, *remark;
} Entry;

typedef struct Listing {
    Buffer entries;
    json_object *names; /* by a service's own name: its component, or "" if several have that name */
} Listing;

static size_t listing_count(const Listing *listing) {
    return listing->entries.size / sizeof(Entry);
}

static Entry *listing_entries(const Listing *listing) {
    return (Entry *)(void *)listing->entries.data;
}

static void listing_deinit(Listing *listing) {
    for (size_t i = 0; i < listing_count(listing); i++) {
        Entry *entry = &listing_entries(listing)[i];
        char *texts[] = {entry->id,       entry->json, entry->component, entry->state,
                         entry->attempts, entry->age,  entry->remark};

        for (size_t j = 0; j < ELEMENTS(texts); j++)
            free(texts[j]);
    }
    buffer_deinit(&listing->entries);
    json_object_put(listing->names);
}

static void add_job(Listing *listing, json_object *job) {
    Entry entry = {.submitted = (uint64_t)field_number(job, "submitted_usec"),
                   .id = xstrdup(shown(job, "id"))};
    uint64_t now = clock_usec(CLOCK_REALTIME);

    if (options.json) {
        entry.json = xstrdup(json_line(job));
    } else {
        entry.component = xstrdup(shown(job, "component"));
        entry.state = xstrdup(shown(job, "state"));
        entry.attempts = xstrdup(job_attempts(job));
        entry.age = xstrdup(format_age(now > entry.submitted ? now - entry.submitted : 0));
        entry.remark = xstrdup(job_remark(job));

        const char *name = basename(entry.component);
        bool shared =
            member(listing->names, name) && !streq(field_text(listing->names, name), entry.component);
        set_text(listing->names, name, shared ? "" : entry.component);
    }
    buffer_put(&listing->entries, &entry, sizeof(entry));
}

typedef struct PageRequest {
    const char *scope;
    const char *after;
} PageRequest;

static int append_request(sd_bus_message *call, void *userdata) {
    const PageRequest *request = userdata;
    _json_ json_object *filter = json_object_new_object();

    if (options.states)
        json_object_object_add(filter, "states", json_object_get(options.states));
    int r = sd_bus_message_append(call, "s", request->scope);
    if (r >= 0)
        r = bus_json_append_dict(call, filter);
    return r < 0 ? r : sd_bus_message_append(call, "s", request->after);
}

static bool read_pages(Listing *listing, const char *scope, sd_bus_error *error) {
    _free_ char *kept_scope = xstrdup(scope);
    _free_ char *after = xstrdup("");
    uint64_t tell_at = isatty(STDERR_FILENO) ? clock_now() + QUIET_WAIT : USEC_NEVER;

    for (;;) {
        PageRequest request = {kept_scope, after};
        _json_ json_object *page = remote_try_with(error, "ListJobs", append_request, &request);
        if (!page)
            return false;

        uint64_t total = json_object_get_uint64(element(page, 2));
        EACH(job, element(page, 0))
            add_job(listing, job);
        text_release();
        free(after);
        after = xstrdup(json_object_get_string(element(page, 1)) ?: "");
        if (!after[0])
            return true;
        if (clock_now() > tell_at) {
            print_notice("Reading %" PRIu64 " jobs. A name or --state narrows the list.", total);
            tell_at = USEC_NEVER;
        }
    }
}

static void read_jobs(Listing *listing, const char *name) {
    _cleanup_(sd_bus_error_free) sd_bus_error error = SD_BUS_ERROR_NULL;
    const char *package = "", *component = NULL;

    /* Jobs outlast their package, which can then be named only in full. */
    if (name && name[0] && !any_service_matches(name) && read_pages(listing, name, &error) &&
        listing_count(listing) > 0)
        return;
    sd_bus_error_free(&error);

    if (name)
        package = resolve_scope(name, &component);
    if (!read_pages(listing, component ?: package, &error))
        die_of(&error, -EIO);
}

static int by_age(const void *left, const void *right) {
    const Entry *a = left, *b = right;

    return a->submitted != b->submitted ? (a->submitted > b->submitted ? 1 : -1) : strcmp(a->id, b->id);
}

static void print_array(const Entry *entries, size_t count) {
    const char *separator = isatty(STDOUT_FILENO) ? ",\n " : ",";

    putchar('[');
    for (size_t i = 0; i < count; i++)
        printf("%s%s", i > 0 ? separator : "", entries[i].json);
    puts("]");
}

static void print_table(const Listing *listing, size_t count) {
    Table table = {.headings = (const char *[]){"ID", "SERVICE", "STATE", ">TRIES", ">AGE", "DETAIL", NULL},
                   .fits_terminal = true};

    for (size_t i = 0; i < count; i++) {
        const Entry *entry = &listing_entries(listing)[i];
        const char *name = basename(entry->component);

        table_add(&table, PLAIN, entry->id);
        table_add(&table, PLAIN, field_text(listing->names, name)[0] ? name : entry->component);
        table_add(&table, job_state_colour(entry->state), entry->state);
        table_add(&table, PLAIN, entry->attempts);
        table_add(&table, PLAIN, entry->age);
        table_add(&table, PLAIN, entry->remark);
    }
    table_print(&table, options.states || options.words.count > 0 ? "No job matches." : "No jobs.");
}

int verb_jobs(void) {
    const char *word = strings_view(&options.words)[0];
    _json_ json_object *job = word ? find_job(word) : NULL;

    if (job) {
        if (options.states)
            die(EXIT_USAGE, "--state chooses among jobs, so it excludes a job's id.");
        print_job(job);
        return EXIT_SUCCESS;
    }

    _cleanup_(listing_deinit) Listing listing = {.names = json_object_new_object()};
    read_jobs(&listing, word);

    size_t count = listing_count(&listing);
    if (count > 0)
        qsort(listing_entries(&listing), count, sizeof(Entry), by_age);
    if (options.json)
        print_array(listing_entries(&listing), count);
    else
        print_table(&listing, count);
    return EXIT_SUCCESS;
}
