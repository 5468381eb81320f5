#pragma once

/* Reading one manifest. Nothing here logs. Messages begin with the file's name and are valid UTF-8. */

#include "common/manifest/accounts.h"
#include "common/manifest/trusted-file.h"

#define MANIFEST_BYTES_DEFAULT (UINT64_C(4) << 20)
#define FOREGROUND_PERMISSION "FOREGROUND_SERVICE"

/* Either package or error is set. */
typedef struct Manifest {
    Package *package;
    char *error;
    char *name;      /* of the package, if the file got as far as a valid one */
    char **warnings; /* what is ignored, though the package loads */
    char *exposure;  /* why the system bus refuses the file where it lies, in the form of an error; or NULL */
} Manifest;

/*
 * Reads the file at path as a daemon on the system bus or a session bus would, and returns whether it is
 * good. Exposure is reported but is no error here, so a file can be checked before it is installed.
 */
bool manifest_read(Manifest *manifest, const char *path, bool system, uint64_t max_bytes);

/* The same for a file that is already read. */
bool manifest_parse(Manifest *manifest, const char *path, const FileText *text, bool system,
                    Accounts *accounts);

/* Manifest's field of that name, without parsing anything. */
char *manifest_exposure(const char *path, const FileText *text);

void manifest_deinit(Manifest *manifest);

/*
 * What would make a launch fail: a library, command or writable path that is not there. Returns a strv of
 * messages, NULL if all is well. A Python module may be anywhere on the interpreter's path, and is not
 * sought.
 */
char **package_check_files(const Package *package);

/* Whether text is words of letters, digits, '_' and '-', joined by dots, and short enough. */
bool package_name_is_valid(const char *text);
bool service_name_is_valid(const char *text);

/* Whether text names a systemd service that can be started, and so no template. */
bool unit_name_is_valid(const char *text);

const char *runtime_name(Runtime runtime);
