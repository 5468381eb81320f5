#include "common/manifest/trusted-file.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <limits.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#define MAX_SYMLINKS 40

char *path_join(const char *folder, const char *name) {
    size_t length = strlen(folder);

    if (name[0] == '/')
        return xstrdup(name);
    while (length > 0 && folder[length - 1] == '/')
        length--;
    while (name[0] == '.' && name[1] == '/')
        name += 1 + strspn(name + 1, "/");
    return xasprintf("%.*s/%s", (int)length, folder, name);
}

static bool writable_by_others(const struct stat *status) {
    /* An ACL that lets someone write shows in the group's bits. */
    return status->st_mode & (S_IWGRP | S_IWOTH);
}

/* Judges name, an entry of dir. */
static void inspect(CheckedDir *dir, const char *name, const struct stat *status) {
    bool link = S_ISLNK(status->st_mode), directory = S_ISDIR(status->st_mode);
    _free_ char *fault = NULL;

    /* A symlink cannot be changed, only replaced, and its owner may do that only in a shared directory. */
    if (dir->exposure || (link && !dir->shared))
        return;

    if (status->st_uid != 0 && status->st_uid != geteuid())
        fault = xasprintf("belongs to uid %ju", (uintmax_t)status->st_uid);
    else if (!link && writable_by_others(status) && !(directory && (status->st_mode & S_ISVTX)))
        fault = xstrdup(status->st_mode & S_IWOTH ? "is writable by everyone" : "is writable by its group");
    else if (!directory && dir->shared && status->st_nlink > 1)
        fault = xstrdup("is a hard link in a directory where others may make one");

    if (fault) {
        _free_ char *path = path_join(dir->path, name);
        dir->exposure = xasprintf("%s %s", path, fault);
    }
}

/* name is one entry, or "/". */
static int enter(CheckedDir *dir, const char *name) {
    struct stat status;

    int fd = openat(dir->fd, name, O_PATH | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC);
    if (fd < 0)
        return -errno;
    if (fstat(fd, &status) < 0) {
        int r = -errno;
        close(fd);
        return r;
    }
    inspect(dir, name, &status);

    if (streq(name, "..")) {
        char *slash = strrchr(dir->path, '/');
        slash[slash == dir->path] = '\0';
    } else {
        _free_ char *above = dir->path;
        dir->path = path_join(above, name);
    }
    if (dir->fd >= 0 && !dir->borrowed)
        close(dir->fd);
    dir->fd = fd;
    dir->borrowed = false;
    dir->shared = writable_by_others(&status);
    return 0;
}

/* Moves dir along path. If that ends at anything but a directory, *leaf is its name in dir. */
static int follow(CheckedDir *dir, const char *path, unsigned *links, char **leaf, struct stat *status) {
    _free_ char *names = xstrdup(path);
    int r = path[0] == '/' ? enter(dir, "/") : 0;

    for (char *rest = names, *name; r >= 0 && (name = strsep(&rest, "/"));) {
        char target[PATH_MAX];

        if (*leaf)
            return -ENOTDIR;
        if (!*name || streq(name, "."))
            continue;

        r = rest ? enter(dir, name) : -ENOTDIR;
        if (r != -ENOTDIR)
            continue;

        if (fstatat(dir->fd, name, status, AT_SYMLINK_NOFOLLOW) < 0)
            return -errno;
        if (S_ISDIR(status->st_mode))
            r = enter(dir, name);
        else if (S_ISLNK(status->st_mode)) {
            inspect(dir, name, status);
            if (++*links > MAX_SYMLINKS)
                return -ELOOP;
            ssize_t length = readlinkat(dir->fd, name, target, sizeof(target) - 1);
            if (length < 0)
                return -errno;
            target[length] = '\0';
            r = follow(dir, target, links, leaf, status);
        } else {
            *leaf = xstrdup(name);
            r = 0;
        }
    }
    return r;
}

static int follow_from_root(CheckedDir *dir, const char *path, char **leaf, struct stat *status) {
    _free_ char *here = path[0] == '/' ? xstrdup("/") : getcwd(NULL, 0);
    unsigned links = 0;

    *dir = (CheckedDir){.fd = -1, .path = xstrdup("/")};
    if (!here || !*path)
        return -ENOENT;

    _free_ char *absolute = path_join(here, path);
    return follow(dir, absolute, &links, leaf, status);
}

int checked_dir_open(CheckedDir *dir, const char *path) {
    _free_ char *leaf = NULL;
    struct stat status;

    int r = follow_from_root(dir, path, &leaf, &status);
    if (r >= 0 && leaf)
        r = -ENOTDIR;
    if (r < 0)
        checked_dir_deinit(dir);
    return r;
}

void checked_dir_deinit(CheckedDir *dir) {
    if (dir->fd >= 0 && !dir->borrowed)
        close(dir->fd);
    free(dir->path);
    free(dir->exposure);
    *dir = (CheckedDir){.fd = -1};
}

static int read_open_file(FileText *file, int fd, const char *name, uint64_t max_bytes) {
    if (fstat(fd, &file->status) < 0)
        return -errno;
    if (!S_ISREG(file->status.st_mode))
        return -EBADFD;
    inspect(&file->folder, name, &file->status);
    if ((uint64_t)file->status.st_size > max_bytes)
        return -EFBIG;

    size_t size = (size_t)file->status.st_size;
    file->bytes = xcalloc(size + 1, 1);
    while (file->size < size) {
        ssize_t n = read(fd, file->bytes + file->size, size - file->size);
        if (n < 0 && errno != EINTR)
            return -errno;
        if (n == 0)
            break;
        if (n > 0)
            file->size += (size_t)n;
    }
    return 0;
}

static int read_leaf(FileText *file, const char *leaf, uint64_t max_bytes) {
    if (!leaf)
        return -EISDIR;
    if (!S_ISREG(file->status.st_mode))
        return -EBADFD;

    int fd = openat(file->folder.fd, leaf, O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_NOCTTY | O_CLOEXEC);
    if (fd < 0)
        return -errno;

    int r = read_open_file(file, fd, leaf, max_bytes);
    close(fd);
    return r;
}

static char *describe_failure(const FileText *file, int r, const char *path, uint64_t max_bytes) {
    _free_ char *name = text_clip(path, PATH_MAX);
    mode_t mode = file->status.st_mode;

    if (r == -EFBIG)
        return xasprintf("%s: has %jd bytes, and the limit is %" PRIu64, name, (intmax_t)file->status.st_size,
                         max_bytes);
    if (r == -EISDIR)
        return xasprintf("%s: is a directory, not a regular file", name);
    if (r == -EBADFD && S_ISFIFO(mode))
        return xasprintf("%s: is a FIFO, not a regular file", name);
    if (r == -EBADFD)
        return xasprintf("%s: is a %s, not a regular file", name, S_ISSOCK(mode) ? "socket" : "device");
    if (r == -ENOENT && S_ISLNK(mode))
        return xasprintf("%s: leads through a symlink to a file that does not exist", name);
    return xasprintf("%s: cannot be read: %s", name, strerror(-r));
}

int file_text_read(FileText *file, const char *path, uint64_t max_bytes, char **error) {
    _free_ char *leaf = NULL;

    *file = (FileText){0};
    int r = follow_from_root(&file->folder, path, &leaf, &file->status);
    if (r >= 0)
        r = read_leaf(file, leaf, max_bytes);
    if (r < 0)
        *error = describe_failure(file, r, path, max_bytes);
    return r;
}

int file_text_read_entry(FileText *file, const CheckedDir *directory, const struct dirent *entry,
                         const char *path, uint64_t max_bytes, char **error) {
    _free_ char *leaf = NULL;
    unsigned links = 0;
    int r = 0;

    *file = (FileText){.folder = *directory, .status.st_mode = DTTOIF(entry->d_type)};
    file->folder.borrowed = true;
    file->folder.path = xstrdup(directory->path);
    file->folder.exposure = xstrdup(directory->exposure);

    /* Believing the listing saves a call for each of thousands of files. The open file is checked anyway. */
    if (entry->d_type == DT_REG)
        leaf = xstrdup(entry->d_name);
    else
        r = follow(&file->folder, entry->d_name, &links, &leaf, &file->status);
    if (r >= 0)
        r = read_leaf(file, leaf, max_bytes);
    if (r < 0)
        *error = describe_failure(file, r, path, max_bytes);
    return r;
}

bool file_text_is_dev_null(const FileText *file) {
    return S_ISCHR(file->status.st_mode) && file->status.st_rdev == makedev(1, 3);
}

void file_text_deinit(FileText *file) {
    free(file->bytes);
    file->bytes = NULL;
    checked_dir_deinit(&file->folder);
}
