/* start, which submits a job where the service has jobs. */

#include "client/activityctl/intent.h"
#include "client/activityctl/job-text.h"
#include "client/activityctl/job-watch.h"
#include "client/activityctl/verbs.h"

static sd_bus_message *new_start(const char *method, const char *target) {
    sd_bus_message *call = intent_request(method, target);

    int r = sd_bus_message_open_container(call, 'a', "{sv}");
    if (r >= 0 && options.foreground)
        r = sd_bus_message_append(call, "{sv}", "foreground", "b", true);
    if (r >= 0 && options.unique)
        r = sd_bus_message_append(call, "{sv}", "unique", "s", options.unique);
    if (r >= 0 && options.after)
        r = sd_bus_message_append(call, "{sv}", "after_usec", "t", options.after_usec);
    if (r >= 0)
        r = sd_bus_message_close_container(call);
    if (r < 0)
        die_of(NULL, r);
    return call;
}

static json_object *new_result(json_object *component, json_object *start_id) {
    json_object *result = json_object_new_object();

    json_object_object_add(result, "component", json_object_get(component));
    json_object_object_add(result, "start_id", json_object_get(start_id));
    return result;
}

/* NULL if the service has no jobs, or the daemon is from before jobs, and a plain start will do. */
static json_object *submit_job(const char *target) {
    _cleanup_(sd_bus_error_free) sd_bus_error error = SD_BUS_ERROR_NULL;
    _json_ json_object *reply = remote_try_send(new_start("SubmitJob", target), &error);
    const char *option = options.wait     ? "--wait"
                         : options.unique ? "--unique"
                         : options.after  ? "--after"
                                          : NULL;

    if (reply) {
        json_object *info = element(reply, 1);
        json_object *result = new_result(member(info, "component"), member(info, "start_id"));

        json_object_object_add(result, "job_id", json_object_get(element(reply, 0)));
        json_object_object_add(result, "existing", json_object_new_boolean(field_is_set(info, "existing")));
        return result;
    }

    if (option && sd_bus_error_has_name(&error, ERROR_NO_JOBS))
        die(EXIT_FAILURE,
            "%s is for jobs, and the starts of %s are not jobs. Nothing was started.\n"
            "A service has jobs if its manifest gives it the key \"work\".",
            option, target);
    if (option || !sd_bus_error_has_names(&error, ERROR_NO_JOBS, SD_BUS_ERROR_UNKNOWN_METHOD))
        die_of(&error, -EIO);
    return NULL;
}

json_object *start_service(const char *target) {
    json_object *result = submit_job(target);

    if (result)
        return result;

    _json_ json_object *reply = remote_send(new_start("StartService", target));
    return new_result(element(reply, 0), element(reply, 1));
}

static const char *in_words(json_object *result) {
    const char *start = format("%s of %s", shown(result, "start_id"), shown(result, "component"));

    if (field_is_set(result, "existing"))
        return format("Start %s has that key already, as job %s.", start, shown(result, "job_id"));
    return format("Start %s is %s.", start, joined("accepted", " as job ", shown(result, "job_id")));
}

static void on_finished(const char *id, json_object *job, void *userdata) {
    if (job && options.json)
        json_object_object_add(userdata, "job", json_object_get(job));
    else if (job)
        print_lines(stdout, "", job_result(job));
}

int verb_start(void) {
    int status = EXIT_SUCCESS;

    if (options.unique && (!options.unique[0] || !text_is_valid(options.unique)))
        die(EXIT_USAGE, "--unique takes a key that is valid UTF-8 and is not empty.");
    intent_add_words(1);
    _json_ json_object *result = start_service(resolve_target(options.words.items[0]));

    if (options.wait) {
        /* The id goes out at once, for whoever interrupts the wait. Stdout is kept for the result. */
        print_notice("%s", in_words(result));
        status = jobs_await((const char *[]){field_text(result, "job_id"), NULL}, true, on_finished, result);
    }
    if (options.json)
        print_json(result);
    else if (!options.wait)
        puts(in_words(result));
    return status;
}
