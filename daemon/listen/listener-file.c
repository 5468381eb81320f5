/*
 * The file of a Unix address. Folders on the way to it may be another user's, so the path is walked by
 * descriptors, and a link is followed only if no other user can have put it there.
 */

#include <fcntl.h>
#include <limits.h>
#include <sys/stat.h>

#include "common/base/fd.h"
#include "daemon/listen/internal.h"
#include "daemon/process/launch-message.h"

#define MAX_LINKS 40
#define ITSELF (O_PATH | O_NOFOLLOW | O_CLOEXEC)

typedef struct Walk {
    int folder;
    bool exposed; /* another user can replace an entry of this folder, or of one before it */
    unsigned links;
} Walk;

static void walk_deinit(Walk *walk) {
    fd_close(&walk->folder);
}

static int walk_along(Walk *walk, const char *path);

static int step(Walk *walk, const char *name) {
    char target[PATH_MAX];
    struct stat status;

    /* Only O_DIRECTORY sets off an automount. */
    _close_ int fd = openat(walk->folder, name, ITSELF | O_DIRECTORY);
    if (fd < 0 && errno == ENOTDIR)
        fd = openat(walk->folder, name, ITSELF);
    if (fd < 0 || fstat(fd, &status) < 0)
        return -errno;

    walk->exposed |= status.st_uid != 0 && status.st_uid != geteuid();
    if (S_ISDIR(status.st_mode)) {
        walk->exposed |= (status.st_mode & (S_IWGRP | S_IWOTH)) && !(status.st_mode & S_ISVTX);
        fd_close(&walk->folder);
        walk->folder = fd_take(&fd);
        return 0;
    }
    if (!S_ISLNK(status.st_mode))
        return -ENOTDIR;
    if (walk->exposed || status.st_nlink > 1)
        return -ENOLINK;
    if (++walk->links > MAX_LINKS)
        return -ELOOP;

    ssize_t length = readlinkat(fd, "", target, sizeof(target) - 1);
    if (length < 0)
        return -errno;
    target[length] = '\0';
    return walk_along(walk, target);
}

static int walk_along(Walk *walk, const char *path) {
    _free_ char *names = xstrdup(path);
    int r = path[0] == '/' ? step(walk, "/") : 0;

    for (char *rest = names, *name; r >= 0 && (name = strsep(&rest, "/"));)
        r = *name ? step(walk, name) : 0;
    return r;
}

/* A folder that is also one of the package's directories must be the package's, or its launch would fail. */
static void give_folder(const Listener *listener, int folder) {
    const Package *package = listener->service->package;
    struct stat made, own;

    if (fstat(folder, &made) < 0)
        return;
    for (DirectoryKind kind = 0; kind < DIRECTORY_KINDS; kind++) {
        _free_ char *path = package_directory(&listener->owner->manager->launcher_settings, package, kind);

        if (path && lstat(path, &own) == 0 && own.st_dev == made.st_dev && own.st_ino == made.st_ino &&
            fchownat(folder, "", package->account.uid, package->account.gid, AT_EMPTY_PATH) < 0)
            log_warning("Cannot give %s to %s: %s", path, package->account.name, strerror(errno));
    }
}

static const char *file_name(const Listener *listener) {
    return strrchr(listener->address.local.sun_path, '/') + 1;
}

/* Only the last folder is ever made. */
static int walk_to_folder(Walk *walk, const Listener *listener, bool make) {
    _free_ char *path = xstrdup(listener->address.local.sun_path);

    *strrchr(path, '/') = '\0';
    const char *slash = strrchr(path, '/');
    if (!slash)
        return step(walk, "/");

    _free_ char *above = xasprintf("%.*s/", (int)(slash - path), path);
    int r = walk_along(walk, above);
    if (r < 0 || slash[1] == '\0')
        return r;

    bool made = make && mkdirat(walk->folder, slash + 1, 0755) == 0;
    r = step(walk, slash + 1);
    if (r >= 0 && made)
        give_folder(listener, walk->folder);
    return r;
}

/* Opens the file if it is a socket. *ret_path then leads to it, whatever becomes of its name. */
static int pin_socket(int folder, const char *name, struct stat *ret_status, SocketAddress *ret_path) {
    _close_ int file = openat(folder, name, ITSELF);
    _free_ char *path = xasprintf("/proc/self/fd/%d", file);

    if (file < 0 || fstat(file, ret_status) < 0 || !S_ISSOCK(ret_status->st_mode) ||
        !socket_address_parse(path, ret_path))
        return -1;
    return fd_take(&file);
}

static void remove_if_stale(int folder, const char *name) {
    SocketAddress path;
    struct stat status;
    _close_ int file = pin_socket(folder, name, &status, &path);
    _close_ int probe = socket(AF_UNIX, STREAM, 0);

    if (file >= 0 && connect(probe, &path.any, socket_address_size(&path)) < 0 && errno == ECONNREFUSED)
        unlinkat(folder, name, 0);
}

int listener_file_bind(Listener *listener, int fd) {
    _cleanup_(walk_deinit) Walk walk = {.folder = -1};
    const char *name = file_name(listener);
    SocketAddress path = listener->address;
    struct stat status;

    int r = walk_to_folder(&walk, listener, true);
    if (r < 0)
        return r;
    remove_if_stale(walk.folder, name);

    /* There is no bindat(). The whole path is kept where that is safe, since tools such as ss show it. */
    _free_ char *by_folder = xasprintf("/proc/self/fd/%d/%s", walk.folder, name);
    if (walk.exposed && !socket_address_parse(by_folder, &path))
        return -ENAMETOOLONG;
    if (bind(fd, &path.any, socket_address_size(&path)) < 0)
        return -errno;

    _close_ int file = pin_socket(walk.folder, name, &status, &path);
    if (file < 0 || status.st_uid != geteuid() || status.st_nlink != 1)
        return -EADDRINUSE;
    listener->file = (FileId){status.st_dev, status.st_ino};

    /* Anyone may connect, since each peer is then held to the service's access rules. */
    return chmod(path.local.sun_path, 0666) < 0 ? -errno : 0;
}

static bool find_file(Walk *walk, const Listener *listener, FileId file) {
    struct stat status;

    return walk_to_folder(walk, listener, false) >= 0 &&
           fstatat(walk->folder, file_name(listener), &status, AT_SYMLINK_NOFOLLOW) == 0 &&
           S_ISSOCK(status.st_mode) && status.st_dev == file.device && status.st_ino == file.inode;
}

bool listener_file_is(const Listener *listener, FileId file) {
    _cleanup_(walk_deinit) Walk walk = {.folder = -1};

    return find_file(&walk, listener, file);
}

void listener_file_remove(const Listener *listener) {
    _cleanup_(walk_deinit) Walk walk = {.folder = -1};

    if (find_file(&walk, listener, listener->file))
        unlinkat(walk.folder, file_name(listener), 0);
}
