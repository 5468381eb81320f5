#include <linux/capability.h>
#include <pwd.h>
#include <unistd.h>

#include "common/manifest/manifest.h"
#include "tests/unit/scratch.h"

#define HEAD "'package': 'org.a', 'user': 'root', "
#define NATIVE HEAD "'library': 'a.so', "
#define RUNS(runtime) HEAD "'runtime': '" runtime "', 'command': ['true'], "
#define NO_SERVICES "'services': []"
#define SERVICE(keys) NATIVE "'services': [{'name': 'S', " keys "}]"
#define FILTER(keys) SERVICE("'filters': [{" keys "}]")

static Manifest manifest;

static const Package *try_keys(const char *keys, bool system) {
    manifest_deinit(&manifest);
    write_json("m.json", "{%s}", keys);
    manifest_read(&manifest, "m.json", system, MANIFEST_BYTES_DEFAULT);
    return manifest.package;
}

static const Package *load(const char *keys) {
    if (!try_keys(keys, true))
        fail_msg("%s", manifest.error);
    return manifest.package;
}

static void defaults(void **state) {
    const Package *package = load(SERVICE(""));
    const ServiceInfo *service = &package->services[0];

    assert_int_equal(package->runtime, RUNTIME_NATIVE);
    assert_string_equal(package->library, scratch_path("a.so"));
    assert_string_equal(package->directory, scratch_path(""));
    assert_true(package->confinement.no_new_privileges);
    assert_int_equal(package->confinement.capabilities, 0);
    assert_ptr_equal(service->package, package);
    assert_string_equal(service->label, "S");
    assert_string_equal(service->spec.component, "org.a/S");
    assert_string_equal(service->spec.process, "org.a");
    assert_true(service->enabled);
    assert_false(service->exported || service->autostart || service->spec.isolated);
    assert_false(service->spec.may_foreground || service->icon || service->permission);
    assert_int_equal(service->spec.linger, 0);
    assert_int_equal(service->spec.timeout, 20000000);
    assert_int_equal(service->spec.start_timeout, 20000000);
    assert_int_equal(service->spec.foreground_timeout, 10000000);
    assert_int_equal(service->spec.restart_delay, 100000);
    assert_int_equal(service->spec.restart_max_delay, 60000000);
    assert_int_equal(service->spec.restart_reset, 60000000);
    assert_int_equal(service->spec.restart_limit, 0);
    assert_null(manifest.warnings);
}

static void service_keys(void **state) {
    const Package *package = load(
        NATIVE
        "'uses_permissions': ['FOREGROUND_SERVICE'], 'services': [{'name': 'S', 'label': 'Müsic', "
        "'icon': 'note', 'enabled': false, 'exported': true, 'permission': 'org.b.USE', 'process': ':x', "
        "'autostart': true, 'linger_ms': 1, 'timeout_ms': 2, 'foreground_timeout_ms': 3, "
        "'restart': {'delay_ms': 4, 'max_delay_ms': 5, 'reset_ms': 6, 'limit': 7}}, "
        "{'name': 'T', 'process': 'org.a:x', 'timeout_ms': 'infinity', 'restart': {'delay_ms': 90000}}, "
        "{'name': 'U', 'isolated': true}, {'name': 'V', 'restart': {'max_delay_ms': 10}}]");
    const ServiceInfo *s = package->services;

    assert_string_equal(s->label, "Müsic");
    assert_string_equal(s->icon, "note");
    assert_string_equal(s->permission, "org.b.USE");
    assert_string_equal(s->spec.process, "org.a:x");
    assert_true(!s->enabled && s->exported && s->autostart && s->spec.may_foreground);
    assert_int_equal(s->spec.linger, 1000);
    assert_int_equal(s->spec.timeout, 2000);
    assert_int_equal(s->spec.foreground_timeout, 3000);
    assert_int_equal(s->spec.restart_delay, 4000);
    assert_int_equal(s->spec.restart_max_delay, 5000);
    assert_int_equal(s->spec.restart_reset, 6000);
    assert_int_equal(s->spec.restart_limit, 7);
    assert_string_equal(s[1].spec.process, "org.a:x");
    assert_int_equal(s[1].spec.timeout, USEC_NEVER);
    assert_int_equal(s[1].spec.restart_max_delay, 90000000);
    assert_true(s[2].spec.isolated);
    assert_int_equal(s[3].spec.restart_delay, 10000);
}

static void a_job_has_no_deadline_unless_it_asks(void **state) {
    const ServiceInfo *s =
        load(RUNS("job") "'services': [{'name': 'A'}, {'name': 'B', 'timeout_ms': 5}]")->services;

    assert_int_equal(s[0].spec.start_timeout, USEC_NEVER);
    assert_int_equal(s[0].spec.timeout, 20000000);
    assert_int_equal(s[1].spec.start_timeout, 5000);
}

static void a_program_is_ready_when_it_has_its_bus_name(void **state) {
    const Package *package = load(RUNS("program") NO_SERVICES);
    assert_string_equal(package->ready, "exec");
    assert_int_equal(package->stop_timeout, 5000000);
    assert_null(package->object_path);

    package = load(RUNS("program") "'bus_name': 'org.x-y.Z', 'stop_timeout_ms': 9, " NO_SERVICES);
    assert_string_equal(package->ready, "bus_name");
    assert_string_equal(package->object_path, "/org/x_y/Z");
    assert_int_equal(package->stop_timeout, 9000);

    package = load(RUNS("program") "'bus_name': 'a.b', 'object_path': '/', 'ready': 'notify', " NO_SERVICES);
    assert_string_equal(package->ready, "notify");
    assert_string_equal(package->object_path, "/");
}

static void a_bare_name_is_a_file_beside_the_manifest_if_there_is_one(void **state) {
    write_json("here", "%s", "");

    const Package *package = load(HEAD "'runtime': 'exec', 'command': ['here', 'here', '', 'a\\nb'], "
                                       "'environment': {'A': 'x=y', 'b_2': ''}, " NO_SERVICES);
    assert_string_equal(package->command[0], scratch_path("here"));
    assert_string_equal(package->command[1], "here");
    assert_string_equal(package->command[2], "");
    assert_string_equal(package->command[3], "a\nb");
    assert_null(package->command[4]);
    assert_string_equal(package->environment[0], "A=x=y");
    assert_string_equal(package->environment[1], "b_2=");
    assert_null(package->environment[2]);
    assert_string_equal(load(RUNS("exec") NO_SERVICES)->command[0], "true");

    package = load(NATIVE "'preload': ['here', 'libm.so.6', './lib/b.so', '/c.so'], " NO_SERVICES);
    assert_string_equal(package->preload[0], scratch_path("here"));
    assert_string_equal(package->preload[1], "libm.so.6");
    assert_string_equal(package->preload[2], scratch_path("lib/b.so"));
    assert_string_equal(package->preload[3], "/c.so");
}

static void confinement_keys(void **state) {
    const Confinement *c =
        &load(NATIVE "'capabilities': ['CAP_CHOWN', 'CAP_NET_BIND_SERVICE', 'CAP_SYS_ADMIN', "
                     "'CAP_CHECKPOINT_RESTORE'],"
                     "'no_new_privileges': false, 'memory_max': '64M', 'tasks_max': 8, 'private_tmp': true, "
                     "'read_only_system': true, 'writable_paths': ['data'], 'private_network': true, "
                     "'fresh_exec': true, 'rlimits': {'nofile': 1024, 'core': [0, 'infinity']}, " NO_SERVICES)
             ->confinement;

    assert_int_equal(c->capabilities, 1 << CAP_CHOWN | 1 << CAP_NET_BIND_SERVICE | 1 << CAP_SYS_ADMIN |
                                          UINT64_C(1) << CAP_CHECKPOINT_RESTORE);
    assert_false(c->no_new_privileges);
    assert_true(c->private_tmp && c->read_only_system && c->private_network && c->fresh_exec);
    assert_int_equal(c->memory_max, 64 << 20);
    assert_int_equal(c->tasks_max, 8);
    assert_string_equal(c->writable_paths[0], scratch_path("data"));
    assert_int_equal(c->n_rlimits, 2);
    assert_int_equal(c->rlimits[0].resource, RLIMIT_NOFILE);
    assert_true(c->rlimits[0].value.rlim_cur == 1024 && c->rlimits[0].value.rlim_max == 1024);
    assert_int_equal(c->rlimits[1].resource, RLIMIT_CORE);
    assert_true(c->rlimits[1].value.rlim_cur == 0 && c->rlimits[1].value.rlim_max == RLIM_INFINITY);
}

static void the_user_counts_only_on_the_system_bus(void **state) {
    const char *keys = "'package': 'a', 'user': 'nobody', 'library': 'a.so', 'services': [{'name': 'S'}]";
    const Package *package = load(keys);
    const struct passwd *nobody = getpwnam("nobody");

    assert_int_equal(package->account.uid, nobody->pw_uid);
    assert_int_equal(package->services[0].spec.uid, nobody->pw_uid);
    assert_int_equal(package->account.groups[0], nobody->pw_gid);
    assert_string_equal(package->account.home, nobody->pw_dir);
    assert_string_equal(load("'package': 'a', 'user': 0, 'library': 'a', " NO_SERVICES)->account.name,
                        "root");

    assert_int_equal(try_keys(keys, false)->account.uid, geteuid());
    assert_non_null(try_keys("'package': 'a', 'library': 'a.so', " NO_SERVICES, false));
    assert_non_null(try_keys("'package': 'a', 'user': 'no-such', 'library': 'a.so', " NO_SERVICES, false));
}

static void unknown_grantees_are_left_out_with_a_warning(void **state) {
    const Package *package =
        load(NATIVE "'permissions': {'org.a.USE': {'users': ['no-such', 7, '4294967296'], "
                    "'groups': ['no-such', 'root'], 'polkit': 'org.a.use'}}, "
                    "'notification_audience': {'groups': ['9']}, " NO_SERVICES);
    const Audience *holders = &package->permissions[0].holders;

    assert_true(holders->n_users == 1 && holders->users[0] == 7);
    assert_true(holders->n_groups == 1 && holders->groups[0] == 0);
    assert_string_equal(package->permissions[0].polkit, "org.a.use");
    assert_int_equal(package->notification_audience.groups[0], 9);
    assert_contains(manifest.warnings[0], "m.json: org.a.USE: there is no user \"no-such\"");
    assert_contains(manifest.warnings[2], "no group \"no-such\"");
}

static void mistakes_are_named(void **state) {
    static const char *const cases[][2] = {
        {"", "m.json:1:1: package: this key is required"},
        {"'pakage': 'a'", "m.json:1:2: pakage: unknown key; did you mean \"package\"?"},
        {"'package': 7", "package: expected a string, found 7"},
        {"'package': '../a'", "\"../a\" is not a valid name"},
        {"'package': 'a:b'", "not a valid name"},
        {"'package': 'a.'", "not a valid name"},
        {"'package': '-a'", "not a valid name"},
        {"'package': 'a\\n'", "must not hold a control character"},
        {"'package': 'a', 'library': 'a'", "user: this key is required on the system bus"},
        {"'package': 'a', 'library': 'a', 'user': 'no-such'", "there is no user \"no-such\""},
        {"'package': 'a', 'library': 'a', 'user': '4294967296'", "there is no user"},
        {"'package': 'a', 'library': 'a', 'user': -1", "user: expected a whole number"},
        {NATIVE, "services: this key is required"},
        {HEAD, "library: this key is required for the runtime \"native\""},
        {HEAD "'runtime': 'pyhton'", "unknown runtime \"pyhton\"; did you mean \"python\"?"},
        {HEAD "'runtime': 'jvm'", "expected one of: native, python, exec, program, job"},
        {HEAD "'command': ['a']", "command: this key is for the runtime \"exec\", \"program\" or \"job\""},
        {HEAD "'library': '~/a.so'", "\"~\" is not expanded"},
        {HEAD "'runtime': 'python', 'module': 'a.py'", "not a module's name"},
        {HEAD "'runtime': 'python', 'module': 'a', 'preload': ['b/c']",
         "preload[0]: \"b/c\" is not a module's"},
        {HEAD "'runtime': 'job', 'command': 'a b'", "no shell splits it"},
        {HEAD "'runtime': 'job', 'command': []", "command: must name a program"},
        {HEAD "'runtime': 'job', 'command': ['']", "command[0]: must not be empty"},
        {HEAD "'runtime': 'job', 'command': ['a', 1, 'b']", "command[1]: expected a string, found 1"},
        {RUNS("job") "'ready': 'exec'", "ready: this key is for the runtime \"program\""},
        {RUNS("exec") "'preload': ['a']", "preload: this key is for the runtime \"native\" or \"python\""},
        {RUNS("program") "'ready': 'bus_name'", "needs the key \"bus_name\""},
        {RUNS("program") "'bus_name': ':1.5'", "expected a well-known bus name"},
        {RUNS("program") "'object_path': '/a'", "needs \"bus_name\""},
        {RUNS("program") "'bus_name': 'a.b', 'object_path': 'a'", "expected an object path"},
        {RUNS("job") "'services': [{'name': 'S', 'isolated': true}]", "which a \"job\" cannot serve"},
        {NATIVE "'preload_at_boot': true", "nothing in \"preload\""},
        {NATIVE "'environment': {'A=B': 'c'}", "environment.A=B: a variable's name"},
        {NATIVE "'environment': {'ACTIVITYD_HOST_TOKEN': 'c'}", "the daemon sets this variable"},
        {NATIVE "'capabilities': ['net_raw']", "did you mean \"CAP_NET_RAW\"?"},
        {NATIVE "'rlimits': {'RLIMIT_NOFILE': 1}", "did you mean \"nofile\"?"},
        {NATIVE "'rlimits': {'nofile': [2, 1]}", "the soft limit is above the hard one"},
        {NATIVE "'rlimits': {'nofile': [1]}", "expected two items"},
        {NATIVE "'memory_max': 64", "memory_max: expected a number of bytes"},
        {NATIVE "'writable_paths': ['/a']", "\"read_only_system\", which is not set"},
        {NATIVE "'permissions': {'org.ab.USE': {}}", "only under its own name, such as \"org.a.USE\""},
        {NATIVE "'permissions': {'FOREGROUND_SERVICE': {}}", "only under its own name"},
        {NATIVE "'permissions': {'org.a.USE': {'group': []}}", "did you mean \"groups\"?"},
        {NATIVE "'uses_permissions': ['FORGROUND_SERVICE']", "did you mean \"FOREGROUND_SERVICE\"?"},
        {NATIVE "'services': {}", "services: expected an array, found an object"},
        {NATIVE "'services': [null]", "services[0]: expected an object, found null"},
        {NATIVE "'services': [{}]", "services[0].name: this key is required"},
        {NATIVE "'services': [{'name': 'a/b'}]", "not a valid name"},
        {NATIVE "'services': [{'name': 'S'}, {'name': 'T'}, {'name': 'S'}]",
         "services[2].name: an earlier service is already called \"S\""},
        {NATIVE
         "'services': [{'name': 'S', 'process': ':x', 'isolated': true}, {'name': 'T', 'process': ':x'}]",
         "services[0].process: an isolated service cannot share a process"},
        {SERVICE("'isolated': true, 'autostart': true"), "autostart: an isolated service is only bound"},
        {SERVICE("'process': 'org.a.b'"), "could be another package's process"},
        {SERVICE("'process': 'org.b:x'"), "could be another package's process"},
        {SERVICE("'process': ':'"), "not a valid name"},
        {SERVICE("'process': ':../x'"), "not a valid name"},
        {SERVICE("'exported': 'true'"), "exported: expected true or false, found the string \"true\""},
        {SERVICE("'exported': false, 'exported': true"), "services[0].exported: duplicate key"},
        {SERVICE("'permission': null"), "permission: expected a string, found null"},
        {SERVICE("'permission': ''"), "permission: must not be empty"},
        {SERVICE("'label': '\\u009b2J'"), "must not hold a control character"},
        {SERVICE("'label': '\\uffff'"), "noncharacter"},
        {SERVICE("'linger': 5"), "did you mean \"linger_ms\"?"},
        {SERVICE("'linger_ms': 18446744073709552"), "found 18446744073709552"},
        {SERVICE("'timeout_ms': 0"), "or \"infinity\", found 0"},
        {SERVICE("'restart': {'delay_ms': 9, 'max_delay_ms': 8}"), "restart.max_delay_ms: is less than"},
        {FILTER("'action': ['a']"), "services[0].filters[0].action: unknown key; did you mean \"actions\"?"},
        {FILTER("'actions': 'a'"), "expected an array of strings"},
        {FILTER("'schemes': ['https://']"), "expected a URI scheme alone"},
        {FILTER("'types': ['audio']"), "expected a MIME type"},
        {FILTER("'types': ['*/ogg']"), "expected a MIME type"},
        {FILTER("'priority': 2147483648"), "expected a whole number"},
    };

    for (size_t i = 0; i < ELEMENTS(cases); i++) {
        if (try_keys(cases[i][0], true))
            fail_msg("accepted: %s", cases[i][0]);
        assert_contains(manifest.error, cases[i][1]);
    }
}

static void expect_file_fault(const char *keys, const char *fault) {
    char **messages = package_check_files(load(keys));

    if (fault)
        assert_contains(messages ? messages[0] : NULL, fault);
    else
        assert_null(messages);
    strv_free(messages);
}

static void missing_files_are_a_separate_check(void **state) {
    expect_file_fault(NATIVE NO_SERVICES, "a.so: No such file");
    write_json("a.so", "%s", "");
    expect_file_fault(NATIVE NO_SERVICES, NULL);
    expect_file_fault(NATIVE "'preload': ['libm.so.6', './b.so'], " NO_SERVICES, "b.so: No such file");
    expect_file_fault(NATIVE "'read_only_system': true, 'writable_paths': ['d'], " NO_SERVICES,
                      "d: No such file");
    expect_file_fault(RUNS("job") NO_SERVICES, NULL);
    expect_file_fault(RUNS("job") "'environment': {'PATH': '/none'}, " NO_SERVICES, "nor on PATH");
    expect_file_fault(HEAD "'runtime': 'job', 'command': ['a.so'], " NO_SERVICES, "not executable");
}

static void exposure_is_reported_without_failing(void **state) {
    load(NATIVE NO_SERVICES);
    assert_null(manifest.exposure);
    assert_int_equal(chmod("m.json", 0664), 0);
    load(NATIVE NO_SERVICES);
    assert_contains(manifest.exposure, "m.json is writable by its group");
}

static int forget_manifest(void **state) {
    manifest_deinit(&manifest);
    return 0;
}

int main(void) {
    const struct CMUnitTest tests[] = {
        scratch_test(defaults),
        scratch_test(service_keys),
        scratch_test(a_job_has_no_deadline_unless_it_asks),
        scratch_test(a_program_is_ready_when_it_has_its_bus_name),
        scratch_test(a_bare_name_is_a_file_beside_the_manifest_if_there_is_one),
        scratch_test(confinement_keys),
        scratch_test(the_user_counts_only_on_the_system_bus),
        scratch_test(unknown_grantees_are_left_out_with_a_warning),
        scratch_test(mistakes_are_named),
        scratch_test(missing_files_are_a_separate_check),
        scratch_test(exposure_is_reported_without_failing),
    };

    return cmocka_run_group_tests(tests, NULL, forget_manifest);
}
