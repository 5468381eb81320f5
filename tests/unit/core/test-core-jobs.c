/* Jobs that last for one boot: what each failure costs, and whom. */

#include <errno.h>

#include "tests/unit/core/fake.h"

#define NETWORK (1U << CONDITION_NETWORK)

static WorkSpec *work(const char *component) {
    ServiceSpec *found = spec(component);

    if (!found->work.enabled) {
        found->start_timeout = USEC_NEVER;
        found->work = (WorkSpec){
            .enabled = true, .attempts = 3, .workers = 1, .ordered = true, .stop_timeout = 5 * SECOND};
    }
    return &found->work;
}

static void unordered(const char *component, uint32_t workers) {
    work(component)->workers = workers;
    work(component)->ordered = false;
}

static JobRecord *submit_with(const char *component, JobRequest request, size_t bytes) {
    IntentData intent = {};

    work(component);
    while (bytes-- > 0)
        buffer_put(&intent.content, "x", 1);
    request.uid = request.uid ?: USER;
    request.spec = spec(component);
    request.intent = &intent;

    const JobRecord *job = core_submit(fake.core, &request, &fake.refusal);
    buffer_deinit(&intent.content);
    commit();
    return (JobRecord *)job;
}

#define submit(component, ...) submit_with(component, (JobRequest){.foreground = false, __VA_ARGS__}, 0)

/* Answers every callback as a host that knows of jobs. */
#define claim(name) serve(name, START_JOB)

static void finish_after(JobRecord *job, JobOutcome outcome, uint64_t delay) {
    assert_non_null(job->service);
    core_finish_job(fake.core, job->service->process->record.id, job->run,
                    &(JobReport){.outcome = outcome, .delay = delay});
    commit();
}

#define finish(job, outcome) finish_after(job, outcome, NO_DELAY_GIVEN)

static void cancel(JobRecord *job) {
    assert_true(core_cancel_job(fake.core, job, USER, &fake.refusal));
    commit();
}

static bool retry(JobRecord *job) {
    bool accepted = core_retry_job(fake.core, job, &fake.refusal);

    commit();
    return accepted;
}

static void set_network(bool up) {
    core_set_conditions(fake.core, up ? NETWORK : 0, up ? 0 : NETWORK);
    commit();
}

static void test_jobs_run_in_order_and_start_ids_begin_again_but_job_ids_do_not(void **state) {
    JobRecord *first = submit("a/S"), *second = submit("a/S");

    claim("a");
    expect("launch a; create a/S; start a/S #1");
    assert_int_equal(host("a")->importance, IMPORTANCE_STARTED);
    finish(first, OUTCOME_DONE);
    claim("a");
    finish(second, OUTCOME_DONE);
    claim("a");
    expect("start a/S #2; a/S #1 is done; destroy a/S; a/S #2 is done");

    JobRecord *third = submit("a/S");
    assert_int_equal(third->start_id, 1);
    assert_true(third->id > second->id && second->id > first->id);
}

static void test_nothing_but_retry_shortens_a_delay(void **state) {
    spec("a/S")->restart_delay = MINUTE;
    JobRecord *job = submit("a/S");
    claim("a");
    finish(job, OUTCOME_RETRY);
    claim("a");
    forget();

    for (int i = 0; i < 10; i++)
        submit("a/S");
    run_bound("c1", "a/S");
    core_refresh_queues(fake.core);
    commit();
    pass(MINUTE - 1);
    expect("");
    assert_int_equal(job->attempts, 1);

    assert_true(retry(job));
    expect("start a/S #1 RETRY");
}

static void test_delays_grow_with_jitter_and_cost_the_next_job_nothing(void **state) {
    JobRecord *bad = submit("a/S"), *next = submit("a/S");

    for (uint64_t delay = 100 * MSEC; delay <= 400 * MSEC; delay *= 4) {
        claim("a");
        finish(bad, OUTCOME_RETRY);
        assert_in_range((uint64_t)bad->due - fake.core->now, delay, delay + delay / 4);
        pass(delay + delay / 4);
    }
    claim("a");
    forget();
    finish(bad, OUTCOME_RETRY);
    expect("give up a/S #1; start a/S #2; a/S #1 is failed");
    assert_non_null(bad->intent);

    claim("a");
    finish(next, OUTCOME_RETRY);
    assert_in_range((uint64_t)next->due - fake.core->now, 100 * MSEC, 125 * MSEC);
    assert_int_not_equal((uint64_t)next->due - fake.core->now, 100 * MSEC);
}

static void test_in_an_unordered_queue_a_waiting_job_holds_up_no_other(void **state) {
    unordered("a/S", 2);
    JobRecord *first = submit("a/S");
    submit("a/S");
    submit("a/S");
    claim("a");
    expect("launch a; create a/S; start a/S #1; start a/S #2");
    finish(first, OUTCOME_RETRY);
    expect("start a/S #3");
}

static void test_a_job_that_is_put_off_holds_up_nothing_and_needs_no_host_meanwhile(void **state) {
    submit("a/S", .after = MINUTE);
    expect("");
    JobRecord *prompt = submit("a/S");
    claim("a");
    finish(prompt, OUTCOME_DONE);
    claim("a");
    expect("launch a; create a/S; start a/S #2; destroy a/S; a/S #2 is done");
    pass(MINUTE);
    claim("a");
    expect("freeze a; thaw a; create a/S; start a/S #1");
}

static void test_later_uses_no_attempt_and_never_uses_them_all(void **state) {
    JobRecord *job = submit("a/S");

    for (int i = 0; i < 10; i++) {
        claim("a");
        finish_after(job, OUTCOME_LATER, SECOND);
        assert_int_equal(job->attempts, 0);
        assert_int_equal(job->due, fake.core->now + SECOND);
        pass(SECOND);
    }
    claim("a");
    finish(job, OUTCOME_NEVER);
    assert_int_equal(job->state, JOB_FAILED);
    assert_int_equal(job->attempts, 1);
}

static void test_a_crash_is_charged_to_its_job_and_not_to_the_service(void **state) {
    spec("a/S")->restart_limit = 1;
    spec("a/S")->restart_delay = 5 * SECOND;
    work("a/S")->attempts = 1;
    JobRecord *bad = submit("a/S"), *next = submit("a/S");

    claim("a");
    forget();
    end("a");
    claim("a");
    expect("give up a/S #1; launch a; a/S #1 is failed; create a/S; start a/S #2");
    assert_contains(bad->error, "SIGSEGV");
    assert_int_equal(next->attempts, 1);
}

static void test_a_crash_among_several_jobs_is_charged_once_its_culprit_is_known(void **state) {
    unordered("a/S", 2);
    work("a/S")->attempts = 1;
    JobRecord *good = submit("a/S"), *bad = submit("a/S");

    claim("a");
    end("a");
    forget();
    claim("a");
    expect("create a/S; start a/S #1 RETRY");
    finish(good, OUTCOME_DONE);
    claim("a");
    end("a");
    assert_int_equal(good->attempts, 1);
    assert_int_equal(bad->state, JOB_FAILED);
}

static void test_a_kill_for_memory_uses_no_attempt(void **state) {
    JobRecord *job = submit("a/S");

    claim("a");
    core_kill_for_memory(fake.core, host("a")->record.id);
    commit();
    end("a");
    assert_int_equal(job->state, JOB_WAITING);
    assert_int_equal(job->attempts, 0);
}

static void test_a_deadline_asks_then_kills_and_spares_the_other_jobs(void **state) {
    unordered("a/S", 2);
    spec("a/S")->start_timeout = MINUTE;
    JobRecord *slow = submit("a/S");
    claim("a");
    pass(30 * SECOND);
    JobRecord *other = submit("a/S");
    claim("a");
    forget();

    pass(30 * SECOND);
    expect("stop a/S #1 (deadline)");
    pass(7 * SECOND);
    expect("kill a");
    end("a");
    assert_int_equal(slow->attempts, 1);
    assert_contains(slow->error, "overran its 60000 ms");
    assert_int_equal(other->attempts, 0);
}

static void test_a_cancel_reaches_a_host_that_was_away_and_yields_to_a_success(void **state) {
    unordered("a/S", 2);
    JobRecord *stops = submit("a/S"), *succeeds = submit("a/S");

    claim("a");
    forget();
    detach("a");
    cancel(stops);
    cancel(succeeds);
    attach("a");
    expect("stop a/S #1 (cancel); stop a/S #2 (cancel)");
    finish(stops, OUTCOME_RETRY);
    finish(succeeds, OUTCOME_DONE);
    assert_int_equal(stops->state, JOB_CANCELLED);
    assert_int_equal(succeeds->state, JOB_DONE);
    assert_false(core_cancel_job(fake.core, succeeds, USER, &fake.refusal));
    assert_false(retry(succeeds));
    assert_true(retry(stops));
}

static void test_a_key_finds_only_its_users_unfinished_job(void **state) {
    JobRecord *job = submit("a/S", .unique = "k");

    assert_ptr_equal(core_find_unique(fake.core, "a/S", USER, "k"), job);
    assert_null(core_find_unique(fake.core, "a/S", OTHER_USER, "k"));
    assert_null(core_find_unique(fake.core, "a/T", USER, "k"));
    claim("a");
    assert_ptr_equal(core_find_unique(fake.core, "a/S", USER, "k"), job);
    cancel(job);
    assert_null(core_find_unique(fake.core, "a/S", USER, "k"));
}

static void test_a_stop_cancels_a_users_waiting_jobs_and_the_running_one_is_not_retried(void **state) {
    JobRecord *running = submit("a/S"), *own = submit("a/S"), *other = submit("a/S", .uid = OTHER_USER);

    claim("a");
    assert_int_equal(core_stop_jobs(fake.core, "a/S", USER, "stopped"), 1);
    commit();
    assert_int_equal(own->state, JOB_CANCELLED);
    finish(running, OUTCOME_RETRY);
    assert_int_equal(running->state, JOB_FAILED);
    assert_int_equal(other->state, JOB_RUNNING);
}

static void test_a_lapsed_condition_stops_a_job_at_no_cost_and_an_unknown_one_does_not(void **state) {
    work("a/S")->conditions = NETWORK;
    uint64_t id = submit("a/S")->id;
    expect("");
    set_network(true);
    claim("a");
    restart_daemon(SECOND);
    attach("a");
    expect("launch a; create a/S; start a/S #1");

    JobRecord *job = core_find_job(fake.core, id);
    set_network(false);
    finish(job, OUTCOME_RETRY);
    expect("stop a/S #1 (condition); destroy a/S");
    assert_int_equal(job->attempts, 0);
    assert_int_equal(job_waits_for(fake.core, job->queue, job), NETWORK);
}

static void test_a_shutdown_begins_no_job_and_leaves_a_record_of_each(void **state) {
    JobRecord *running = submit("a/S"), *waiting = submit("a/S");

    claim("a");
    forget();
    core_shut_down(fake.core);
    commit();
    expect("give up a/S #2; stop a/S #1 (shutdown); a/S #2 is failed");
    finish(running, OUTCOME_STOPPED);
    expect("give up a/S #1; destroy a/S; a/S #1 is failed");
    assert_contains(waiting->error, "shut down");
}

static void test_a_start_callback_can_be_the_whole_job(void **state) {
    JobRecord *returns = submit("a/S"), *covers = submit("a/S");

    attach("a");
    reply("a");
    assert_int_equal(host("a")->importance, IMPORTANCE_STARTED);
    reply("a", .error = "no luck");
    assert_string_equal(returns->error, "no luck");
    pass(SECOND);
    reply("a", .mode = START_STICKY);
    assert_int_equal(returns->state, JOB_DONE);
    reply("a", .mode = START_REDELIVER_INTENT);
    assert_int_equal(covers->state, JOB_RUNNING);
    stop_self("a/S", 2);
    assert_int_equal(covers->state, JOB_DONE);
    assert_null(service("a/S"));
}

static void test_starts_from_before_an_upgrade_keep_their_order_and_become_jobs(void **state) {
    start("a/S");
    start("a/S");
    attach("a");
    reply("a");
    assert_int_equal(submit("a/S")->start_id, 3);
    end("a");
    pass(SECOND);
    forget();

    serve("a", START_NOT_STICKY);
    expect("create a/S; start a/S #1 RETRY; start a/S #2; a/S #1 is done; start a/S #3; a/S #2 is done; "
           "destroy a/S; a/S #3 is done");
}

static void test_services_that_take_turns_run_their_jobs_singly_in_order(void **state) {
    work("a/S")->takes_turns = work("a/T")->takes_turns = true;
    JobRecord *jobs[] = {submit("a/S"), submit("a/T"), submit("a/S")};

    for (size_t i = 0; i < ELEMENTS(jobs); i++) {
        claim("a");
        for (size_t j = 0; j < ELEMENTS(jobs); j++)
            assert_int_equal(jobs[j]->state == JOB_RUNNING, i == j);
        finish(jobs[i], OUTCOME_DONE);
    }
}

static void test_failed_launches_use_attempts_but_an_unreadable_manifest_does_not(void **state) {
    fake.manifest_error = -EAGAIN;
    JobRecord *job = submit("a/S");
    pass(10 * MINUTE);
    assert_int_equal(job->attempts, 0);
    assert_contains(job->queue->launch_error, "manifest cannot be read");

    fake.manifest_error = 0;
    core_refresh_queues(fake.core);
    commit();
    for (int i = 0; i < 3; i++) {
        assert_int_equal(job->state, JOB_WAITING);
        attach("a");
        reply("a", .error = "no such module");
        end("a");
        pass(MINUTE);
    }
    assert_int_equal(job->state, JOB_FAILED);
    assert_contains(job->error, "no such module");
}

static void test_finished_jobs_are_bounded_and_successes_do_not_push_out_failures(void **state) {
    fake.core->settings.finished_jobs = 2;
    JobRecord *failed = submit("a/S");
    uint64_t ids[4];

    claim("a");
    finish(failed, OUTCOME_NEVER);
    for (size_t i = 0; i < ELEMENTS(ids); i++) {
        JobRecord *job = submit("a/S");

        ids[i] = job->id;
        claim("a");
        finish(job, OUTCOME_DONE);
    }
    claim("a");
    for (size_t i = 0; i < ELEMENTS(ids); i++)
        assert_int_equal(core_find_job(fake.core, ids[i]) != NULL, i >= 2);
    assert_int_equal(HASH_COUNT(fake.core->jobs), 3);

    pass(fake.core->settings.finished_jobs_time);
    assert_null(fake.core->jobs);
    assert_null(fake.core->queues);
}

static void test_finished_jobs_give_way_to_their_user_only_if_that_helps(void **state) {
    fake.core->settings.limits.user_bytes = 4000;
    JobRecord *old = submit_with("a/S", (JobRequest){.after = MINUTE}, 2000);
    uint64_t id = old->id;

    cancel(old);
    assert_null(submit_with("a/S", (JobRequest){}, 5000));
    assert_non_null(core_find_job(fake.core, id));
    assert_non_null(submit_with("a/S", (JobRequest){}, 3000));
    assert_null(core_find_job(fake.core, id));
}

static void test_a_foreground_job_keeps_its_service_in_the_foreground_while_it_runs(void **state) {
    JobRecord *job = submit_with("a/S", (JobRequest){.foreground = true}, 0);

    submit("a/S");
    claim("a");
    assert_int_equal(host("a")->importance, IMPORTANCE_FOREGROUND);
    finish(job, OUTCOME_DONE);
    assert_int_equal(host("a")->importance, IMPORTANCE_STARTED);
    assert_int_equal(service("a/S")->notification_id, 0);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST(test_jobs_run_in_order_and_start_ids_begin_again_but_job_ids_do_not),
        TEST(test_nothing_but_retry_shortens_a_delay),
        TEST(test_delays_grow_with_jitter_and_cost_the_next_job_nothing),
        TEST(test_in_an_unordered_queue_a_waiting_job_holds_up_no_other),
        TEST(test_a_job_that_is_put_off_holds_up_nothing_and_needs_no_host_meanwhile),
        TEST(test_later_uses_no_attempt_and_never_uses_them_all),
        TEST(test_a_crash_is_charged_to_its_job_and_not_to_the_service),
        TEST(test_a_crash_among_several_jobs_is_charged_once_its_culprit_is_known),
        TEST(test_a_kill_for_memory_uses_no_attempt),
        TEST(test_a_deadline_asks_then_kills_and_spares_the_other_jobs),
        TEST(test_a_cancel_reaches_a_host_that_was_away_and_yields_to_a_success),
        TEST(test_a_key_finds_only_its_users_unfinished_job),
        TEST(test_a_stop_cancels_a_users_waiting_jobs_and_the_running_one_is_not_retried),
        TEST(test_a_lapsed_condition_stops_a_job_at_no_cost_and_an_unknown_one_does_not),
        TEST(test_a_shutdown_begins_no_job_and_leaves_a_record_of_each),
        TEST(test_a_start_callback_can_be_the_whole_job),
        TEST(test_starts_from_before_an_upgrade_keep_their_order_and_become_jobs),
        TEST(test_services_that_take_turns_run_their_jobs_singly_in_order),
        TEST(test_failed_launches_use_attempts_but_an_unreadable_manifest_does_not),
        TEST(test_finished_jobs_are_bounded_and_successes_do_not_push_out_failures),
        TEST(test_finished_jobs_give_way_to_their_user_only_if_that_helps),
        TEST(test_a_foreground_job_keeps_its_service_in_the_foreground_while_it_runs),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
