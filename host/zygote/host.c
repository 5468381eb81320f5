/* From a confined process to the package's code. */

#include <dlfcn.h>
#include <fcntl.h>
#include <sys/mman.h>

#include "activity-private.h"
#include "host/zygote/zygote.h"

static bool has_package_code;

bool host_has_package_code(void) {
    return has_package_code;
}

void host_enter_environment(const ZygoteRequest *request) {
    title_set(request->title);

    /* The last of two equal names wins. */
    clearenv();
    STRV_EACH(variable, request->environment)
        if (putenv(*variable) != 0)
            fail("Cannot set the environment: %m");

    if (chdir(request->spec.directory) < 0 && chdir("/") < 0)
        fail("Cannot enter the root directory: %m");
}

static const HostRuntime *load_runtime(const ZygoteRequest *request) {
    void *module = dlopen(request->runtime_module, RTLD_NOW | RTLD_GLOBAL);
    const HostRuntime *runtime = module ? dlsym(module, HOST_RUNTIME_SYMBOL) : NULL;

    if (!runtime)
        fail("Cannot load the \"%s\" runtime: %s", request->spec.runtime, dlerror());
    return runtime;
}

const HostRuntime *host_preload(const ZygoteRequest *request) {
    has_package_code = true;
    if (request->runtime_module) {
        const HostRuntime *runtime = load_runtime(request);
        char *error = NULL;

        if (runtime->preload && runtime->preload(&request->spec, &error) < 0)
            fail("%s", error ?: "Cannot preload");
        return runtime;
    }

    STRV_EACH(library, request->spec.preload)
        if (!dlopen(*library, RTLD_NOW | RTLD_GLOBAL))
            fail("Cannot preload %s: %s", *library, dlerror());
    return NULL;
}

void host_exec_fresh(const ZygoteRequest *request) {
    size_t size;
    void *message = zygote_request_encode(request, &size);

    int fd = memfd_create("request", 0);
    if (fd < 0 || write(fd, message, size) != (ssize_t)size || dup2(fd, FRESH_EXEC_FD) < 0)
        fail("Cannot pass on the launch request: %m");
    if (fd != FRESH_EXEC_FD)
        close(fd);

    fcntl(CONTROL_FD, F_SETFD, 0);
    execl(request->zygote, request->title, FRESH_EXEC_ARGUMENT, NULL);
    fail("Cannot execute %s: %m", request->zygote);
}

void host_run(const ZygoteRequest *request, bool preloaded) {
    if (request->runtime_module) {
        const HostRuntime *runtime = load_runtime(request);

        close(CONTROL_FD);
        exit(runtime->run(&request->spec));
    }
    if (request->library) {
        if (!preloaded)
            host_preload(request);
        close(CONTROL_FD);
        exit(activity_host_run_library(request->library, request->flags & REQUEST_FOR_BIND));
    }

    const char *program = request->spec.command[0];
    execvp(program, request->spec.command);
    if (errno == ENOENT && program[0] == '/' && access(program, F_OK) == 0)
        fail("Cannot execute %s: its interpreter is missing", program);
    fail("Cannot execute %s: %m", program);
}
