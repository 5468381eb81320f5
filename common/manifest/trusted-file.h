#pragma once

/*
 * Reading a file while learning who else could have written it.
 *
 * A path is followed from the root one name at a time, symlinks included, each relative to the descriptor of
 * the directory before it. So what was checked is what is opened. Trusted are root and this process's user.
 */

#include <dirent.h>
#include <sys/stat.h>

#include "common/base/alloc.h"

/* An open directory, and what the checks on the way to it found. */
typedef struct CheckedDir {
    int fd;         /* O_PATH */
    bool borrowed;  /* fd is another CheckedDir's */
    char *path;     /* with no symlink in it */
    bool shared;    /* sticky, and others may add to it */
    char *exposure; /* the first thing that lets another user change it, in words; NULL if nothing does */
} CheckedDir;

typedef struct FileText {
    char *bytes;
    size_t size;
    struct stat status; /* of whatever the path leads to, also when that is no file to read */
    CheckedDir folder;  /* really holds the file; its exposure covers the file too */
} FileText;

int checked_dir_open(CheckedDir *dir, const char *path);
void checked_dir_deinit(CheckedDir *dir);

/*
 * Both read a regular file, and open nothing else. On failure *error begins with path. Call
 * file_text_deinit() either way, and while directory is still open.
 */
int file_text_read(FileText *file, const char *path, uint64_t max_bytes, char **error);
int file_text_read_entry(FileText *file, const CheckedDir *directory, const struct dirent *entry,
                         const char *path, uint64_t max_bytes, char **error);
void file_text_deinit(FileText *file);

/* Whether that is why the read failed. */
bool file_text_is_dev_null(const FileText *file);

/* folder + "/" + name, or name if that is absolute. */
char *path_join(const char *folder, const char *name);
