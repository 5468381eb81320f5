#include <unistd.h>

#include "common/manifest/filter.h"
#include "common/manifest/manifest.h"
#include "daemon/registry/access.h"
#include "tests/unit/scratch.h"

#define STRANGER 4242
#define STRINGS(...) ((char *[]){__VA_ARGS__, NULL})
#define ONE_SERVICE "'services': [{'name': 'S'}]"

static Registry *registry;

static void write_package(const char *file, const char *name, const char *keys) {
    write_json(file, "{'package': '%s', 'user': 'root', 'library': '/a.so', %s}", name, keys);
}

static void load_as(bool system, size_t n_packages, size_t n_problems) {
    size_t count;

    registry_free(registry);
    registry = registry_load(STRINGS("etc", "missing", "usr/"), system, 4096);

    const Problem *problems = registry_problems(registry, &count);
    if (count != n_problems)
        fail_msg("%zu problems, not %zu: %s", count, n_problems, count ? problems[0].message : "");
    registry_packages(registry, &count);
    assert_int_equal(count, n_packages);
}

static void load(size_t n_packages, size_t n_problems) {
    load_as(true, n_packages, n_problems);
}

static const char *problem(size_t index) {
    size_t count;

    return registry_problems(registry, &count)[index].message;
}

static void earlier_directories_win_by_file_and_by_package(void **state) {
    write_package("etc/a.json", "a", ONE_SERVICE);
    write_package("usr/a.json", "other", ONE_SERVICE);
    write_package("etc/local.json", "b", ONE_SERVICE);
    write_package("usr/b.json", "b", ONE_SERVICE);
    write_package("usr/c.json", "c", ONE_SERVICE);
    write_package("usr/masked.json", "masked", ONE_SERVICE);
    assert_int_equal(symlink("/dev/null", "etc/masked.json"), 0);
    write_package("etc/.hidden.json", "hidden", ONE_SERVICE);
    write_package("etc/a.json.dpkg-old", "old", ONE_SERVICE);

    load(3, 0);
    assert_string_equal(registry_package(registry, "a")->file, "etc/a.json");
    assert_string_equal(registry_package(registry, "b")->file, "etc/local.json");
    assert_string_equal(registry_service(registry, "c/S")->package->file, "usr/c.json");
    assert_null(registry_service(registry, "c"));
    assert_null(registry_package(registry, "c/S"));
}

static void a_bad_file_still_hides(void **state) {
    write_json("etc/a.json", "{");
    write_package("usr/a.json", "a", ONE_SERVICE);
    write_package("etc/local.json", "b", "'sevrices': []");
    write_package("usr/b.json", "b", ONE_SERVICE);
    assert_int_equal(symlink("gone", "etc/c.json"), 0);
    write_package("usr/c.json", "c", ONE_SERVICE);

    load(0, 3);
    assert_contains(problem(1), "etc/c.json: leads through a symlink to a file that does not exist");
}

static void two_files_for_one_package_lose_it(void **state) {
    write_package("etc/a.json", "a", ONE_SERVICE);
    write_package("etc/copy.json", "a", ONE_SERVICE);
    write_package("usr/vendor.json", "a", ONE_SERVICE);
    write_package("etc/b.json", "b", ONE_SERVICE);
    assert_int_equal(symlink("b.json", "etc/same-file.json"), 0);

    load(1, 2);
    assert_contains(problem(0), "etc/a.json: package: \"a\" is also declared by etc/copy.json");
    assert_contains(problem(1), "etc/copy.json: package: \"a\" is also declared by etc/a.json");
}

static void odd_files_lose_only_themselves(void **state) {
    write_package("etc/good.json", "good", ONE_SERVICE);
    assert_int_equal(mkdir("etc/0.json", 0755), 0);
    assert_int_equal(mkfifo("etc/1.json", 0644), 0);
    assert_int_equal(symlink("/dev/zero", "etc/2.json"), 0);
    assert_int_equal(symlink("3.json", "etc/3.json"), 0);
    write_json("etc/4.json", "%4097s", "{}");
    write_package("etc/5\xff.json", "five", ONE_SERVICE);
    write_json("usr", "{}");

    load(1, 7);
    assert_contains(problem(0), "etc/0.json: is a directory");
    assert_contains(problem(1), "etc/1.json: is a FIFO");
    assert_contains(problem(2), "etc/2.json: is a device");
    assert_contains(problem(3), "etc/3.json: cannot be read: Too many levels");
    assert_contains(problem(4), "etc/4.json: has 4097 bytes, and the limit is 4096");
    assert_contains(problem(5), "etc/5?.json:1:1: the path of the file is not valid UTF-8");
    assert_contains(problem(6), "usr/: cannot read this package directory: Not a directory");
}

/* etc/a.json leads through hop/dir, a link to the folder real/deep, to real/deep/a.json. */
static void write_linked_package(void) {
    write_json("real/deep/a.json", "{'package': 'a', 'user': 'root', 'library': 'a.so', 'services': []}");
    assert_true(mkdir("etc", 0755) == 0 && mkdir("hop", 0755) == 0);
    assert_int_equal(symlink(scratch_path("real/deep"), "hop/dir"), 0);
    assert_int_equal(symlink("../hop/dir/../deep/a.json", "etc/a.json"), 0);
}

static void relative_paths_start_where_the_file_really_is(void **state) {
    write_linked_package();
    load(1, 0);
    assert_string_equal(registry_package(registry, "a")->library, scratch_path("real/deep/a.so"));
}

static const char *const on_the_way[] = {"", "etc", "hop", "real", "real/deep", "real/deep/a.json"};

static void whatever_others_may_write_is_refused(void **state) {
    write_linked_package();
    for (size_t i = 0; i < ELEMENTS(on_the_way); i++) {
        const char *path = scratch_path(on_the_way[i]);
        _free_ char *by_group = xasprintf("%s is writable by its group", path);
        _free_ char *by_all = xasprintf("%s is writable by everyone", path);

        assert_int_equal(chmod(path, 0775), 0);
        load(0, 1);
        assert_contains(problem(0), by_group);
        assert_int_equal(chmod(path, 0757), 0);
        load(0, 1);
        assert_contains(problem(0), by_all);
        load_as(false, 1, 0);
        assert_int_equal(chmod(path, 0755), 0);
        load(1, 0);
    }
}

static void whatever_others_own_is_refused(void **state) {
    need_root();
    write_linked_package();
    for (size_t i = 0; i < ELEMENTS(on_the_way); i++) {
        const char *path = scratch_path(on_the_way[i]);
        _free_ char *message = xasprintf("%s belongs to uid %d", path, STRANGER);

        assert_int_equal(chown(path, STRANGER, 0), 0);
        load(0, 1);
        assert_contains(problem(0), message);
        assert_int_equal(chown(path, 0, 0), 0);
    }

    /* The owner of a link can replace it only where they may write. */
    assert_int_equal(lchown("hop/dir", STRANGER, 0), 0);
    load(1, 0);
    assert_int_equal(chmod("hop", 01777), 0);
    load(0, 1);
    assert_contains(problem(0), "hop/dir belongs to uid");
}

static void a_sticky_directory_is_fine_until_the_package_relies_on_it(void **state) {
    write_linked_package();
    assert_true(chmod("etc", 01777) == 0 && chmod("hop", 01777) == 0 && chmod("real", 01777) == 0);
    write_package("etc/b.json", "b", ONE_SERVICE);
    write_json("etc/c.json",
               "{'package': 'c', 'user': 0, 'runtime': 'job', 'command': ['sh'], 'services': []}");
    write_json("etc/sh", "%s", "");
    load(3, 0);
    assert_string_equal(registry_package(registry, "c")->command[0], "sh");

    assert_int_equal(chmod("real/deep", 01777), 0);
    assert_int_equal(link("etc/b.json", "elsewhere"), 0);
    write_json("etc/c.json",
               "{'package': 'c', 'user': 0, 'runtime': 'python', 'module': 'c', 'services': []}");
    load(0, 3);
    assert_contains(problem(0), "library: a relative path is unsafe here");
    assert_contains(problem(1), "b.json is a hard link");
    assert_contains(problem(2), "module: importing is unsafe here");
}

static void an_exposed_file_cannot_claim_a_package(void **state) {
    write_package("etc/a.json", "a", ONE_SERVICE);
    write_package("etc/rival.json", "a", ONE_SERVICE);
    assert_int_equal(chmod("etc/rival.json", 0666), 0);
    load(1, 1);
}

static void a_permission_belongs_to_the_longer_package_name(void **state) {
    write_package("etc/a.json", "a", "'permissions': {'a.b.USE': {'users': [1]}, 'a.X': {}}, " ONE_SERVICE);
    write_package("usr/b.json", "a.b", "'permissions': {'a.b.USE': {'users': [2]}}, " ONE_SERVICE);

    load(1, 1);
    assert_contains(problem(0), "etc/a.json: permissions: \"a.b.USE\" belongs to the package a.b");
    assert_int_equal(registry_permission(registry, "a.b.USE")->holders.users[0], 2);
    assert_null(registry_permission(registry, "a.X"));
    assert_null(registry_service(registry, "a/S"));
}

static void many_files_all_load_and_outlive_the_registry(void **state) {
    for (int i = 0; i < 600; i++) {
        _free_ char *name = xasprintf("p%d", i);
        _free_ char *file = xasprintf("etc/%s.json", name);
        write_package(file, name, i % 100 == 1 ? "" : ONE_SERVICE);
    }
    load(594, 6);

    Package *package = package_ref(registry_service(registry, "p599/S")->package);
    registry = registry_free(registry);
    assert_string_equal(package->services[0].spec.component, "p599/S");
    assert_null(package_unref(package));
}

static void access_follows_the_first_rule_that_applies(void **state) {
    enum {
        YES = ACCESS_GRANTED,
        ASK = ACCESS_ASK_POLKIT,
        ISOLATED = ACCESS_ISOLATED,
        PRIVATE = ACCESS_NOT_EXPORTED,
        LACKS = ACCESS_LACKS_PERMISSION
    };
    size_t count;

    write_package(
        "etc/a.json", "a",
        "'services': [{'name': 'Private', 'permission': 'b.USE'}, {'name': 'Open', 'exported': true}, "
        "{'name': 'Guarded', 'exported': true, 'permission': 'b.USE'}, "
        "{'name': 'Asked', 'exported': true, 'permission': 'b.ASK'}, "
        "{'name': 'Undefined', 'exported': true, 'permission': 'c.USE'}]");
    write_package(
        "etc/b.json", "b",
        "'permissions': {'b.USE': {'users': [10, 'no-such'], 'groups': [20, 'no-such']}, "
        "'b.ASK': {'users': [10], 'polkit': 'b.ask'}}, 'uses_permissions': ['b.USE', 'c.USE'], " ONE_SERVICE);
    load(2, 0);
    assert_contains(registry_warnings(registry, &count)[0].message,
                    "etc/a.json: Undefined: no package defines the permission \"c.USE\"");
    assert_int_equal(count, 4);

    const Package *a = registry_package(registry, "a"), *b = registry_package(registry, "b");
    const struct {
        Caller caller;
        int expected[5];
    } cases[] = {
        {{.uid = 5, .administrator = true}, {YES, YES, YES, YES, YES}},
        {{.uid = 10, .isolated = true, .host = b}, {ISOLATED, ISOLATED, ISOLATED, ISOLATED, ISOLATED}},
        {{.uid = a->account.uid}, {YES, YES, YES, YES, YES}},
        {{.uid = 20, .groups = (gid_t[]){0, 10}, .n_groups = 2}, {PRIVATE, YES, LACKS, ASK, LACKS}},
        {{.uid = 10}, {PRIVATE, YES, YES, YES, LACKS}},
        {{.uid = 5, .groups = (gid_t[]){5, 20}, .n_groups = 2}, {PRIVATE, YES, YES, ASK, LACKS}},
        {{.uid = 5, .host = b}, {PRIVATE, YES, YES, ASK, LACKS}},
    };
    for (size_t i = 0; i < ELEMENTS(cases); i++)
        for (size_t j = 0; j < a->n_services; j++)
            if ((int)access_decide(registry, &a->services[j], &cases[i].caller) != cases[i].expected[j])
                fail_msg("caller %zu, service %s", i, a->services[j].name);
}

static void filters_match_as_on_android(void **state) {
    const Filter bare = {0}, play = {.actions = STRINGS("play", "queue"), .categories = STRINGS("a", "b")};
    const Filter web = {.schemes = STRINGS("https")}, any = {.types = STRINGS("*/*")};
    const Filter media = {.types = STRINGS("audio/*", "video/mp4")};
    const Filter both = {.schemes = STRINGS("https"), .types = STRINGS("audio/*")};
    const struct {
        const Filter *filter;
        IntentQuery query;
        bool matches;
    } cases[] = {
        {&bare, {0}, true},
        {&bare, {.action = "", .data = "", .type = ""}, true},
        {&bare, {.action = "play"}, false},
        {&play, {0}, true},
        {&play, {.action = "queue"}, true},
        {&play, {.action = "Play"}, false},
        {&play, {.action = "play", .categories = STRINGS("b")}, true},
        {&play, {.action = "play", .categories = STRINGS("a", "c")}, false},
        {&play, {.action = "play", .data = "file:///a"}, false},
        {&play, {.action = "play", .type = "audio/ogg"}, false},
        {&web, {.data = "https://a"}, true},
        {&web, {.data = "HTTPS://a"}, true},
        {&web, {.data = "http://a"}, false},
        {&web, {.data = "https"}, false},
        {&web, {0}, false},
        {&web, {.data = "https://a", .type = "text/html"}, false},
        {&media, {.type = "audio/ogg"}, true},
        {&media, {.type = "Video/MP4; codecs=avc1"}, true},
        {&media, {.type = "video/mp4x"}, false},
        {&media, {.type = "video/*"}, true},
        {&media, {.type = "*/*"}, true},
        {&media, {.type = "text/*"}, false},
        {&media, {.type = "audio"}, false},
        {&media, {.type = "audiox/ogg"}, false},
        {&media, {.type = "audio/ogg", .data = "file:///a"}, true},
        {&media, {.type = "audio/ogg", .data = "content://a"}, true},
        {&media, {.type = "audio/ogg", .data = "/music/a:b"}, true},
        {&media, {.type = "audio/ogg", .data = "https://a"}, false},
        {&any, {.type = "text/plain"}, true},
        {&any, {0}, false},
        {&both, {.type = "audio/ogg", .data = "https://a"}, true},
        {&both, {.type = "audio/ogg", .data = "file:///a"}, false},
        {&both, {.type = "audio/ogg"}, false},
        {&both, {.data = "https://a"}, false},
    };

    for (size_t i = 0; i < ELEMENTS(cases); i++)
        if (filter_matches(cases[i].filter, &cases[i].query) != cases[i].matches)
            fail_msg("case %zu", i);
}

static void matches_are_ranked(void **state) {
    static const char *const expected[] = {"b/High", "a/Z", "a/A", "b/Plain", "a/Low"};
    const IntentQuery query = {.action = "x"};
    size_t count;

    write_package(
        "etc/1.json", "b",
        "'services': [{'name': 'Plain', 'filters': [{'actions': ['x']}]}, {'name': 'High', 'filters': "
        "[{'actions': ['x']}, {'actions': ['x'], 'priority': 2147483647}]}]");
    write_package("etc/2.json", "a",
                  "'services': [{'name': 'Low', 'filters': [{'actions': ['x'], 'priority': -2147483648}, "
                  "{'actions': ['y'], 'priority': 9}]}, {'name': 'Z', 'filters': [{'actions': ['x']}]}, "
                  "{'name': 'A', 'enabled': false, 'filters': [{'actions': ['x']}]}, {'name': 'None'}]");
    load(2, 0);

    _free_ Match *all = registry_match(registry, NULL, &query, &count);
    assert_int_equal(count, ELEMENTS(expected));
    for (size_t i = 0; i < ELEMENTS(expected); i++)
        assert_string_equal(all[i].service->spec.component, expected[i]);
    assert_true(all[0].priority == INT32_MAX && all[4].priority == INT32_MIN);

    _free_ Match *own = registry_match(registry, registry_package(registry, "a"), &query, &count);
    assert_int_equal(count, 3);
    assert_string_equal(own[0].service->name, "Z");
}

static int forget_registry(void **state) {
    registry = registry_free(registry);
    return 0;
}

int main(void) {
    const struct CMUnitTest tests[] = {
        scratch_test(earlier_directories_win_by_file_and_by_package),
        scratch_test(a_bad_file_still_hides),
        scratch_test(two_files_for_one_package_lose_it),
        scratch_test(odd_files_lose_only_themselves),
        scratch_test(relative_paths_start_where_the_file_really_is),
        scratch_test(whatever_others_may_write_is_refused),
        scratch_test(whatever_others_own_is_refused),
        scratch_test(a_sticky_directory_is_fine_until_the_package_relies_on_it),
        scratch_test(an_exposed_file_cannot_claim_a_package),
        scratch_test(a_permission_belongs_to_the_longer_package_name),
        scratch_test(many_files_all_load_and_outlive_the_registry),
        scratch_test(access_follows_the_first_rule_that_applies),
        cmocka_unit_test(filters_match_as_on_android),
        scratch_test(matches_are_ranked),
    };

    return cmocka_run_group_tests(tests, NULL, forget_registry);
}
