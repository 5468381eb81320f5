/* Any bytes give either a whole package with safe names, or an error that D-Bus can carry. */

#include <assert.h>

#include "common/manifest/filter.h"
#include "common/manifest/manifest.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static void check_text(const char *text) {
    _free_ char *valid = text_clip(text, SIZE_MAX);

    assert(streq(text, valid));
}

static void check_service(const ServiceInfo *service) {
    const char *package = service->package->name, *process = service->spec.process;
    size_t length = strlen(package);

    assert(service_name_is_valid(service->name));
    assert(strncmp(process, package, length) == 0);
    assert(!process[length] || (process[length] == ':' && service_name_is_valid(process + length + 1)));
    assert(service->spec.restart_delay <= service->spec.restart_max_delay);
    check_text(service->label);

    /* A filter matches an intent made of its own words. */
    for (size_t i = 0; i < service->n_filters; i++) {
        const Filter *filter = &service->filters[i];
        _free_ char *data = filter->schemes ? xasprintf("%s:x", filter->schemes[0]) : NULL;
        IntentQuery query = {
            .action = filter->actions ? filter->actions[0] : NULL,
            .data = data,
            .type = filter->types ? filter->types[0] : NULL,
            .categories = filter->categories,
        };

        assert(filter_matches(filter, &query));
    }
}

static void check_package(const Package *package) {
    assert(package_name_is_valid(package->name));
    assert(!!package->library + !!package->module + !!package->command + !!package->unit == 1);
    assert(!package->library || package->library[0] == '/');
    assert(package->account.name && package->account.home);
    for (size_t i = 0; i < package->n_services; i++)
        check_service(&package->services[i]);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    _cleanup_(accounts_deinit) Accounts accounts = {0};
    _cleanup_(manifest_deinit) Manifest manifest;
    FileText text = {
        .bytes = (char *)data, .size = size, .folder = {.path = "/nonexistent", .shared = size % 7 == 0}};

    manifest_parse(&manifest, "f.json", &text, size % 3 == 0, &accounts);
    assert(!manifest.package != !manifest.error);
    if (manifest.package)
        check_package(manifest.package);
    else {
        assert(strncmp(manifest.error, "f.json:", strlen("f.json:")) == 0);
        check_text(manifest.error);
    }
    STRV_EACH(warning, manifest.warnings)
        check_text(*warning);
    return 0;
}
