/* read_only_system and private_tmp. Paths below /tmp may be any user's, so no link there is followed. */

#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <sys/mount.h>
#include <sys/stat.h>

#include "common/base/procfs.h"
#include "host/zygote/zygote.h"

#define WALK (O_PATH | O_NOFOLLOW | O_CLOEXEC)

static int copy_tree(int fd) {
    return open_tree(fd, "", OPEN_TREE_CLONE | OPEN_TREE_CLOEXEC | AT_RECURSIVE | AT_EMPTY_PATH);
}

static int attach_tree(int tree, int fd) {
    return move_mount(tree, "", fd, "", MOVE_MOUNT_F_EMPTY_PATH | MOVE_MOUNT_T_EMPTY_PATH);
}

typedef struct Exception {
    const char *path;
    int place;
    int tree;
} Exception;

static Exception copy_exception(const char *path) {
    Exception exception = {.path = path, .place = open(path, O_PATH | O_CLOEXEC)};

    if (exception.place < 0 || (exception.tree = copy_tree(exception.place)) < 0)
        fail("Cannot apply read_only_system: cannot keep %s writable: %m", path);
    return exception;
}

/* In the list of mounts, a space and a few other bytes are a backslash and three octal digits. */
static void unescape_path(char *path) {
    char *out = path;

    for (const char *in = path; *in; in++)
        if (*in == '\\' && strspn(in + 1, "01234567") >= 3) {
            *out++ = (char)((in[1] - '0') << 6 | (in[2] - '0') << 3 | (in[3] - '0'));
            in += 3;
        } else {
            *out++ = *in;
        }
    *out = '\0';
}

/* A remount clears each of these flags that it is not given. */
static unsigned long flags_to_keep(char *options) {
    unsigned long flags = 0;

    for (const char *option; (option = strsep(&options, ","));)
        flags |= streq(option, "nosuid")        ? MS_NOSUID
                 : streq(option, "nodev")       ? MS_NODEV
                 : streq(option, "noexec")      ? MS_NOEXEC
                 : streq(option, "nosymfollow") ? MS_NOSYMFOLLOW
                                                : 0;
    return flags;
}

/* Takes a line of mountinfo. A mount that its path does not lead to is out of the host's reach too. */
static void remount_read_only(char *line) {
    char *fields[6], info[256];

    for (size_t i = 0; i < ELEMENTS(fields); i++)
        if (!(fields[i] = strsep(&line, " ")))
            fail("Cannot apply read_only_system: the list of mounts is malformed");
    char *id = fields[0], *path = fields[4], *options = fields[5];
    unescape_path(path);

    _close_ int fd = open(path, WALK);
    if (fd < 0 &&
        (errno == ENOENT || errno == ENOTDIR || errno == ELOOP || (errno == EACCES && geteuid() != 0)))
        return;
    if (fd < 0)
        fail("Cannot apply read_only_system to %s: %m", path);

    _free_ char *link = xasprintf("/proc/self/fd/%d", fd), *info_path = xasprintf("/proc/self/fdinfo/%d", fd);
    int r = file_read(AT_FDCWD, info_path, info, sizeof(info));
    if (r < 0)
        fail("Cannot apply read_only_system to %s: %s", path, strerror(-r));
    if (keyed_number(info, "mnt_id:") == strtoull(id, NULL, 10) &&
        mount(NULL, link, NULL, MS_REMOUNT | MS_BIND | MS_RDONLY | flags_to_keep(options), NULL) < 0)
        fail("Cannot apply read_only_system to %s: %m", path);
}

/* Linux has one call for this since 5.12. */
static void make_all_read_only(void) {
    struct mount_attr attributes = {.attr_set = MOUNT_ATTR_RDONLY};
    _free_ char *line = NULL;
    size_t size = 0;

    if (mount_setattr(AT_FDCWD, "/", AT_RECURSIVE, &attributes, sizeof(attributes)) == 0)
        return;

    FILE *mounts = errno == ENOSYS ? fopen("/proc/self/mountinfo", "re") : NULL;
    while (mounts && getline(&line, &size, mounts) > 0)
        remount_read_only(line);
    if (!mounts || !feof(mounts))
        fail("Cannot apply read_only_system: %m");
    fclose(mounts);
}

/* The exceptions are copied first and laid back on top, so that each mount in them keeps its own flags. */
static void make_read_only(char *const *writable_paths) {
    size_t count = 2;

    STRV_EACH(path, writable_paths)
        count++;
    _free_ Exception *exceptions = xcalloc(count, sizeof(Exception));
    exceptions[0] = copy_exception("/dev");
    exceptions[1] = copy_exception("/proc");
    for (size_t i = 2; i < count; i++)
        exceptions[i] = copy_exception(writable_paths[i - 2]);

    make_all_read_only();

    for (Exception *exception = exceptions; exception < exceptions + count; exception++) {
        if (attach_tree(exception->tree, exception->place) < 0)
            fail("Cannot apply read_only_system: cannot keep %s writable: %m", exception->path);
        close(exception->tree);
        close(exception->place);
    }
}

/* Makes a stand-in for original that lets the same users pass. One that exists already is left alone. */
static int make_stand_in(int directory, const char *name, int original, const struct stat *status) {
    char target[PATH_MAX] = "";
    int r;

    if (S_ISLNK(status->st_mode))
        r = readlinkat(original, "", target, sizeof(target) - 1) < 0 ? -1
                                                                     : symlinkat(target, directory, name);
    else if (S_ISDIR(status->st_mode))
        r = mkdirat(directory, name, status->st_mode & 0755);
    else
        r = mknodat(directory, name, S_IFREG, 0);
    if (r < 0)
        return errno == EEXIST ? 0 : -1;

    /* In a user namespace other users have no number, and there is nobody else to keep out. */
    r = fchownat(directory, name, status->st_uid, status->st_gid, AT_SYMLINK_NOFOLLOW);
    return r < 0 && errno != EINVAL ? -1 : 0;
}

/* Brings one path from the hidden directory into the private one. A path that does not exist is skipped. */
static int reveal(int hidden, const char *directory, const char *relative) {
    _free_ char *names = xstrdup(relative);
    _close_ int from = openat(hidden, ".", WALK);
    _close_ int to = open(directory, O_PATH | O_CLOEXEC);
    struct stat status;
    char *rest = NULL;
    bool descended = false;

    if (from < 0 || to < 0)
        return -1;
    for (char *name = strtok_r(names, "/", &rest); name; name = strtok_r(NULL, "/", &rest)) {
        if (streq(name, ".."))
            return 0;
        if (streq(name, "."))
            continue;

        _close_ int from_parent = fd_take(&from), to_parent = fd_take(&to);
        from = openat(from_parent, name, WALK);
        if (from < 0)
            return errno == ENOENT || errno == ENOTDIR ? 0 : -1;
        if (fstat(from, &status) < 0 || make_stand_in(to_parent, name, from, &status) < 0)
            return -1;
        if (S_ISLNK(status.st_mode))
            return 0;
        to = openat(to_parent, name, WALK);
        if (to < 0)
            return -1;
        descended = true;
    }
    if (!descended)
        return 0;

    _close_ int tree = copy_tree(from);
    return tree < 0 ? -1 : attach_tree(tree, to);
}

static void reveal_all(int hidden, const char *directory, char *const *paths) {
    size_t length = strlen(directory);

    STRV_EACH(path, paths)
        if (strncmp(*path, directory, length) == 0 && (*path)[length] == '/' &&
            reveal(hidden, directory, *path + length) < 0)
            fail("Cannot apply private_tmp: cannot keep %s in sight: %m", *path);
}

/* A path is needed both as it is written and where its links lead. */
static char **resolve_all(const ZygoteRequest *request) {
    char *const *lists[] = {request->needed_paths, request->writable_paths};
    Strings paths = {0};

    for (size_t i = 0; i < ELEMENTS(lists); i++)
        STRV_EACH(path, lists[i]) {
            _free_ char *real = realpath(*path, NULL);

            if (real && !streq(real, *path))
                xstrings_add(&paths, *path);
            if (real)
                xstrings_add(&paths, real);
        }
    return paths.items;
}

/* -1 if there is no such directory. */
static int open_original(const char *directory) {
    int fd = open(directory, O_PATH | O_DIRECTORY | O_CLOEXEC);

    if (fd < 0 && errno != ENOENT)
        fail("Cannot apply private_tmp: cannot open %s: %m", directory);
    return fd;
}

/* Where one of the directories is a link to the other, one mount covers both. */
static bool is_covered(const char *directory, int original) {
    struct stat now, before;

    if (stat(directory, &now) < 0)
        return errno == ENOENT;
    return fstat(original, &before) == 0 && now.st_dev != before.st_dev;
}

static void make_private(const char *directory, int original, char *const *needed) {
    if (original < 0)
        return;
    if (!is_covered(directory, original) &&
        mount("tmpfs", directory, "tmpfs", MS_NOSUID | MS_NODEV, "mode=1777") < 0)
        fail("Cannot apply private_tmp: cannot mount %s: %m", directory);
    reveal_all(original, directory, needed);
}

void mounts_apply(const ZygoteRequest *request) {
    if (mount(NULL, "/", NULL, MS_REC | MS_SLAVE, NULL) < 0)
        fail("Cannot apply private_tmp or read_only_system: cannot make the mounts private: %m");
    if (request->flags & REQUEST_READ_ONLY_SYSTEM)
        make_read_only(request->writable_paths);
    if (request->flags & REQUEST_PRIVATE_TMP) {
        char **needed = resolve_all(request);
        _close_ int var_tmp = open_original("/var/tmp"), tmp = open_original("/tmp");

        make_private("/var/tmp", var_tmp, needed);
        make_private("/tmp", tmp, needed);
        strv_free(needed);
    }
}
