/* Usage: check-json manifest|config FILE...    Prints "ok" or the reader's error for each, ended by a NUL. */

#include <stdio.h>

#include "common/manifest/config.h"
#include "common/manifest/manifest.h"

static char *check_manifest(const char *path) {
    _cleanup_(manifest_deinit) Manifest manifest;

    manifest_read(&manifest, path, false, MANIFEST_BYTES_DEFAULT);
    return TAKE(manifest.error);
}

static char *check_config(const char *path) {
    _cleanup_(config_deinit) Config config;
    char *error = NULL;

    config_load(&config, path, true, &error);
    return error;
}

int main(int argc, char **argv) {
    for (int i = 2; i < argc; i++) {
        _free_ char *error = streq(argv[1], "config") ? check_config(argv[i]) : check_manifest(argv[i]);
        printf("%s%c", error ?: "ok", '\0');
    }
    return 0;
}
