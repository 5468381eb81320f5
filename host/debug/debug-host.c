/*
 * debug-host MANIFEST [PID]: hosts a package as a child of the zygote would, but as a program of its own that
 * valgrind can run. With PID, it tells that process by SIGUSR1 and waits until a debugger has attached.
 */

#include <dlfcn.h>
#include <err.h>
#include <fcntl.h>
#include <libgen.h>
#include <signal.h>
#include <sys/prctl.h>
#include <unistd.h>

#include "activity-private.h"
#include "common/base/procfs.h"
#include "common/manifest/manifest.h"
#include "common/manifest/package-runtime.h"

#define POLL_USEC 20000

static bool is_traced(void) {
    char status[1024]; /* enough to reach that line */

    if (file_read(AT_FDCWD, "/proc/self/status", status, sizeof(status)) < 0)
        err(EXIT_FAILURE, "Cannot read /proc/self/status");
    return !strstr(status, "\nTracerPid:\t0\n");
}

static void wait_for_debugger(pid_t runner) {
    /* Yama would let only an ancestor attach. */
    prctl(PR_SET_PTRACER, (unsigned long)runner);
    if (runner <= 0 || kill(runner, SIGUSR1) < 0)
        err(EXIT_FAILURE, "Cannot ask for a debugger");
    while (!is_traced())
        usleep(POLL_USEC);
}

static int run_module(const Package *package) {
    _free_ char *self = realpath("/proc/self/exe", NULL);
    _free_ char *path = xasprintf("%s/%s", self ? dirname(self) : ".", package_runtime_module(package));
    void *module = dlopen(path, RTLD_NOW | RTLD_GLOBAL);
    const HostRuntime *runtime = module ? dlsym(module, HOST_RUNTIME_SYMBOL) : NULL;

    if (!runtime)
        errx(EXIT_FAILURE, "Cannot load the runtime: %s", dlerror());

    static Strings variables;
    package_runtime_variables(package, &variables);
    STRV_EACH(variable, variables.items)
        putenv(*variable);

    RuntimeSpec spec = package_runtime_spec(package);
    return runtime->run(&spec);
}

int main(int argc, char **argv) {
    static Manifest manifest;

    if (argc < 2)
        errx(EXIT_FAILURE, "This program is for \"activityctl run\".");
    if (!manifest_read(&manifest, argv[1], false, MANIFEST_BYTES_DEFAULT))
        errx(EXIT_FAILURE, "%s", manifest.error);

    const Package *package = manifest.package;
    if (chdir(package->directory) < 0)
        err(EXIT_FAILURE, "Cannot enter %s", package->directory);
    if (argc > 2)
        wait_for_debugger((pid_t)strtol(argv[2], NULL, 10));

    if (package_runtime_module(package))
        return run_module(package);
    if (package->runtime == RUNTIME_NATIVE) {
        STRV_EACH(library, package->preload)
            if (!dlopen(*library, RTLD_NOW | RTLD_GLOBAL))
                errx(EXIT_FAILURE, "Cannot preload %s: %s", *library, dlerror());
        return activity_host_run_library(package->library, false);
    }
    execvp(package->command[0], package->command);
    err(EXIT_FAILURE, "Cannot execute %s", package->command[0]);
}
