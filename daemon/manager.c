#include "daemon/manager.h"

#include <errno.h>
#include <inttypes.h>
#include <signal.h>
#include <systemd/sd-daemon.h>
#include <systemd/sd-id128.h>
#include <unistd.h>

#include "common/base/clock.h"
#include "common/base/fd.h"
#include "daemon/bus/bus.h"
#include "daemon/bus/host-socket.h"
#include "daemon/conditions/conditions.h"
#include "daemon/held-units.h"
#include "daemon/jobs/job-store.h"
#include "daemon/listen/listen.h"
#include "daemon/log.h"
#include "daemon/low-memory.h"
#include "daemon/reload.h"
#include "daemon/state/directory.h"

#define SAVE_RETRY USEC_PER_SEC
#define EXIT_MARGIN (30 * USEC_PER_SEC)
#define TIMER_LATE (100 * USEC_PER_MSEC)

Core *manager_core(Manager *manager) {
    core_set_time(manager->core, clock_usec(CLOCK_MONOTONIC));
    manager->core->wall_time = clock_usec(CLOCK_REALTIME);
    return manager->core;
}

int manager_commit(Manager *manager) {
    return core_commit(manager->core);
}

static int confirm_signals(sd_event_source *source, void *userdata) {
    Manager *manager = userdata;
    bool flushed = bus_is_flushed(manager->bus);

    if (flushed)
        core_confirm_signals(manager->core);
    return sd_event_source_set_enabled(manager->confirmer, flushed ? SD_EVENT_OFF : SD_EVENT_ON);
}

void manager_announce(Manager *manager) {
    Core *core = manager->core;

    if (manager->announcing) {
        core_announce(core);
        confirm_signals(NULL, manager);
    }

    uint64_t deadline = core_deadline(core);
    if (core->behind && deadline > core->now + SAVE_RETRY)
        deadline = core->now + SAVE_RETRY;
    sd_event_source_set_time(manager->timer, deadline);

    /* A program may have longer to stop than systemd would give the daemon. */
    if (core->stopping && deadline != USEC_NEVER && deadline > core->now)
        sd_notifyf(false, "EXTEND_TIMEOUT_USEC=%" PRIu64, usec_add(deadline - core->now, EXIT_MARGIN));

    job_store_poke(manager->jobs);
    if (core_is_down(core) && job_store_is_idle(manager->jobs)) {
        launcher_stop(manager->launcher);
        bus_leave(manager->bus);
    }
}

void manager_flush(Manager *manager) {
    manager_commit(manager);
    manager_announce(manager);
}

int manager_reply(Manager *manager, sd_bus_message *call, const char *types, ...) {
    va_list arguments;

    manager_commit(manager);
    va_start(arguments, types);
    int r = sd_bus_reply_method_returnv(call, types, arguments);
    va_end(arguments);
    manager_announce(manager);
    return r < 0 ? r : 1;
}

static int on_timer(sd_event_source *source, uint64_t due, void *userdata) {
    Manager *manager = userdata;

    /* If the daemon itself was held up, a host may have answered in time. */
    if (clock_usec(CLOCK_MONOTONIC) > due + TIMER_LATE)
        host_socket_poll(manager->hosts);
    core_expire(manager_core(manager));
    manager_flush(manager);
    return 0;
}

void manager_on_bus(Manager *manager) {
    if (!manager->announcing && !manager->reexecute) {
        manager->announcing = true;
        manager_autostart(manager);
        sd_notify(false, "READY=1");
    }
    manager_flush(manager);
}

void manager_shut_down(Manager *manager) {
    if (!manager->core->stopping)
        log_info("Shutting down");
    sd_notify(false, "STOPPING=1");
    manager->reexecute = false;
    manager->announcing = true;
    core_shut_down(manager_core(manager));
    listeners_update(manager->listeners);
    manager_flush(manager);
}

/* A daemon that could not start would leave the services with nobody to look after them. */
static int check_successor(const Options *options, char **error) {
    _cleanup_(config_deinit) Config config = {};

    if (access(options->executable, X_OK) < 0) {
        int r = -errno;
        *error = xasprintf("Cannot execute %s: %s", options->executable, strerror(-r));
        return r;
    }
    return config_load(&config, options->config_file, options->config_required, error);
}

int manager_reexecute(Manager *manager, char **error) {
    if (manager->core->stopping)
        return -ESHUTDOWN;
    if (manager->reexecute)
        return 0;

    int r = check_successor(manager->options, error);
    if (r < 0)
        return r;

    r = manager_commit(manager);
    if (r < 0) {
        *error = xasprintf("The next daemon would lose changes, since the state cannot be written: %s",
                           strerror(-r));
        return r;
    }

    log_info("Executing %s anew", manager->options->executable);
    sd_notify(false, "RELOADING=1");
    manager->reexecute = true;
    manager->announcing = false;
    bus_leave(manager->bus);
    return 0;
}

static int on_signal(sd_event_source *source, const struct signalfd_siginfo *info, void *userdata) {
    Manager *manager = userdata;

    if (info->ssi_signo == SIGHUP) {
        reloader_request(manager->reloader, NULL);
    } else if (info->ssi_signo == SIGUSR2) {
        _free_ char *error = NULL;
        if (manager_reexecute(manager, &error) < 0)
            log_error("Not executing anew: %s", error ?: "The daemon is shutting down");
    } else {
        manager_shut_down(manager);
    }
    return 0;
}

static int add_sources(Manager *manager) {
    static const int signals[] = {SIGTERM, SIGINT, SIGHUP, SIGUSR2};

    int r = sd_event_new(&manager->event);
    for (size_t i = 0; r >= 0 && i < ELEMENTS(signals); i++)
        r = sd_event_add_signal(manager->event, NULL, signals[i], on_signal, manager);
    if (r >= 0)
        r = sd_event_add_time(manager->event, &manager->timer, CLOCK_MONOTONIC, USEC_NEVER, 1, on_timer,
                              manager);
    if (r >= 0)
        r = sd_event_source_set_enabled(manager->timer, SD_EVENT_ON);
    if (r >= 0)
        r = sd_event_add_post(manager->event, &manager->confirmer, confirm_signals, manager);
    if (r >= 0)
        r = sd_event_source_set_enabled(manager->confirmer, SD_EVENT_OFF);
    if (r >= 0)
        r = sd_event_set_watchdog(manager->event, true);
    if (r < 0)
        log_error("Cannot set up the event loop: %s", strerror(-r));
    return r;
}

static void reset_core(Manager *manager) {
    core_free(manager->core);
    manager->core = core_new(&manager->config->core, &manager_effects, manager, clock_usec(CLOCK_MONOTONIC));
}

/* Whatever goes wrong, there is a core afterwards. Hosts that it does not know are ended by the launcher. */
static void restore(Manager *manager) {
    _cleanup_(buffer_deinit) Buffer rows = {};
    const char *directory = manager->options->runtime_dir;
    int verdict = store_read(manager->store, &rows);

    reset_core(manager);
    if (verdict == -ENOENT || verdict == STATE_OTHER_BOOT)
        return;

    if ((verdict == STATE_WHOLE || verdict == STATE_TORN) &&
        core_restore(manager->core, buffer_reader(&rows))) {
        log_info("Resuming %u services and %u hosts%s", HASH_COUNT(manager->core->services),
                 HASH_CNT(by_token, manager->core->processes_by_token),
                 verdict == STATE_TORN ? "; the state's last write was cut short" : "");
        return;
    }

    reset_core(manager);
    int r = store_set_aside(manager->store);
    log_error("%s/" STATE_FILE " is unreadable (%s) and %s. Ending the old hosts and starting clean.",
              directory,
              verdict < 0                      ? strerror(-verdict)
              : verdict == STATE_OTHER_VERSION ? "another format version"
                                               : "damaged",
              r < 0 ? "could not be set aside" : "has been set aside as " STATE_FILE_SET_ASIDE);
}

static int open_state(Manager *manager) {
    _free_ char *error = NULL;
    sd_id128_t boot = SD_ID128_NULL;

    manager->runtime_dir = directory_claim(manager->options->runtime_dir, &error);
    if (manager->runtime_dir >= 0)
        manager->lock = directory_lock(manager->runtime_dir, manager->options->runtime_dir, &error);
    if (error) {
        log_error("%s", error);
        return -EBUSY;
    }

    int r = sd_id128_get_boot(&boot);
    if (r < 0)
        log_warning("Cannot read the boot's id, so empty the runtime directory at each boot: %s",
                    strerror(-r));
    manager->store = store_new(manager->runtime_dir, boot.bytes);
    return 0;
}

static int start_launcher(Manager *manager) {
    const Options *options = manager->options;

    manager->launcher_settings = (LauncherSettings){
        .config = manager->config,
        .system = options->system,
        .runtime_dir = options->runtime_dir,
        .pkglibdir = options->pkglibdir,
        .host_address = host_socket_address(manager->hosts),
        .bus_address = options->bus_address,
    };
    int r = launcher_new(manager->event, &manager->launcher_settings, &manager_launcher_callbacks, manager,
                         &manager->launcher);
    if (r < 0) {
        log_error("Cannot set up the launcher: %s", strerror(-r));
        return r;
    }

    LIST_EACH(all, process, manager->core->processes)
        launcher_adopt(manager->launcher, process->record.id, process->package, process->name,
                       &process->identity);
    manager->listeners = listeners_new(manager);
    launcher_start(manager->launcher);
    return 0;
}

static int manager_init(Manager *manager) {
    const Options *options = manager->options;

    int r = add_sources(manager);
    if (r >= 0)
        r = open_state(manager);
    if (r >= 0)
        r = overrides_new(manager->event, options->state_dir, &manager->overrides);
    if (r >= 0)
        r = host_socket_new(manager, &manager->hosts);
    if (r < 0)
        return r;

    /* After the socket, where the hosts can wait meanwhile and need not keep trying. */
    restore(manager);
    r = start_launcher(manager);
    if (r >= 0)
        r = reloader_new(manager, &manager->reloader);
    if (r < 0)
        return r;

    manager_adopt_registry(
        manager, registry_load(options->package_dirs, options->system, manager->config->manifest_bytes));
    manager->low_memory = low_memory_new(manager);
    r = bus_new(manager, &manager->bus);
    if (r >= 0)
        manager_flush(manager);
    return r;
}

int manager_new(const Options *options, const Config *config, Manager **ret) {
    Manager *manager = NEW(Manager);

    manager->options = options;
    manager->config = config;
    manager->runtime_dir = manager->lock = -1;

    int r = manager_init(manager);
    if (r < 0) {
        manager_free(manager);
        return r;
    }
    *ret = manager;
    return 0;
}

Manager *manager_free(Manager *manager) {
    if (!manager)
        return NULL;

    overrides_free(manager->overrides);
    job_store_free(manager->jobs);
    conditions_free(manager->conditions);
    held_units_free(manager);
    manager->listeners = listeners_free(manager->listeners);
    manager->core = core_free(manager->core);
    low_memory_free(manager->low_memory);
    reloader_free(manager->reloader);
    bus_free(manager->bus);
    launcher_free(manager->launcher);
    host_socket_free(manager->hosts);
    store_free(manager->store);
    registry_free(manager->registry);
    strv_free(manager->removed);
    sd_event_source_disable_unref(manager->timer);
    sd_event_source_disable_unref(manager->confirmer);
    sd_event_unref(manager->event);
    fd_close(&manager->lock);
    fd_close(&manager->runtime_dir);
    free(manager);
    return NULL;
}
