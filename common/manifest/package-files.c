/* Whether the files that a manifest names are there. The daemon does not ask: its launch finds out. */

#include <errno.h>

#include "common/manifest/manifest.h"

typedef struct Findings {
    const Package *package;
    Strings messages;
} Findings;

static void report(Findings *findings, const char *key, const char *path, const char *fault) {
    _free_ char *message = xasprintf("%s: %s: %s: %s", findings->package->file, key, path, fault);

    text_repair(message);
    xstrings_add(&findings->messages, message);
}

static const char *file_fault(const char *path, bool executable) {
    struct stat status;

    if (stat(path, &status) < 0)
        return strerror(errno);
    if (!S_ISREG(status.st_mode))
        return "not a regular file";
    if (executable && !(status.st_mode & (S_IXUSR | S_IXGRP | S_IXOTH)))
        return "not executable";
    return NULL;
}

static void check_file(Findings *findings, const char *key, const char *path, bool executable) {
    const char *fault = file_fault(path, executable);

    if (fault)
        report(findings, key, path, fault);
}

static bool is_on_path(const Package *package, const char *name) {
    _free_ char *folders = xstrdup(HOST_PATH_DEFAULT);

    STRV_EACH(variable, package->environment)
        if (strncmp(*variable, "PATH=", strlen("PATH=")) == 0)
            text_set(&folders, *variable + strlen("PATH="));

    for (char *rest = folders, *entry; (entry = strsep(&rest, ":"));) {
        _free_ char *folder = path_join(package->directory, entry);
        _free_ char *path = path_join(folder, name);
        if (!file_fault(path, true))
            return true;
    }
    return false;
}

char **package_check_files(const Package *package) {
    Findings findings = {.package = package};
    struct stat status;

    if (package->library)
        check_file(&findings, "library", package->library, false);

    if (package->command && package->command[0][0] == '/')
        check_file(&findings, "command", package->command[0], true);
    else if (package->command && !is_on_path(package, package->command[0]))
        report(&findings, "command", package->command[0], "neither beside the manifest nor on PATH");

    /* Its folder may well be closed to whoever asks. */
    if (package->environment_file && stat(package->environment_file, &status) < 0 && errno != EACCES)
        report(&findings, "environment_file", package->environment_file, strerror(errno));

    STRV_EACH(path, package->preload)
        if (**path == '/')
            check_file(&findings, "preload", *path, false);
    STRV_EACH(path, package->confinement.writable_paths)
        if (stat(*path, &status) < 0)
            report(&findings, "writable_paths", *path, strerror(errno));
    return findings.messages.items;
}
