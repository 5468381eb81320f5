/*
 * A worker. Each job asks how many primes lie below the extra "limit", and the answer is its result. The
 * daemon queues the jobs, and runs a job again if its host dies.
 */

#include <activity.h>
#include <errno.h>
#include <inttypes.h>
#include <stdio.h>

static bool is_prime(uint64_t number) {
    for (uint64_t divisor = 2; divisor <= number / divisor; divisor++)
        if (number % divisor == 0)
            return false;
    return true;
}

static int count_primes(ActivityJob *job, void *userdata, sd_bus_error *error) {
    uint64_t limit = 1000000, count = 0;

    int r = activity_intent_get_uint(activity_job_get_intent(job), "limit", &limit);
    if (r < 0 && r != -ENOENT) {
        sd_bus_error_set(error, SD_BUS_ERROR_INVALID_ARGS, "The extra \"limit\" must be a whole number");
        return ACTIVITY_WORK_NEVER;
    }

    for (uint64_t number = 2; number < limit; number++) {
        if (number % 1024 == 0) {
            if (activity_job_is_stopping(job))
                return ACTIVITY_WORK_DONE; /* which is now reported as stopped */
            activity_job_set_progress(job, (int32_t)(100.0 * number / limit), NULL);
        }
        count += is_prime(number);
    }

    printf("%" PRIu64 " primes below %" PRIu64 "\n", count, limit);
    activity_job_set_result(job, "t", count);
    return ACTIVITY_WORK_DONE;
}

int activity_application_create(ActivityHost *host, sd_bus_error *error) {
    return activity_host_add_service(host, "Primes", ACTIVITY_SERVICE_CLASS(.work = count_primes), NULL);
}
