#include "daemon/process/pressure.h"

#include <fcntl.h>
#include <inttypes.h>
#include <linux/magic.h>
#include <stdio.h>
#include <sys/sysinfo.h>
#include <sys/vfs.h>

#include "common/base/loop.h"
#include "common/base/procfs.h"
#include "daemon/log.h"

#define MACHINE_FILE "/proc/pressure/memory"
/* Without CAP_SYS_RESOURCE, the kernel takes only multiples of this for a window. */
#define UNPRIVILEGED_WINDOW (2 * USEC_PER_SEC)
#define BRIEF_SHARE 4
#define PLENTY_SHARE 4

typedef struct Reading {
    uint64_t time;
    uint64_t total; /* microseconds, since the boot, in which some task was stalled */
} Reading;

struct Pressure {
    sd_event *event;
    const Config *config;
    PressureHandler handler;
    void *userdata;

    char *path;
    int fd;
    sd_event_source *trigger;
    sd_event_source *timer;
    Reading since;
    bool active;
    bool brief;
};

/* A reading that fails shows no stall. */
static int take_reading(const Pressure *pressure, Reading *reading) {
    char text[256] = "";

    *reading = (Reading){clock_usec(CLOCK_MONOTONIC), pressure->since.total};
    if (pread(pressure->fd, text, sizeof(text) - 1, 0) < 0)
        return -errno;

    const char *total = strstr(text, " total=");
    if (strncmp(text, "some ", strlen("some ")) != 0 || !total)
        return -EBADMSG;
    reading->total = strtoull(total + strlen(" total="), NULL, 10);
    return 0;
}

/*
 * The machine's figure also counts the recycling of page cache during a large copy, and a cgroup that
 * thrashes against its own limit. No kill would help either.
 */
static bool machine_has_plenty(const Pressure *pressure) {
    char text[256];

    return !pressure->config->pressure_file &&
           file_read(AT_FDCWD, "/proc/meminfo", text, sizeof(text)) >= 0 &&
           keyed_number(text, "MemAvailable:") > keyed_number(text, "MemTotal:") / PLENTY_SHARE;
}

/* Whether the stall up to that reading, spread over span, reaches the configured share. */
static bool is_stalled(const Pressure *pressure, const Reading *now, uint64_t span) {
    const Config *config = pressure->config;

    return now->total > pressure->since.total &&
           now->total - pressure->since.total >= span * config->pressure_stall / config->pressure_window &&
           !machine_has_plenty(pressure);
}

static void end_pressure(Pressure *pressure) {
    timer_stop(pressure->timer);
    if (pressure->active) {
        pressure->active = false;
        pressure->handler(pressure->userdata, PRESSURE_ENDED);
    }
}

static int on_period_over(sd_event_source *source, uint64_t due, void *userdata);

static void begin_period(Pressure *pressure, const Reading *now, bool briefly) {
    pressure->since = *now;
    pressure->brief = briefly;
    timer_start(pressure->event, &pressure->timer,
                pressure->config->pressure_window / (briefly ? BRIEF_SHARE : 1), on_period_over, pressure);
}

static int on_period_over(sd_event_source *source, uint64_t due, void *userdata) {
    Pressure *pressure = userdata;
    bool was_brief = pressure->brief;
    Reading now;

    take_reading(pressure, &now);
    bool stalled = is_stalled(pressure, &now, now.time - pressure->since.time);
    begin_period(pressure, &now, false);
    if (stalled)
        pressure->handler(pressure->userdata, PRESSURE_PERSISTS);
    else if (!was_brief)
        end_pressure(pressure);
    return 0;
}

/* The figure is checked again, since a new trigger can fire for stalls from before it was made. */
static void triggered(Pressure *pressure) {
    uint64_t window = pressure->config->pressure_window;
    Reading now;

    if (pressure->active || take_reading(pressure, &now) < 0)
        return;

    if (is_stalled(pressure, &now, window)) {
        pressure->active = true;
        begin_period(pressure, &now, false);
        pressure->handler(pressure->userdata, PRESSURE_BEGAN);
    } else if (now.time - pressure->since.time >= window) {
        pressure->since = now;
    }
}

static int on_trigger(sd_event_source *source, int fd, uint32_t events, void *userdata) {
    Pressure *pressure = userdata;

    if (events & (EPOLLERR | EPOLLHUP)) {
        log_warning("%s is gone. Memory pressure is left to the kernel.", pressure->path);
        source_clear(&pressure->trigger);
        end_pressure(pressure);
    } else {
        triggered(pressure);
    }
    return 0;
}

static int on_rewritten(sd_event_source *source, const struct inotify_event *event, void *userdata) {
    triggered(userdata);
    return 0;
}

static int write_trigger(int fd, uint64_t stall, uint64_t window) {
    char text[64];
    int length = snprintf(text, sizeof(text), "some %" PRIu64 " %" PRIu64, stall, window);

    /* The kernel overwrites the last byte. */
    return write(fd, text, (size_t)length + 1) < 0 ? -errno : 0;
}

static int arm_trigger(Pressure *pressure) {
    uint64_t stall = pressure->config->pressure_stall, window = pressure->config->pressure_window;
    uint64_t rounded = (window + UNPRIVILEGED_WINDOW - 1) / UNPRIVILEGED_WINDOW * UNPRIVILEGED_WINDOW;

    fd_close(&pressure->fd);
    pressure->fd = open(pressure->path, O_RDWR | O_NONBLOCK | O_CLOEXEC);
    if (pressure->fd < 0)
        return -errno;

    int r = write_trigger(pressure->fd, stall, window);
    if (r == -EINVAL && rounded != window)
        r = write_trigger(pressure->fd, stall * rounded / window, rounded);
    if (r < 0)
        return r;
    return sd_event_add_io(pressure->event, &pressure->trigger, pressure->fd, EPOLLPRI, on_trigger, pressure);
}

/* Nothing is written to a file before it has shown itself to be the kernel's, and a PSI file. */
static int watch_file(Pressure *pressure, const char *path) {
    struct statfs system;

    text_set(&pressure->path, path);
    fd_close(&pressure->fd);
    pressure->fd = open(path, O_RDONLY | O_NONBLOCK | O_NOCTTY | O_CLOEXEC);
    if (pressure->fd < 0 || fstatfs(pressure->fd, &system) < 0)
        return -errno;

    int r = take_reading(pressure, &pressure->since);
    if (r < 0)
        return r;
    if (system.f_type == PROC_SUPER_MAGIC || system.f_type == CGROUP2_SUPER_MAGIC)
        return arm_trigger(pressure);
    return sd_event_add_inotify(pressure->event, &pressure->trigger, path, IN_MODIFY, on_rewritten, pressure);
}

Pressure *pressure_new(sd_event *event, const Config *config, const char *fallback, PressureHandler handler,
                       void *userdata) {
    const char *path = config->pressure_file ?: MACHINE_FILE;
    Pressure *pressure = NEW(Pressure);

    *pressure =
        (Pressure){.event = event, .config = config, .handler = handler, .userdata = userdata, .fd = -1};
    int r = watch_file(pressure, path);
    if (r < 0 && (config->pressure_file || watch_file(pressure, fallback) < 0)) {
        log_warning("Cannot watch %s: %s. Memory pressure is left to the kernel.", path,
                    r == -EBADMSG ? "it is not a PSI file" : strerror(-r));
        return pressure_free(pressure);
    }
    log_info("Watching %s for memory pressure", pressure->path);
    return pressure;
}

Pressure *pressure_free(Pressure *pressure) {
    if (!pressure)
        return NULL;

    source_clear(&pressure->trigger);
    source_clear(&pressure->timer);
    fd_close(&pressure->fd);
    free(pressure->path);
    free(pressure);
    return NULL;
}

void pressure_measure(Pressure *pressure, bool briefly) {
    Reading now;

    if (pressure->active) {
        take_reading(pressure, &now);
        begin_period(pressure, &now, briefly);
    }
}

uint64_t pressure_capacity(const Pressure *pressure) {
    _free_ char *limit_file =
        xasprintf("%.*s/memory.max", (int)(strrchr(pressure->path, '/') - pressure->path), pressure->path);
    struct sysinfo info = {};
    char text[32];

    sysinfo(&info);
    uint64_t machine = (uint64_t)info.totalram * info.mem_unit;
    uint64_t limit = file_read(AT_FDCWD, limit_file, text, sizeof(text)) < 0 ? 0 : strtoull(text, NULL, 10);
    return limit > 0 && limit < machine ? limit : machine;
}
