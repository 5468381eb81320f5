#include "daemon/state/directory.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/base/alloc.h"

/* Hosts of every user have to reach the socket, whatever the umask is. */
static int make_one(const char *path) {
    if (mkdir(path, 0755) < 0)
        return errno == EEXIST ? 0 : -errno;
    return chmod(path, 0755) < 0 ? -errno : 0;
}

static int make_all(const char *path) {
    _free_ char *parent = xstrdup(path);

    for (char *slash = parent; (slash = strchr(slash + 1, '/')); *slash = '/') {
        *slash = '\0';
        make_one(parent);
    }
    return make_one(path);
}

int directory_claim(const char *path, char **error) {
    struct stat status;

    int r = make_all(path);
    int directory = r < 0 ? r : open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (directory < 0) {
        r = r < 0 ? r : -errno;
        *error = xasprintf("Cannot open the directory %s: %s", path, strerror(-r));
        return r;
    }

    if (fstat(directory, &status) < 0 || status.st_uid != geteuid() || (status.st_mode & S_IWOTH) ||
        ((status.st_mode & S_IWGRP) && geteuid() == 0 && status.st_gid != 0)) {
        *error = xasprintf("The directory %s must belong to user %u, and no other may write to it", path,
                           geteuid());
        close(directory);
        return -EPERM;
    }
    return directory;
}

/* A file of its own, since any user who can read the directory could lock that. */
int directory_lock(int directory, const char *path, char **error) {
    int lock = openat(directory, "lock", O_RDWR | O_CREAT | O_CLOEXEC | O_NOFOLLOW, 0600);

    /* Unlike flock(), this kind is not inherited, so a child that has not yet executed cannot keep it. */
    if (lock >= 0 && lockf(lock, F_TLOCK, 0) == 0)
        return lock;

    int r = -errno;
    if (lock < 0) {
        *error = xasprintf("Cannot create %s/lock: %s", path, strerror(-r));
    } else {
        *error = xasprintf("Another daemon is using the runtime directory %s", path);
        close(lock);
    }
    return r;
}
