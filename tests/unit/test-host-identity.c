/* Telling processes and their uids apart. */

#include <fcntl.h>
#include <setjmp.h>
#include <stdio.h>
#include <sys/stat.h>
#include <sys/wait.h>

#include "common/base/procfs.h"
#include "daemon/process/uids.h"

#include <cmocka.h>

static void test_a_process_name_cannot_forge_its_stat(void **state) {
    ProcStat stat;

    assert_int_equal(proc_parse_stat("9 (a) Z 1 1 1) S 4 5 6 0 -1 0 0 0 0 0 0 0 0 0 20 0 1 0 777 0\n", &stat),
                     0);
    assert_int_equal(stat.state, 'S');
    assert_int_equal(stat.parent, 4);
    assert_int_equal(stat.session, 6);
    assert_int_equal(stat.start_time, 777);
    assert_int_equal(proc_parse_stat("9 (a) S 4 5 6", &stat), -EINVAL);
    assert_int_equal(proc_parse_stat("9 (a)", &stat), -EINVAL);
    assert_int_equal(proc_parse_stat("", &stat), -EINVAL);
}

/* Not our own, which qemu-user makes up. */
static void test_a_childs_stat_is_read(void **state) {
    ProcStat stat;

    pid_t child = fork();
    if (child == 0)
        _exit(EXIT_SUCCESS);
    assert_int_equal(proc_stat(child, &stat), 0);
    assert_int_equal(stat.parent, getpid());
    assert_int_equal(stat.session, getsid(0));
    waitpid(child, NULL, 0);
}

static void test_keys_and_words_match_whole(void **state) {
    assert_int_equal(keyed_number("oom 1\noom_kill 2\noom_group_kill 3\n", "oom_kill"), 2);
    assert_int_equal(keyed_number("anon_thp 1\nactive_anon 2\n", "anon"), 0);
    assert_true(has_word("cpuset cpu\n", "cpu"));
    assert_false(has_word("cpuset pids\n", "cpu"));
}

static void test_only_our_names_are_slots(void **state) {
    assert_int_equal(family_parse_name("host-12"), 12);
    assert_int_equal(family_parse_name("host-12.err"), 12);
    assert_int_equal(family_parse_name("host-12x"), 0);
    assert_int_equal(family_parse_name("host--1"), 0);
    assert_int_equal(family_parse_name("host-99999999999999999999999"), 0);
    assert_int_equal(family_parse_name("cgroup.procs"), 0);
}

/* Plain directories stand in for the holders' cgroups: a claim only asks whether one exists. */
static void test_a_uid_has_one_living_holder(void **state) {
    char directory[] = "/tmp/activityd-uids.XXXXXX";
    assert_non_null(mkdtemp(directory));
    _free_ char *claims = xasprintf("%s/claims", directory);
    _close_ int fd = open(directory, O_RDONLY | O_CLOEXEC);
    const Config config = {.isolated_uid_first = 70000, .isolated_uid_count = 2};
    const CgroupTree tree = {.directory = directory};
    const Family a = {&tree, 1, 0}, b = {&tree, 2, 0}, c = {&tree, 3, 0};
    uid_t of_a, of_b, of_c;

    assert_int_equal(mkdirat(fd, "host-1", 0700), 0);
    assert_int_equal(mkdirat(fd, "host-2", 0700), 0);
    assert_int_equal(mkdirat(fd, "host-3", 0700), 0);
    assert_int_equal(uid_claim(claims, &config, &a, &of_a), 0);
    assert_int_equal(uid_claim(claims, &config, &b, &of_b), 0);
    assert_int_equal(of_a + of_b, 70000 + 70001);
    assert_int_equal(uid_claim(claims, &config, &c, &of_c), -EUSERS);

    /* Its daemon never released it. */
    assert_int_equal(unlinkat(fd, "host-1", AT_REMOVEDIR), 0);
    assert_int_equal(uid_claim(claims, &config, &c, &of_c), 0);
    assert_int_equal(of_c, of_a);

    /* A late release does not free what is another's by now. */
    uid_release(claims, of_a, &a);
    assert_int_equal(uid_claim(claims, &config, &a, &of_a), -EUSERS);

    uid_release(claims, of_b, &b);
    uid_release(claims, of_c, &c);
    assert_int_equal(rmdir(claims), 0);
    assert_int_equal(unlinkat(fd, "host-2", AT_REMOVEDIR), 0);
    assert_int_equal(unlinkat(fd, "host-3", AT_REMOVEDIR), 0);
    assert_int_equal(rmdir(directory), 0);
}

static void test_the_range_of_throwaway_uids(void **state) {
    const Config config = {.isolated_uid_first = 100, .isolated_uid_count = 2};

    assert_false(uid_is_throwaway(&config, 99));
    assert_true(uid_is_throwaway(&config, 100));
    assert_true(uid_is_throwaway(&config, 101));
    assert_false(uid_is_throwaway(&config, 102));
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_a_process_name_cannot_forge_its_stat),
        cmocka_unit_test(test_a_childs_stat_is_read),
        cmocka_unit_test(test_keys_and_words_match_whole),
        cmocka_unit_test(test_only_our_names_are_slots),
        cmocka_unit_test(test_a_uid_has_one_living_holder),
        cmocka_unit_test(test_the_range_of_throwaway_uids),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
