#include "common/manifest/package-runtime.h"

#include <inttypes.h>

#include "common/manifest/manifest.h"

const char *package_runtime_module(const Package *package) {
    if (package->runtime == RUNTIME_PROGRAM || package->runtime == RUNTIME_JOB ||
        package->runtime == RUNTIME_UNIT)
        return "runtime-command.so";
    return package->runtime == RUNTIME_PYTHON ? "runtime-python.so" : NULL;
}

RuntimeSpec package_runtime_spec(const Package *package) {
    static char *const none[] = {NULL};

    return (RuntimeSpec){
        .package = package->name,
        .runtime = runtime_name(package->runtime),
        .directory = package->directory,
        .module = package->module,
        .command = package->command,
        .preload = package->preload ?: none,
        .ready = package->ready,
        .bus_name = package->bus_name,
        .object_path = package->object_path,
        .stop_timeout_usec = package->stop_timeout,
    };
}

void package_runtime_variables(const Package *package, Strings *environment) {
    if (package->stop_signal != 0)
        xstrings_addf(environment, RUNTIME_STOP_SIGNAL "=%d", stop_signal_number(package->stop_signal));
    if (package->watchdog > 0)
        xstrings_addf(environment, RUNTIME_WATCHDOG_USEC "=%" PRIu64, package->watchdog);
    if (package->unit)
        xstrings_addf(environment, RUNTIME_UNIT_NAME "=%s", package->unit);
}
