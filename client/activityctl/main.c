#include "client/activityctl/verbs.h"

#define ANY SIZE_MAX
#define BINDS (TAKES_BUS | TAKES_INTENT | TAKES_BINDING)

/* clang-format off */
const Verb verbs[] = {
    {"list", "[NAME]...", "List the services", verb_list, 0, ANY, TAKES_BUS},
    {"status", "NAME...", "Say why a service runs, or why it died", verb_status, 1, ANY, TAKES_BUS},
    {"jobs", "[NAME|ID]", "List the jobs, or show one", verb_jobs, 0, 1, TAKES_BUS},
    {"ps", "", "List the host processes", verb_ps, 0, 0, TAKES_BUS},
    {"tree", "", "Show who holds what", verb_tree, 0, 0, TAKES_BUS},
    {"exits", "[NAME]", "Show recent exits and given-up starts", verb_exits, 0, 1, TAKES_BUS},
    {"logs", "[NAME]", "Show the journal", verb_logs, 0, 1, TAKES_BUS},
    {"monitor", "[NAME]", "Show events as they happen", verb_monitor, 0, 1, TAKES_BUS},
    {"dump", "", "Print the daemon's records", verb_dump, 0, 0, TAKES_BUS},
    {"start", "NAME [EXTRA]...", "Start a service with an intent", verb_start, 1, ANY, TAKES_BUS | TAKES_INTENT},
    {"stop", "NAME", "Undo a service's starts", verb_stop, 1, 1, TAKES_BUS | TAKES_INTENT},
    {"wait", "ID...", "Wait for jobs, and print their results", verb_wait, 1, ANY, TAKES_BUS},
    {"cancel", "ID...", "Cancel jobs", verb_cancel, 1, ANY, TAKES_BUS},
    {"retry", "ID...", "Try jobs again now", verb_retry, 1, ANY, TAKES_BUS},
    {"bind", "NAME [EXTRA]... [-- COMMAND]", "Hold a service", verb_bind, 1, ANY, BINDS | TAKES_COMMAND},
    {"call", "NAME METHOD [SIGNATURE ARG...]", "Bind, call and unbind", verb_call, 1, ANY, BINDS},
    {"kill", "NAME", "Send a signal to a service's main process", verb_kill, 1, 1, TAKES_BUS | ADMINISTERS},
    {"force-stop", "PACKAGE", "Kill its hosts and end its binds", verb_force_stop, 1, 1, TAKES_BUS | ADMINISTERS},
    {"enable", "NAME", "Enable a service for good", verb_enable, 1, 1, TAKES_BUS | ADMINISTERS},
    {"disable", "NAME", "Disable a service for good, and stop it", verb_disable, 1, 1, TAKES_BUS | ADMINISTERS},
    {"revert", "NAME", "Undo enable or disable", verb_revert, 1, 1, TAKES_BUS | ADMINISTERS},
    {"reload", "", "Read the manifests again", verb_reload, 0, 0, TAKES_BUS | ADMINISTERS},
    {"new", "--c|--python|--job PACKAGE", "Write a working package, or one for a --unit", verb_new, 0, 1, 0},
    {"verify", "MANIFEST...", "Check manifests, with no daemon", verb_verify, 1, ANY, 0},
    {"run", "MANIFEST [SERVICE] [-- COMMAND]", "Try a package on a private bus", verb_run, 1, ANY,
     TAKES_INTENT | TAKES_COMMAND},
    {},
};
/* clang-format on */

int main(int argc, char **argv) {
    options_parse(argc, argv);
    int status = options.verb->run();

    remote_close();
    options_deinit();
    text_release();
    return flush_output(status);
}
