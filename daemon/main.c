#include <errno.h>
#include <malloc.h>
#include <signal.h>
#include <unistd.h>

#include "daemon/log.h"
#include "daemon/manager.h"

#define EXIT_USAGE 2

/* The loop reads most of these from a descriptor. For SIGPIPE and SIGXFSZ, the failed write says enough. */
static void block_signals(void) {
    static const int signals[] = {SIGTERM, SIGINT, SIGHUP, SIGUSR2, SIGCHLD, SIGPIPE, SIGXFSZ};
    sigset_t set;

    sigemptyset(&set);
    for (size_t i = 0; i < ELEMENTS(signals); i++)
        sigaddset(&set, signals[i]);
    sigprocmask(SIG_BLOCK, &set, NULL);
}

int main(int argc, char **argv) {
    _cleanup_(options_deinit) Options options = {};
    _cleanup_(config_deinit) Config config = {};
    _free_ char *error = NULL;
    Manager *manager = NULL;

    block_signals();
    /* The threads do little, and an arena each would only keep memory. */
    mallopt(M_ARENA_MAX, 1);

    int r = options_parse(&options, argc, argv);
    if (r <= 0)
        return r < 0 ? EXIT_USAGE : EXIT_SUCCESS;
    if (config_load(&config, options.config_file, options.config_required, &error) < 0) {
        log_error("%s", error);
        return EXIT_FAILURE;
    }

    log_open(config.log_level);
    r = manager_new(&options, &config, &manager);
    if (r >= 0)
        r = sd_event_loop(manager->event);
    bool reexecute = r == 0 && manager->reexecute;
    manager_free(manager);
    log_close();

    if (reexecute) {
        execv(options.executable, argv);
        log_error("Cannot execute %s: %s", options.executable, strerror(errno));
        return EXIT_FAILURE;
    }
    return r == 0 ? EXIT_SUCCESS : EXIT_FAILURE;
}
