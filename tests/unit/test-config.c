#include <errno.h>
#include <syslog.h>
#include <unistd.h>

#include "common/manifest/config.h"
#include "tests/unit/scratch.h"

static void expect_defaults(const Config *config) {
    assert_int_equal(config->core.attach_timeout, CORE_SETTINGS_DEFAULT.attach_timeout);
    assert_int_equal(config->core.limits.client_binds, 4096);
    assert_int_equal(config->manifest_bytes, 4 << 20);
    assert_int_equal(config->log_level, LOG_INFO);
    assert_int_equal(config->spares, 2);
    assert_true(config->cgroups && config->pressure && !config->pressure_file);
    /* Without CAP_SYS_RESOURCE the kernel takes no other window. */
    assert_int_equal(config->pressure_window % (2 * USEC_PER_SEC), 0);
}

static void no_file_means_the_defaults(void **state) {
    static const char *const paths[] = {NULL, "missing.json", "missing/c.json", "/dev/null", "empty.json"};
    _free_ char *error = NULL;
    Config config;

    write_json("empty.json", "{ /* nothing yet */ }");
    for (size_t i = 0; i < ELEMENTS(paths); i++) {
        assert_int_equal(config_load(&config, paths[i], false, &error), 0);
        assert_null(error);
        expect_defaults(&config);
    }
    assert_int_equal(config_load(&config, "missing.json", true, &error), -ENOENT);
    assert_contains(error, "missing.json: cannot be read: No such file");

    free(TAKE(error));
    assert_int_equal(symlink("missing.json", "link.json"), 0);
    assert_int_equal(config_load(&config, "link.json", false, &error), -ENOENT);
}

static void every_key_reaches_its_field(void **state) {
    char *error = NULL;
    Config c;

    write_json("c.json",
               "{'log_level': 'debug', 'attach_timeout_ms': 1, 'shutdown_timeout_ms': 2, 'idle_after_ms': 3, "
               "'freeze_after_ms': 'infinity', 'cached_hosts': 4, 'exits_per_package': 5, 'cgroups': false, "
               "'spares': 6, 'zygote_idle_ms': 7, 'isolated_uids': {'first': 90000, 'count': 8}, "
               "'pressure': {'enabled': false, 'file': '/p', 'stall_ms': 9, 'window_ms': 4000}, "
               "'limits': {'intent_bytes': '1K', 'intent_depth': 10, 'name_bytes': 11, 'waiting_starts': 12, "
               "'client_binds': 13, 'user_bytes': 14, 'user_binds': 15, 'user_instances': 16, "
               "'manifest_bytes': 17}}");
    assert_int_equal(config_load(&c, "c.json", true, &error), 0);

    const Limits *limits = &c.core.limits;
    const uint64_t pairs[][2] = {
        {c.log_level, LOG_DEBUG},
        {c.core.attach_timeout, 1000},
        {c.core.shutdown_timeout, 2000},
        {c.core.idle_after, 3000},
        {c.core.freeze_after, USEC_NEVER},
        {c.core.cached_hosts, 4},
        {c.core.exits_per_package, 5},
        {c.cgroups, false},
        {c.spares, 6},
        {c.zygote_idle, 7000},
        {c.isolated_uid_first, 90000},
        {c.isolated_uid_count, 8},
        {c.pressure, false},
        {c.pressure_stall, 9000},
        {c.pressure_window, 4000000},
        {limits->intent_bytes, 1024},
        {limits->intent_depth, 10},
        {limits->name_bytes, 11},
        {limits->waiting_starts, 12},
        {limits->client_binds, 13},
        {limits->user_bytes, 14},
        {limits->user_binds, 15},
        {limits->user_instances, 16},
        {c.manifest_bytes, 17},
    };
    for (size_t i = 0; i < ELEMENTS(pairs); i++)
        assert_int_equal(pairs[i][0], pairs[i][1]);
    assert_string_equal(c.pressure_file, "/p");
    config_deinit(&c);
}

static void a_mistake_is_named_and_nothing_is_applied(void **state) {
    static const char *const cases[][2] = {
        {"'spares': 5,\n'spare': 1", "c.json:2:1: spare: unknown key; did you mean \"spares\"?"},
        {"'log_level': 'warn'", "did you mean \"warning\"?"},
        {"'pressure': false", "pressure: expected an object, found false"},
        {"'pressure': {'file': 'p'}", "expected an absolute path"},
        {"'pressure': {'window_ms': 100}", "from 500 to 10000"},
        {"'pressure': {'stall_ms': 2001}", "pressure.stall_ms: is more than \"window_ms\""},
        {"'limits': {'client_binds': -1}", "limits.client_binds: expected a whole number"},
        {"'isolated_uids': {'first': 0, 'count': 5}",
         "isolated_uids.first: expected a whole number from 1000"},
        {"'isolated_uids': {'first': 70000}", "isolated_uids.count: this key is required"},
        {"'isolated_uids': {'first': 65000, 'count': 535}", "must not include the reserved uids"},
        {"'isolated_uids': {'first': 4294967294, 'count': 2}", "goes past the last uid"},
    };

    for (size_t i = 0; i < ELEMENTS(cases); i++) {
        _free_ char *error = NULL;
        Config config;

        write_json("c.json", "{%s}", cases[i][0]);
        assert_int_equal(config_load(&config, "c.json", false, &error), -EINVAL);
        assert_contains(error, cases[i][1]);
        expect_defaults(&config);
    }
}

int main(void) {
    const struct CMUnitTest tests[] = {
        scratch_test(no_file_means_the_defaults),
        scratch_test(every_key_reaches_its_field),
        scratch_test(a_mistake_is_named_and_nothing_is_applied),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
