/*
 * A file hides those of the same name, and those for the same package, in later directories. It does so even
 * when it is bad: an administrator's broken override must not bring back what it was meant to replace.
 */

#include "daemon/registry/scan.h"

#include <dirent.h>
#include <errno.h>
#include <uthash.h>

#include "common/manifest/manifest.h"
#include "daemon/registry/pipeline.h"

#define SUFFIX ".json"

typedef struct File {
    UT_hash_handle by_name, by_package;
    char *name, *path;
    size_t rank; /* of its directory */
    dev_t device;
    ino_t inode;
    Manifest manifest;
} File;

typedef struct Scanner {
    bool system;
    uint64_t manifest_bytes;
    Accounts accounts;
    File *files, *claims;
    Scan scan;
} Scanner;

/* One entry of a directory, between being read and being parsed. */
typedef struct Reading {
    char *path;
    FileText text;
    int result;
    char *error;
} Reading;

/* In a large directory, reading takes as long as parsing, so the two go on side by side. */
typedef struct Listing {
    Scanner *scanner;
    const char *shown;
    size_t rank;
    CheckedDir directory;
    struct dirent **entries;
    Reading readings[PIPELINE_LEAD];
} Listing;

void problems_add(Problems *problems, const char *file, const char *message) {
    /* The array is full whenever its count is a power of two. */
    if ((problems->count & (problems->count - 1)) == 0)
        problems->items = xreallocarray(problems->items, 2 * problems->count, sizeof(Problem));
    problems->items[problems->count++] = (Problem){text_clip(file, SIZE_MAX), text_clip(message, SIZE_MAX)};
}

void problems_deinit(Problems *problems) {
    for (size_t i = 0; i < problems->count; i++) {
        free(problems->items[i].file);
        free(problems->items[i].message);
    }
    free(problems->items);
    *problems = (Problems){0};
}

static void read_entry(void *userdata, size_t index) {
    Listing *listing = userdata;
    const struct dirent *entry = listing->entries[index];
    Reading *reading = &listing->readings[index % PIPELINE_LEAD];

    *reading = (Reading){.path = path_join(listing->shown, entry->d_name)};
    reading->result = file_text_read_entry(&reading->text, &listing->directory, entry, reading->path,
                                           listing->scanner->manifest_bytes, &reading->error);
}

static void parse_manifest(Scanner *scanner, Reading *reading, File *file) {
    const FileText *text = &reading->text;
    Manifest *manifest = &file->manifest;

    file->device = text->status.st_dev;
    file->inode = text->status.st_ino;

    /* A link to /dev/null is how to hide a file on purpose. */
    bool masked = file_text_is_dev_null(text);
    if (scanner->system && text->folder.exposure && (reading->result >= 0 || masked))
        /* Not even parsed: another user's text gets no say, be it only to claim a package's name. */
        manifest->error = manifest_exposure(file->path, text);
    else if (reading->result >= 0)
        manifest_parse(manifest, file->path, text, scanner->system, &scanner->accounts);
    else if (!masked)
        manifest->error = TAKE(reading->error);
}

static void refuse_rival(File *file, const File *other) {
    Manifest *manifest = &file->manifest;

    manifest->package = package_unref(manifest->package);
    if (!manifest->error)
        manifest->error = xasprintf("%s: package: \"%s\" is also declared by %s; remove one of the two files",
                                    file->path, manifest->name, other->path);
}

static void claim_package(Scanner *scanner, File *file) {
    const char *name = file->manifest.name;
    File *first;

    HASH_FIND(by_package, scanner->claims, name, strlen(name), first);
    if (!first)
        HASH_ADD_KEYPTR(by_package, scanner->claims, name, strlen(name), file);
    else if (first->rank < file->rank || (first->device == file->device && first->inode == file->inode))
        manifest_deinit(&file->manifest);
    else {
        refuse_rival(first, file);
        refuse_rival(file, first);
    }
}

static void add_file(Scanner *scanner, const char *name, size_t rank, Reading *reading) {
    File *file;

    HASH_FIND(by_name, scanner->files, name, strlen(name), file);
    if (file)
        return;

    file = NEW(File);
    file->name = xstrdup(name);
    file->path = TAKE(reading->path);
    file->rank = rank;
    HASH_ADD_KEYPTR(by_name, scanner->files, file->name, strlen(name), file);

    parse_manifest(scanner, reading, file);
    if (file->manifest.name)
        claim_package(scanner, file);
}

static void take_entry(void *userdata, size_t index) {
    Listing *listing = userdata;
    Reading *reading = &listing->readings[index % PIPELINE_LEAD];

    add_file(listing->scanner, listing->entries[index]->d_name, listing->rank, reading);
    file_text_deinit(&reading->text);
    free(reading->path);
    free(reading->error);
    free(listing->entries[index]);
}

/* Names with a leading dot are editors' locks and the like. */
static int is_manifest(const struct dirent *entry) {
    const char *dot = strrchr(entry->d_name, '.');

    return entry->d_name[0] != '.' && dot && streq(dot, SUFFIX);
}

static int by_entry_name(const struct dirent **a, const struct dirent **b) {
    return strcmp((*a)->d_name, (*b)->d_name);
}

static void scan_directory(Scanner *scanner, const char *path, size_t rank) {
    _free_ Listing *listing = NEW(Listing);

    listing->scanner = scanner;
    listing->shown = path;
    listing->rank = rank;

    int count = checked_dir_open(&listing->directory, path);
    if (count >= 0 &&
        (count = scandirat(listing->directory.fd, ".", &listing->entries, is_manifest, by_entry_name)) < 0)
        count = -errno;
    if (count < 0 && count != -ENOENT) {
        _free_ char *message =
            xasprintf("%s: cannot read this package directory: %s", path, strerror(-count));
        problems_add(&scanner->scan.problems, path, message);
    }

    if (count > 0)
        pipeline_run((size_t)count, read_entry, take_entry, listing);
    free(listing->entries);
    checked_dir_deinit(&listing->directory);
}

static void collect(Scan *scan, File *file) {
    Manifest *manifest = &file->manifest;

    if (manifest->error)
        problems_add(&scan->problems, file->path, manifest->error);
    if (manifest->package) {
        scan->packages[scan->n_packages++] = TAKE(manifest->package);
        STRV_EACH(warning, manifest->warnings)
            problems_add(&scan->warnings, file->path, *warning);
    }
}

static int by_package_name(const void *a, const void *b) {
    return strcmp((*(Package *const *)a)->name, (*(Package *const *)b)->name);
}

Scan scan_directories(char *const *directories, bool system, uint64_t manifest_bytes) {
    Scanner scanner = {.system = system, .manifest_bytes = manifest_bytes};
    Scan *scan = &scanner.scan;
    File *file, *next;

    STRV_EACH(directory, directories)
        scan_directory(&scanner, *directory, (size_t)(directory - directories));
    accounts_deinit(&scanner.accounts);

    scan->packages = xcalloc(HASH_CNT(by_package, scanner.claims), sizeof(Package *));
    HASH_CLEAR(by_package, scanner.claims);
    HASH_ITER(by_name, scanner.files, file, next) {
        HASH_DELETE(by_name, scanner.files, file);
        collect(scan, file);
        manifest_deinit(&file->manifest);
        free(file->name);
        free(file->path);
        free(file);
    }
    qsort(scan->packages, scan->n_packages, sizeof(Package *), by_package_name);
    return *scan;
}
