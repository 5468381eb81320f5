#include "client/activityctl/debug-manifest.h"

#include <unistd.h>

#include "build-config.h"
#include "client/activityctl/child.h"
#include "client/activityctl/verbs.h"
#include "common/manifest/manifest.h"
#include "common/manifest/values.h"

static void add(json_object *array, const char *word) {
    json_object_array_add(array, json_object_new_string(word));
}

static json_object *host_command(const Package *package, const char *original) {
    json_object *command = json_object_new_array();

    if (options.valgrind) {
        add(command, find_program("valgrind"));
        add(command, "--quiet");
        add(command, "--vgdb=no");
        add(command, "--leak-check=full");
        add(command, "--show-leak-kinds=definite");
        if (package->command)
            add(command, "--trace-children=yes");
    }
    add(command, installed(BIN_TO_PKGLIBDIR "/debug-host"));
    add(command, original);
    if (options.gdb)
        add(command, format("%d", getpid()));
    return command;
}

static json_object *read_json(const char *path) {
    _cleanup_(document_deinit) Document document = {0};
    _cleanup_(file_text_deinit) FileText text;

    if (file_text_read(&text, path, MANIFEST_BYTES_DEFAULT, &document.error) >= 0)
        document_parse(&document, path, text.bytes, text.size);
    if (document.error)
        die(EXIT_FAILURE, "%s", document.error);
    return TAKE(document.root);
}

void debug_manifest_write(const Package *package, const char *original, const char *path) {
    static const char *const kept[] = {"package",          "environment",       "state_directory",
                                       "cache_directory",  "runtime_directory", "permissions",
                                       "uses_permissions", "services"};
    _json_ json_object *real = read_json(original), *manifest = json_object_new_object();

    for (size_t i = 0; i < ELEMENTS(kept); i++)
        if (member(real, kept[i]))
            json_object_object_add(manifest, kept[i], json_object_get(member(real, kept[i])));
    if (package->environment_file)
        set_text(manifest, "environment_file", package->environment_file);
    set_text(manifest, "runtime", "exec");
    json_object_object_add(manifest, "command", host_command(package, original));

    EACH(service, member(manifest, "services")) {
        json_object_object_del(service, "isolated");
        if (package->runtime == RUNTIME_JOB && !member(service, "work"))
            json_object_object_add(service, "work", json_object_new_object());
        if (options.no_deadlines)
            set_text(service, "timeout_ms", "infinity");
        if (options.no_deadlines)
            json_object_object_add(service, "foreground_timeout_ms",
                                   json_object_new_uint64(MAX_MILLISECONDS));
    }
    if (json_object_to_file(path, manifest) < 0)
        die(EXIT_FAILURE, "Cannot write %s.", path);
}
