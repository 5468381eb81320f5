/* Services that take the memory, threads and CPU time that the intent of a start or a bind names. */

#include <activity.h>
#include <errno.h>
#include <pthread.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

static int64_t number(const ActivityIntent *intent, const char *key) {
    int64_t value = 0;

    activity_intent_get_int(intent, key, &value);
    return value;
}

static void *sleep_on(void *unused) {
    for (;;)
        pause();
    return NULL;
}

static void *spin(void *unused) {
    for (volatile unsigned turns = 0;; turns++)
        continue;
    return NULL;
}

static int obey(ActivityService *service, const ActivityIntent *intent) {
    size_t bytes = (size_t)number(intent, "megabytes") << 20;
    pthread_t thread;

    if (bytes > 0) {
        void *memory = mmap(NULL, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
        if (memory == MAP_FAILED)
            return -errno;
        memset(memory, 1, bytes);
    }
    for (int64_t i = 0; i < number(intent, "threads"); i++)
        pthread_create(&thread, NULL, sleep_on, NULL);
    if (number(intent, "spin"))
        pthread_create(&thread, NULL, spin, NULL);
    if (number(intent, "foreground"))
        return activity_service_start_foreground(service, 1, ACTIVITY_NOTIFICATION(.title = "Busy"), NULL,
                                                 NULL);
    return 0;
}

static int on_start(ActivityService *service, const ActivityStart *start, sd_bus_error *error) {
    int r = obey(service, start->intent);

    return r < 0 ? r : number(start->intent, "once") ? ACTIVITY_START_NOT_STICKY : ACTIVITY_START_STICKY;
}

static int on_bind(ActivityService *service, ActivityIntent *intent, ActivityEndpoint *endpoint,
                   sd_bus_error *error) {
    return obey(service, intent);
}

int activity_application_create(ActivityHost *host, sd_bus_error *error) {
    int r = 0;

    for (char name[] = "A"; r >= 0 && name[0] <= 'E'; name[0]++)
        r = activity_host_add_service(host, name, ACTIVITY_SERVICE_CLASS(.start = on_start, .bind = on_bind),
                                      NULL);
    return r;
}
