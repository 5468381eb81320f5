#include "client/activityctl/names.h"

#include <strings.h>
#include <unistd.h>

#include "client/activityctl/options.h"
#include "client/activityctl/remote.h"
#include "common/base/nearest.h"

#define CANDIDATES_SHOWN 10

/* From worst to best. Only the best matches count. */
typedef enum Fit {
    FIT_NONE,
    FIT_OTHER_CASE,
    FIT_SHORT,
    FIT_WHOLE,
} Fit;

const char *package_of(const char *component) {
    return format("%.*s", (int)strcspn(component, "/"), component);
}

const char *without_instance(const char *component) {
    return format("%.*s", (int)strcspn(component, ":"), component);
}

const char *service_key(json_object *service) {
    const char *component = field_text(service, "component");

    return format("%s", member(service, "owner") ? joined(component, "@", field_text(service, "owner"))
                                                 : component);
}

static Fit fit_end(const char *name, const char *whole) {
    size_t length = strlen(name), all = strlen(whole);
    const char *end = whole + (length < all ? all - length : 0);

    if (length == 0 || strcasecmp(name, end) != 0 || (end > whole && end[-1] != '.' && end[-1] != '/'))
        return FIT_NONE;
    return !streq(name, end) ? FIT_OTHER_CASE : end == whole ? FIT_WHOLE : FIT_SHORT;
}

static Fit better(Fit a, Fit b) {
    return a > b ? a : b;
}

bool name_matches(const char *name, const char *component) {
    return fit_end(name, component) || fit_end(name, package_of(component));
}

/* Only the daemon knows who the caller is on another machine, or in a user namespace. */
static bool is_own(json_object *instance) {
    _json_ json_object *own = remote_describe(field_text(instance, "component"));

    return own && field_number(own, "owner") == field_number(instance, "owner");
}

/* An instance is meant only if it is named, and is the caller's unless "@UID" says otherwise. */
static Fit fit_service(const char *name, json_object *service) {
    if (member(service, "owner") && !strchr(name, ':'))
        return FIT_NONE;

    bool has_uid = strchr(name, '@');
    const char *whole = has_uid ? service_key(service) : field_text(service, "component");
    Fit fit =
        better(fit_end(name, whole), fit_end(name, joined(package_of(whole), "", strchrnul(whole, ':'))));

    return fit && member(service, "owner") && !has_uid && !is_own(service) ? FIT_NONE : fit;
}

bool service_matches(const char *name, json_object *service) {
    return name_matches(name, without_instance(field_text(service, "component"))) ||
           fit_service(name, service);
}

bool any_service_matches(const char *name) {
    _json_ json_object *services = remote_list("ListServices", NULL);

    EACH(service, services)
        if (service_matches(name, service))
            return true;
    return false;
}

void die_ambiguous(const char *name, const Strings *matches) {
    const char *list = "";

    for (size_t i = 0; i < matches->count && i < CANDIDATES_SHOWN; i++)
        list = joined(list, "\n", matches->items[i]);
    if (matches->count > CANDIDATES_SHOWN)
        list = format("%s\nand %zu more", list, matches->count - CANDIDATES_SHOWN);
    die(EXIT_NOT_FOUND, "\"%s\" could be any of:\n%s", name, list);
}

static _Noreturn void unknown(const char *noun, const char *name, json_object *services) {
    Strings spellings = {}, meanings = {};

    EACH(service, services) {
        const char *component = field_text(service, "component"), *package = package_of(component);
        const char *wholes[] = {package, streq(noun, "package") ? package : component};

        for (size_t i = 0; i < ELEMENTS(wholes); i++)
            for (const char *end = wholes[i]; end; end = strpbrk(end, "./") ? strpbrk(end, "./") + 1 : NULL) {
                xstrings_add(&spellings, end);
                xstrings_add(&meanings, wholes[i]);
            }
    }

    const char *nearest = nearest_word(name, strings_view(&spellings)), *hint = "";
    for (size_t i = 0; nearest && i < spellings.count; i++)
        if (spellings.items[i] == nearest)
            hint = format(" Did you mean %s?", meanings.items[i]);
    print_notice("There is no %s \"%s\".%s", noun, name, hint);
    remote_report_problems(remote_list("ListManifestProblems", NULL), false);
    leave(EXIT_NOT_FOUND);
}

static void add_match(Strings *matches, Fit *best, Fit fit, const char *meaning) {
    if (fit > *best) {
        strings_clear(matches);
        *best = fit;
    }
    if (fit && fit == *best && (matches->count == 0 || !streq(matches->items[matches->count - 1], meaning)))
        xstrings_add(matches, meaning);
}

/* Returns whether any of them needs a permission. */
static bool find_services(const char *name, Strings *ret) {
    _json_ json_object *exact = strchr(name, '/') ? remote_describe(name) : NULL;
    Fit best = FIT_NONE;

    if (exact) {
        xstrings_add(ret, service_key(exact));
        return member(exact, "permission") != NULL;
    }

    _json_ json_object *services = remote_list("ListServices", NULL);
    EACH(service, services)
        add_match(ret, &best, fit_service(name, service), service_key(service));
    if (ret->count == 0)
        unknown("service", name, services);
    for (size_t i = 1; i < ret->count; i++)
        if (!streq(package_of(ret->items[i]), package_of(ret->items[0])))
            die_ambiguous(name, ret);

    EACH(service, services)
        if (member(service, "permission") && strv_contains(ret->items, service_key(service)))
            return true;
    return false;
}

void resolve_services(const char *name, Strings *ret) {
    find_services(name, ret);
}

const char *resolve_service(const char *name) {
    _cleanup_(strings_clear) Strings matches = {};

    resolve_services(name, &matches);
    if (matches.count > 1)
        die_ambiguous(name, &matches);
    return lend(xstrdup(matches.items[0]));
}

const char *resolve_package(const char *name) {
    _json_ json_object *services = remote_list("ListServices", NULL);
    _cleanup_(strings_clear) Strings matches = {};
    Fit best = FIT_NONE;

    sort_by(services, "component");
    EACH(service, services) {
        const char *package = package_of(field_text(service, "component"));
        add_match(&matches, &best, fit_end(name, package), package);
    }
    if (matches.count == 0)
        unknown("package", name, services);
    if (matches.count > 1)
        die_ambiguous(name, &matches);
    return lend(xstrdup(matches.items[0]));
}

const char *resolve_scope(const char *name, const char **component) {
    _cleanup_(strings_clear) Strings matches = {};

    resolve_services(name, &matches);
    const char *package = package_of(matches.items[0]);
    bool whole = matches.count > 1 ||
                 fit_end(name, package) >= better(fit_end(name, matches.items[0]), FIT_OTHER_CASE);
    *component = whole ? NULL : format("%.*s", (int)strcspn(matches.items[0], "@"), matches.items[0]);
    return package;
}

/* An instance need not live yet to be bound, so its name goes into the option. Returns what is left. */
static const char *take_instance(const char *name) {
    const char *colon = strchr(name, ':');

    if (!colon)
        return name;

    const char *at = strchrnul(colon, '@');
    if (!(options.verb->takes & TAKES_BINDING))
        die(EXIT_USAGE, "\"%s\" is an instance, which can only be bound.", name);
    if (*at && !streq(at, format("@%u", geteuid())))
        die(EXIT_USAGE, "\"%s\" is another user's instance, which only they can bind.", name);
    if (options.instance)
        die(EXIT_USAGE, "The instance is named twice: in \"%s\" and by --instance.", name);
    options.instance = format("%.*s", (int)(at - colon - 1), colon + 1);
    return without_instance(name);
}

const char *resolve_target(const char *name) {
    _cleanup_(strings_clear) Strings matches = {};
    json_object *intent = options.intent;

    if (find_services(take_instance(name), &matches) && !options.no_ask_password)
        remote_expect_polkit();
    if (matches.count == 1)
        return lend(xstrdup(matches.items[0]));
    if (!member(intent, "action") && !member(intent, "data") && !member(intent, "type") &&
        !member(intent, "categories"))
        die_ambiguous(name, &matches);
    return package_of(matches.items[0]);
}
