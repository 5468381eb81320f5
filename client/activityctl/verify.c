/* verify: reads manifests as the daemon would. */

#include <unistd.h>

#include "client/activityctl/verbs.h"
#include "common/manifest/manifest.h"

static void add(json_object *list, const char *text) {
    if (text)
        json_object_array_add(list, json_object_new_string(text));
}

/* It may still be anywhere on the interpreter's path. */
static const char *module_warning(const Package *package) {
    if (!package->module)
        return NULL;

    const char *top =
        format("%s/%.*s", package->directory, (int)strcspn(package->module, "."), package->module);
    if (access(top, F_OK) == 0 || access(format("%s.py", top), F_OK) == 0)
        return NULL;
    return format("%s: the module %s is not beside the manifest, so it must be installed", package->file,
                  package->module);
}

static json_object *check(const char *path) {
    _cleanup_(manifest_deinit) Manifest manifest = {};
    json_object *result = json_object_new_object(), *errors = json_object_new_array();
    json_object *warnings = json_object_new_array(), *services = json_object_new_array();

    if (manifest_read(&manifest, path, !options.user, MANIFEST_BYTES_DEFAULT)) {
        char **missing = package_check_files(manifest.package);

        STRV_EACH(message, missing)
            add(errors, *message);
        strv_free(missing);
        add(warnings, module_warning(manifest.package));
        for (size_t i = 0; i < manifest.package->n_services; i++)
            add(services, manifest.package->services[i].spec.component);
    }
    add(errors, manifest.error);
    STRV_EACH(message, manifest.warnings)
        add(warnings, *message);
    if (manifest.exposure)
        add(warnings, format("%s (in this place, by the system's daemon)", manifest.exposure));

    set_text(result, "file", path);
    json_object_object_add(result, "ok", json_object_new_boolean(length_of(errors) == 0));
    json_object_object_add(result, "services", services);
    json_object_object_add(result, "errors", errors);
    json_object_object_add(result, "warnings", warnings);
    return result;
}

int verb_verify(void) {
    int status = EXIT_SUCCESS;

    STRV_EACH(path, options.words.items) {
        _json_ json_object *result = check(manifest_path(*path));

        if (!field_is_set(result, "ok"))
            status = EXIT_FAILURE;
        if (options.json) {
            print_json(result);
            continue;
        }
        EACH(error, member(result, "errors"))
            print_notice("%s", json_object_get_string(error));
        EACH(warning, member(result, "warnings"))
            print_notice("Warning: %s", json_object_get_string(warning));
        if (field_is_set(result, "ok"))
            printf("%s is good, with %s.\n", shown(result, "file"),
                   counted(length_of(member(result, "services")), "service"));
    }
    return status;
}

const char *manifest_path(const char *path) {
    _free_ char *real = realpath(path, NULL);
    const char *inside =
        real ? format("%s%s%s.json", path, path[strlen(path) - 1] == '/' ? "" : "/", basename(real)) : NULL;

    return inside && access(inside, F_OK) == 0 ? inside : path;
}
