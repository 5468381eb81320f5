#include "daemon/process/cgroup-tree.h"

#include <fcntl.h>
#include <inttypes.h>
#include <limits.h>
#include <linux/magic.h>
#include <stdio.h>
#include <sys/stat.h>
#include <sys/vfs.h>

#include "common/base/procfs.h"
#include "daemon/log.h"

/* A host that runs as root can nest cgroups in its own. */
#define MAX_DEPTH 32

static const char *find_mount(void) {
    static const char *const mounts[] = {"/sys/fs/cgroup", "/sys/fs/cgroup/unified"};
    struct statfs status;

    for (size_t i = 0; i < ELEMENTS(mounts); i++)
        if (statfs(mounts[i], &status) == 0 && status.f_type == CGROUP2_SUPER_MAGIC)
            return mounts[i];
    return NULL;
}

/* FNV-1a. A later version must arrive at the same name. */
static char *tree_name(const char *runtime_dir) {
    _free_ char *real = realpath(runtime_dir, NULL);
    uint64_t hash = UINT64_C(0xcbf29ce484222325);

    for (const char *byte = real ?: runtime_dir; *byte; byte++)
        hash = (hash ^ (unsigned char)*byte) * UINT64_C(0x100000001b3);
    return xasprintf("activityd-%016" PRIx64, hash);
}

/* The link counts only if it leads to this runtime directory's subtree: a copied link does not. */
static char *recorded_directory(int hosts_dir, const char *mount, const char *name) {
    char target[PATH_MAX] = "";

    if (readlinkat(hosts_dir, CGROUP_LINK, target, sizeof(target) - 1) < 0)
        return NULL;
    if (strncmp(target, mount, strlen(mount)) != 0 || !streq(strrchr(target, '/') + 1, name))
        return NULL;
    return access(target, W_OK) == 0 ? xstrdup(target) : NULL;
}

static void enable_controllers(int cgroup) {
    static const char *const controllers[] = {"+memory", "+cpu", "+pids"};

    /* One by one, since any may be missing. */
    for (size_t i = 0; i < ELEMENTS(controllers); i++)
        file_write(cgroup, "cgroup.subtree_control", controllers[i]);
}

static FILE *open_processes(const char *directory) {
    _free_ char *path = xasprintf("%s/cgroup.procs", directory);

    return fopen(path, "re");
}

/* In a container, /proc and the mount can disagree on what a path means. */
static bool holds_daemon(const char *directory) {
    FILE *processes = open_processes(directory);
    bool found = false;
    char line[16];

    if (!processes)
        return false;
    while (!found && fgets(line, sizeof(line), processes))
        found = strtol(line, NULL, 10) == getpid();
    fclose(processes);
    return found;
}

/* Only a cgroup without processes can pass controllers on, so the unit's placeholder steps aside. */
static int prepare_unit(const char *directory) {
    _close_ int unit = open(directory, O_PATH | O_DIRECTORY | O_CLOEXEC);
    char line[16];

    if (unit < 0 || (mkdirat(unit, "holder", 0755) < 0 && errno != EEXIST))
        return -errno;
    FILE *processes = open_processes(directory);
    if (!processes)
        return -errno;

    int r = 0;
    while (r == 0 && fgets(line, sizeof(line), processes))
        r = file_write(unit, "holder/cgroup.procs", line);
    fclose(processes);
    if (r == 0)
        enable_controllers(unit);
    return r;
}

/* The daemon's own cgroup is not the daemon's to change, unless it is the machine's root. */
static void prepare_own(const char *directory) {
    _close_ int own = open(directory, O_PATH | O_DIRECTORY | O_CLOEXEC);

    if (own >= 0 && faccessat(own, "cgroup.type", F_OK, 0) < 0 && errno == ENOENT)
        enable_controllers(own);
}

static char *find_parent(const char *mount, char **problem) {
    _close_ int self = proc_open(getpid());
    _free_ char *path = proc_cgroup(self);
    _free_ char *own = xasprintf("%s%s", mount, path && !streq(path, "/") ? path : "");
    const char *unit = getenv("ACTIVITYD_HOSTS_UNIT");

    if (!path || !holds_daemon(own)) {
        *problem = xasprintf("the daemon's own is not under %s", mount);
        return NULL;
    }

    if (unit && *unit && *unit != '.' && !strchr(unit, '/') && !streq(path, "/")) {
        _free_ char *sibling = xasprintf("%.*s/%s", (int)(strrchr(own, '/') - own), own, unit);
        int r = prepare_unit(sibling);

        if (r == 0)
            return TAKE(sibling);
        log_warning("Cannot use the cgroup of %s: %s. Hosts may not outlive the daemon.", unit, strerror(-r));
    }
    prepare_own(own);
    return TAKE(own);
}

static char *make_directory(int hosts_dir, const char *mount, const char *name, char **problem) {
    _free_ char *parent = find_parent(mount, problem);
    if (!parent)
        return NULL;

    /* The link comes first, so that no subtree is without one. Moves need the parent's cgroup.procs. */
    _free_ char *directory = xasprintf("%s/%s", parent, name);
    _free_ char *processes = xasprintf("%s/cgroup.procs", parent);
    unlinkat(hosts_dir, CGROUP_LINK, 0);
    if (access(processes, W_OK) < 0 || symlinkat(directory, hosts_dir, CGROUP_LINK) < 0 ||
        (mkdir(directory, 0755) < 0 && errno != EEXIST)) {
        *problem = xasprintf("%s: %m", parent);
        unlinkat(hosts_dir, CGROUP_LINK, 0);
        return NULL;
    }
    return TAKE(directory);
}

CgroupTree *cgroup_tree_open(const char *runtime_dir, int hosts_dir, bool wanted) {
    const char *mount = find_mount();
    _free_ char *name = tree_name(runtime_dir);
    _free_ char *directory = mount ? recorded_directory(hosts_dir, mount, name) : NULL;
    _free_ char *problem = NULL;
    char controllers[256];

    if (!directory && mount && wanted)
        directory = make_directory(hosts_dir, mount, name, &problem);
    int fd = directory ? open(directory, O_RDONLY | O_DIRECTORY | O_CLOEXEC) : -1;
    if (fd < 0) {
        if (!problem)
            problem = xstrdup(!wanted ? "turned off" : !mount ? "cgroup2 is not mounted" : strerror(errno));
        log_about(wanted ? LOG_WARNING : LOG_INFO, NULL,
                  "No cgroup for hosts (%s). Falling back to process groups, without freezing or limits.",
                  problem);
        return NULL;
    }

    fchmod(fd, 0755);
    enable_controllers(fd);
    file_read(fd, "cgroup.subtree_control", controllers, sizeof(controllers));

    CgroupTree *tree = NEW(CgroupTree);
    tree->fd = fd;
    tree->path = xstrdup(directory + strlen(mount));
    tree->directory = TAKE(directory);
    tree->has_memory = has_word(controllers, "memory");
    tree->has_cpu = has_word(controllers, "cpu");
    tree->has_pids = has_word(controllers, "pids");
    log_debug("Hosts are in %s, with the controllers: %.*s", tree->directory, (int)strcspn(controllers, "\n"),
              controllers);
    return tree;
}

CgroupTree *cgroup_tree_free(CgroupTree *tree) {
    if (!tree)
        return NULL;
    close(tree->fd);
    free(tree->directory);
    free(tree->path);
    free(tree);
    return NULL;
}

static int remove_below(int directory, const char *path, unsigned depth) {
    if (unlinkat(directory, path, AT_REMOVEDIR) == 0 || errno == ENOENT)
        return 0;
    if (errno != EBUSY || depth == MAX_DEPTH)
        return -errno;

    _cleanup_(directory_close) DIR *listing = directory_open(directory, path);
    for (struct dirent *entry; listing && (entry = readdir(listing));)
        if (entry->d_type == DT_DIR && !streq(entry->d_name, ".") && !streq(entry->d_name, ".."))
            remove_below(dirfd(listing), entry->d_name, depth + 1);
    return unlinkat(directory, path, AT_REMOVEDIR) < 0 ? -errno : 0;
}

int cgroup_remove(int directory, const char *path) {
    return remove_below(directory, path, 0);
}
