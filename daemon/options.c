#include "daemon/options.h"

#include <errno.h>
#include <getopt.h>
#include <libgen.h>
#include <stdio.h>
#include <unistd.h>

#include "build-config.h"
#include "daemon/log.h"

static const char usage[] =
    "Usage: activityd [OPTION]...\n"
    "Runs services for as long as they are started or bound.\n\n"
    "  --system           Serve the system bus (the default)\n"
    "  --session          Serve the session bus\n"
    "  --package-dir DIR  Read manifests from DIR only; may be repeated, and the first wins\n"
    "  --runtime-dir DIR  Keep what lasts until the next boot in DIR\n"
    "  --state-dir DIR    Keep what lasts longer in DIR\n"
    "  --config FILE      Read the configuration from FILE\n"
    "  --help, --version\n";

static char *absolute(const char *path) {
    _free_ char *here = path[0] == '/' ? NULL : get_current_dir_name();

    return here ? xasprintf("%s/%s", here, path) : xstrdup(path);
}

static void set_path(char **field, const char *path) {
    free(*field);
    *field = absolute(path);
}

/* Takes over path. */
static void add_package_dir(Strings *dirs, char *path) {
    if (!strv_contains(dirs->items, path))
        xstrings_add(dirs, path);
    free(path);
}

static char *xdg_path(const char *variable, const char *below_home, const char *name) {
    const char *directory = getenv(variable);

    if (directory && directory[0] == '/')
        return xasprintf("%s/activityd%s", directory, name);
    return xasprintf("%s/%s/activityd%s", getenv("HOME") ?: "", below_home, name);
}

static char *beside(const char *executable, const char *relative) {
    _free_ char *copy = xstrdup(executable);
    _free_ char *path = xasprintf("%s/%s", dirname(copy), relative);

    return realpath(path, NULL) ?: TAKE(path);
}

static char **default_package_dirs(const Options *options) {
    Strings dirs = {0};
    const char *name = options->system ? "packages" : "session-packages";
    _free_ char *data = beside(options->executable, BIN_TO_PKGDATADIR);

    if (!options->system) {
        add_package_dir(&dirs, xdg_path("XDG_CONFIG_HOME", ".config", "/packages"));
        add_package_dir(&dirs, xdg_path("XDG_DATA_HOME", ".local/share", "/packages"));
    }
    add_package_dir(&dirs, xasprintf("/etc/activityd/%s", name));
    add_package_dir(&dirs, xasprintf(PKGCONFDIR "/%s", name));
    add_package_dir(&dirs, xasprintf("%s/%s", data, name));
    add_package_dir(&dirs, xasprintf("/usr/share/activityd/%s", name));
    return dirs.items;
}

static int fill_defaults(Options *options) {
    const char *user_runtime = getenv("XDG_RUNTIME_DIR");
    bool system = options->system;

    options->executable = realpath("/proc/self/exe", NULL);
    if (!options->executable) {
        log_error("Cannot find the daemon's own file through /proc/self/exe: %s", strerror(errno));
        return -ENOENT;
    }
    options->pkglibdir = beside(options->executable, BIN_TO_PKGLIBDIR);
    options->bus_address = xstrdup(getenv(system ? "DBUS_SYSTEM_BUS_ADDRESS" : "DBUS_SESSION_BUS_ADDRESS"));

    if (!options->state_dir)
        options->state_dir = options->runtime_dir ? xstrdup(options->runtime_dir)
                             : system             ? xstrdup("/var/lib/activityd")
                                                  : xdg_path("XDG_STATE_HOME", ".local/state", "");
    if (!options->runtime_dir && !system && !(user_runtime && user_runtime[0] == '/')) {
        log_error("XDG_RUNTIME_DIR is not set; set it, or give --runtime-dir");
        return -EINVAL;
    }
    if (!options->runtime_dir)
        options->runtime_dir = xasprintf("%s/activityd", system ? "/run" : user_runtime);

    options->config_required = options->config_file != NULL;
    if (!options->config_file)
        options->config_file = system ? xstrdup("/etc/activityd/config.json")
                                      : xdg_path("XDG_CONFIG_HOME", ".config", "/config.json");
    if (!options->package_dirs)
        options->package_dirs = default_package_dirs(options);
    return 1;
}

int options_parse(Options *options, int argc, char **argv) {
    static const struct option known[] = {
        {"system", no_argument, NULL, 'y'},
        {"session", no_argument, NULL, 'e'},
        {"package-dir", required_argument, NULL, 'p'},
        {"runtime-dir", required_argument, NULL, 'r'},
        {"state-dir", required_argument, NULL, 's'},
        {"config", required_argument, NULL, 'c'},
        {"help", no_argument, NULL, 'h'},
        {"version", no_argument, NULL, 'v'},
        {},
    };
    Strings dirs = {0};

    *options = (Options){.system = true};
    for (int option; (option = getopt_long(argc, argv, "h", known, NULL)) >= 0;)
        switch (option) {
        case 'y':
        case 'e':
            options->system = option == 'y';
            break;
        case 'p':
            add_package_dir(&dirs, absolute(optarg));
            options->package_dirs = dirs.items;
            break;
        case 'r':
            set_path(&options->runtime_dir, optarg);
            break;
        case 's':
            set_path(&options->state_dir, optarg);
            break;
        case 'c':
            set_path(&options->config_file, optarg);
            break;
        case 'h':
            (void)fputs(usage, stdout);
            return 0;
        case 'v':
            (void)puts("activityd " VERSION);
            return 0;
        default:
            return -EINVAL;
        }

    if (optind < argc) {
        log_error("Unexpected argument \"%s\"; see --help", argv[optind]);
        return -EINVAL;
    }
    return fill_defaults(options);
}

void options_deinit(Options *options) {
    strv_free(options->package_dirs);
    free(options->runtime_dir);
    free(options->state_dir);
    free(options->config_file);
    free(options->bus_address);
    free(options->executable);
    free(options->pkglibdir);
    *options = (Options){};
}
