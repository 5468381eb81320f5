#include "client/activityctl/job-text.h"

#include "client/activityctl/options.h"
#include "client/activityctl/units.h"

#define REMARK_MAX 200

const char *const job_states[] = {"waiting", "running", "done", "failed", "cancelled", NULL};

typedef struct Phrase {
    const char *word, *brief, *whole;
} Phrase;

static const Phrase waits[] = {
    {"network", "network", "a network"},
    {"unmetered_network", "unmetered network", "an unmetered network"},
    {"mains_power", "mains power", "mains power"},
    {"delay", "delay", "the end of a delay"},
    {"turn", "its turn", "its turn"},
    {"service", "its service", "its service to come up"},
    {"disk", "the disk", "a write to the disk"},
    {},
};

static const Phrase stops[] = {
    {"cancel", "being cancelled", "it is cancelled"},
    {"deadline", "past its deadline", "its deadline has passed"},
    {"shutdown", "stopping", "the daemon is shutting down"},
    {"condition", "stopping", "a condition has lapsed"},
    {},
};

/* A later daemon may have more words. */
static const char *phrase_for(const Phrase *phrases, const char *word, bool brief) {
    for (; phrases->word; phrases++)
        if (streq(phrases->word, word))
            return brief ? phrases->brief : phrases->whole;
    return safe(word ?: "");
}

bool is_job_id(const char *word) {
    return strlen(word) == JOB_ID_LENGTH && strspn(word, "0123456789abcdefABCDEF") == JOB_ID_LENGTH;
}

void take_job_ids(void) {
    _json_ json_object *seen = json_object_new_object();
    Strings ids = {};

    STRV_EACH(word, options.words.items) {
        if (!is_job_id(*word))
            die(EXIT_USAGE,
                "\"%s\" is not a job's id, which is 16 hexadecimal digits. \"activityctl jobs\" lists them.",
                *word);

        const char *id = lower_case(*word);
        if (!member(seen, id))
            xstrings_add(&ids, id);
        set_text(seen, id, "");
    }
    strings_clear(&options.words);
    options.words = ids;
}

bool job_state_is_final(const char *state) {
    return streq(state, "done") || streq(state, "failed") || streq(state, "cancelled");
}

Colour job_state_colour(const char *state) {
    if (streq(state, "running"))
        return GREEN;
    if (streq(state, "failed"))
        return RED;
    return streq(state, "waiting") ? YELLOW : PLAIN;
}

const char *job_attempts(json_object *job) {
    return joined(shown(job, "attempts"), "/", shown(job, "max_attempts"));
}

const char *job_progress(json_object *job) {
    bool measured = member(job, "progress") && field_number(job, "progress") >= 0;

    return joined(measured ? format("%s%%", shown(job, "progress")) : "", " ", shown(job, "progress_text"));
}

static const char *wait_phrase(json_object *job, const char *word, bool brief) {
    uint64_t due = (uint64_t)field_number(job, "due_usec"), now = clock_usec(CLOCK_REALTIME);

    if (!streq(word, "delay") || due == 0)
        return phrase_for(waits, word, brief);
    if (brief)
        return format("due in %s", format_span(due > now ? due - now : 0));
    return format("its time at %s", format_time(due));
}

static const char *wait_phrases(json_object *job, const char *key, bool brief) {
    json_object *words = member(job, key);
    const char *text = "";

    for (size_t i = 0; i < length_of(words); i++)
        text = joined(text, brief || i + 1 < length_of(words) ? ", " : " and ",
                      wait_phrase(job, json_object_get_string(element(words, i)), brief));
    return text;
}

const char *job_waits_for(json_object *job) {
    return wait_phrases(job, "waiting_for", false);
}

const char *work_requirements(json_object *work) {
    return wait_phrases(work, "requires", false);
}

const char *job_stopping(json_object *job) {
    return phrase_for(stops, field_text(job, "stopping"), false);
}

const char *job_result(json_object *job) {
    json_object *result = member(job, "result");

    if (!result)
        return "";
    return json_object_is_type(result, json_type_string) ? json_object_get_string(result) : json_line(result);
}

static const char *beginning(const char *text) {
    return safe(lend(text_clip(format("%.*s", (int)strcspn(text, "\n"), text), REMARK_MAX)));
}

const char *job_remark(json_object *job) {
    const char *state = field_text(job, "state"), *waits_for = wait_phrases(job, "waiting_for", true);

    if (waits_for[0])
        return strncmp(waits_for, "due ", 4) == 0 ? waits_for : format("for %s", waits_for);
    if (streq(state, "running"))
        return joined(phrase_for(stops, field_text(job, "stopping"), true), ", ", job_progress(job));
    return beginning(member(job, "result") ? job_result(job) : field_text(job, "error"));
}
