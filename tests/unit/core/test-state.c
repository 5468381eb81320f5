/* The state file: what is read back after a tear, damage or a full disk, and how large it grows. */

#include <errno.h>
#include <fcntl.h>
#include <sched.h>
#include <signal.h>
#include <stdio.h>
#include <sys/mount.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

#include "daemon/state/store.h"
#include "tests/unit/core/fake.h"

#define HEADER_SIZE 36
#define VERSION_AT 16
#define BOOT_AT 20

static const uint8_t boot[STATE_BOOT_ID_SIZE];

/* The fake core, saving to a real store in a folder of its own. */
static struct {
    char path[32];
    int directory;
    Store *store;
    CoreEffects effects;
} disk;

static int save(void *userdata, bool reserve) {
    return store_save(disk.store, fake.core, reserve);
}

static void open_disk(void) {
    disk.directory = open(disk.path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    disk.store = store_new(disk.directory, boot);
}

static void close_disk(void) {
    store_free(disk.store);
    unlinkat(disk.directory, STATE_FILE, 0);
    unlinkat(disk.directory, STATE_FILE_SET_ASIDE, 0);
    close(disk.directory);
}

static int setup(void **state) {
    fake_setup(state);
    disk.effects = *fake.core->effects;
    disk.effects.save = save;
    fake.core->effects = &disk.effects;
    fake.journal.lost = true;

    snprintf(disk.path, sizeof(disk.path), "/tmp/activityd-state-XXXXXX");
    if (!mkdtemp(disk.path))
        return -1;
    open_disk();
    return 0;
}

/* Fails if the store has left another file. */
static int teardown(void **state) {
    fake_teardown(state);
    close_disk();
    return rmdir(disk.path);
}

#undef TEST
#define TEST(function) cmocka_unit_test_setup_teardown(function, setup, teardown)

static struct stat file_status(void) {
    struct stat status;

    assert_return_code(fstatat(disk.directory, STATE_FILE, &status, 0), errno);
    return status;
}

static Buffer read_file(int directory, const char *name) {
    int file = openat(directory, name, O_RDONLY | O_CLOEXEC);
    Buffer content = {};
    char chunk[4096];

    assert_return_code(file, errno);
    for (ssize_t count; (count = read(file, chunk, sizeof(chunk))) > 0;)
        buffer_put(&content, chunk, (size_t)count);
    close(file);
    return content;
}

static Core *rebuilt(const Buffer *rows) {
    Core *core = core_new(&fake.core->settings, &disk.effects, NULL, fake.core->now);

    assert_true(core_restore(core, buffer_reader(rows)));
    return core;
}

static void assert_rows_give(const Buffer *rows, const char *portrait) {
    Core *core = rebuilt(rows);
    _free_ char *found = core_portrait(core);

    core_free(core);
    assert_string_equal(found, portrait);
}

static void assert_file_is_current(void) {
    _cleanup_(buffer_deinit) Buffer rows = {};
    _free_ char *portrait = core_portrait(fake.core);

    assert_int_equal(store_read(disk.store, &rows), STATE_WHOLE);
    assert_rows_give(&rows, portrait);
}

static StateVerdict verdict_on(const Buffer *file) {
    _cleanup_(buffer_deinit) Buffer rows = {};

    return state_parse(buffer_reader(file), boot, &rows);
}

/* Makes one frame, and returns where it ends. */
static size_t append_change(unsigned number) {
    core_set_client_importance(fake.core, &(Requester){.name = number % 2 ? ":1.1" : ":1.2"}, number);
    commit();
    return (size_t)file_status().st_size;
}

static void test_what_was_saved_is_read_back_by_its_owner_alone(void **state) {
    assert_int_equal(store_read(disk.store, &(Buffer){}), -ENOENT);
    run_bound("c1", "a/S");
    run_started("b/S", START_REDELIVER_INTENT);
    assert_file_is_current();
    assert_int_equal(file_status().st_mode & 077, 0);
}

static void test_a_tear_at_any_byte_leaves_the_changes_before_it(void **state) {
    char *portraits[5];
    size_t ends[ELEMENTS(portraits)], frame = 0;

    for (unsigned i = 0; i < ELEMENTS(ends); i++) {
        ends[i] = append_change(i);
        portraits[i] = core_portrait(fake.core);
    }

    _cleanup_(buffer_deinit) Buffer file = read_file(disk.directory, STATE_FILE);
    for (size_t size = 0; size <= file.size; size++) {
        _cleanup_(buffer_deinit) Buffer rows = {};
        StateVerdict verdict = state_parse((Reader){.at = file.data, .left = size}, boot, &rows);

        frame += frame + 1 < ELEMENTS(ends) && size == ends[frame + 1];
        assert_int_equal(verdict, size < ends[0]        ? STATE_DAMAGED
                                  : size == ends[frame] ? STATE_WHOLE
                                                        : STATE_TORN);
        if (verdict != STATE_DAMAGED)
            assert_rows_give(&rows, portraits[frame]);
    }
    for (size_t i = 0; i < ELEMENTS(portraits); i++)
        free(portraits[i]);
}

static void test_a_torn_intent_that_looks_like_a_frame_is_only_a_tear(void **state) {
    append_change(0);
    _cleanup_(buffer_deinit) Buffer file = read_file(disk.directory, STATE_FILE), lookalike = {};

    buffer_put(&lookalike, file.data + HEADER_SIZE, file.size - HEADER_SIZE);
    size_t begun = state_begin_frame(&file);
    buffer_put(&file, lookalike.data, lookalike.size);
    buffer_put(&file, "more", 4);
    assert_int_equal(state_end_frame(&file, begun), 0);
    file.size--;
    assert_int_equal(verdict_on(&file), STATE_TORN);
}

static void test_every_flipped_bit_is_noticed_and_named(void **state) {
    append_change(0);
    size_t last_frame = append_change(1);

    append_change(2);
    _cleanup_(buffer_deinit) Buffer file = read_file(disk.directory, STATE_FILE);
    for (size_t bit = 0; bit < file.size * 8; bit++) {
        size_t at = bit / 8;
        StateVerdict expected = at < last_frame ? STATE_DAMAGED : STATE_TORN;

        if (at >= VERSION_AT && at < HEADER_SIZE)
            expected = at < BOOT_AT ? STATE_OTHER_VERSION : STATE_OTHER_BOOT;
        file.data[at] ^= 1U << bit % 8;
        assert_int_equal(verdict_on(&file), expected);
        file.data[at] ^= 1U << bit % 8;
    }
}

static void test_what_is_no_regular_file_is_damage_and_can_be_set_aside(void **state) {
    assert_return_code(mkfifoat(disk.directory, STATE_FILE, 0600), errno);
    assert_int_equal(store_read(disk.store, &(Buffer){}), STATE_DAMAGED);
    assert_int_equal(store_set_aside(disk.store), 0);
    assert_return_code(faccessat(disk.directory, STATE_FILE_SET_ASIDE, F_OK, 0), errno);
    assert_int_equal(store_read(disk.store, &(Buffer){}), -ENOENT);
}

static void test_the_size_stays_bounded(void **state) {
    _free_ char *extras = xasprintf("%*s", 10000, "");

    run_bound("c1", "a/S");
    for (int i = 0; i < 300; i++) {
        start("a/S", .extras = extras);
        reply("a");
        forget();
        assert_in_range(file_status().st_size, 1, 320 << 10);
    }
    assert_file_is_current();
}

static void test_a_file_that_was_removed_is_written_anew_before_a_start(void **state) {
    run_started("a/S", START_REDELIVER_INTENT);
    assert_return_code(unlinkat(disk.directory, STATE_FILE, 0), errno);
    assert_int_equal(start("a/S"), 2);
    assert_file_is_current();
}

static void test_a_write_that_fails_halfway_refuses_the_start_and_keeps_the_file(void **state) {
    _free_ char *extras = xasprintf("%*s", 1 << 20, "");
    struct rlimit usual;

    run_started("a/S", START_REDELIVER_INTENT);
    signal(SIGXFSZ, SIG_IGN);
    getrlimit(RLIMIT_FSIZE, &usual);
    setrlimit(RLIMIT_FSIZE, &(struct rlimit){512 << 10, usual.rlim_max});
    uint32_t id = start("a/S", .extras = extras);
    setrlimit(RLIMIT_FSIZE, &usual);

    assert_int_equal(id, 0);
    assert_int_equal(fake.refusal.kind, REFUSAL_NOT_RECORDED);
    assert_file_is_current();
    pass(SECOND);
    assert_int_equal(start("a/S", .extras = extras), 2);
    assert_file_is_current();
}

static void test_a_full_disk_refuses_starts_before_it_loses_one(void **state) {
    _free_ char *extras = xasprintf("%*s", 3000, "");
    unsigned accepted = 1;

    if (unshare(CLONE_NEWNS) < 0 || mount(NULL, "/", NULL, MS_REC | MS_PRIVATE, NULL) < 0 ||
        mount("tmpfs", disk.path, "tmpfs", 0, "size=512k") < 0) {
        print_message("Skipped: a small file system of the test's own needs root\n");
        free(TAKE(extras));
        skip();
    }
    close_disk();
    open_disk();

    run_started("a/S", START_REDELIVER_INTENT);
    for (; start("a/S", .extras = extras); accepted++) {
        reply("a", .mode = START_REDELIVER_INTENT);
        assert_in_range(accepted, 1, 200);
    }
    assert_contains(fake.refusal.text, "No space left on device");
    assert_true(accepted > 50);
    assert_file_is_current();

    /* Finished work makes room again. */
    stop_self("a/S", accepted - 1);
    pass(SECOND);
    assert_int_equal(start("a/S", .extras = extras), accepted + 1);
    assert_file_is_current();
    assert_return_code(umount2(disk.path, MNT_DETACH), errno);
}

/* The file was written by the first release, which later ones must be able to take over from. Never renew it.
 */
static void test_format_version_1_opens_whole(void **state) {
    _cleanup_(buffer_deinit) Buffer file = read_file(AT_FDCWD, STATE_V1), rows = {};
    unsigned kinds = 0;

    assert_int_equal(state_parse(buffer_reader(&file), boot, &rows), STATE_WHOLE);
    Core *core = rebuilt(&rows);
    core_free(fake.core);
    fake.core = core;
    fake.pids = 100; /* beyond those in the file */
    TABLE_EACH(record, core->records)
        kinds |= 1U << record->kind;
    assert_int_equal(kinds, 0x3ffe);

    const ServiceRecord *player = service("music/Player");
    assert_string_equal(core->epoch->bus_id, "first bus");
    assert_string_equal(core->autostarts->component, "cached/Once");
    assert_ptr_equal(core->cached, host("cached"));
    assert_int_equal(player->spec.linger, 5 * SECOND);
    assert_int_equal(player->spec.restart_limit, 7);
    assert_int_equal(player->started_by, OTHER_USER);
    assert_int_equal(player->notification_id, 7);
    assert_string_equal((const char *)player->notification.data, "playing");
    assert_ptr_equal(core_find_host(core, host("music")->identity.pid, HOST_USER), player->process);
    assert_ptr_equal(core_find_client(core, "@music")->process, player->process);
    assert_string_equal(core_find_connected(core, ":1.5", "ui", "music/Player", &fake.refusal)->path,
                        "/player");
    assert_true(core_find_service(core, "sandbox/Parser", "one", HOST_USER)->process->isolated);
    assert_int_equal(core_find_history(core, "crashy")->exits->status, SIGSEGV);
    assert_contains(core_find_history(core, "cached")->given_up->reason, "no work");

    commit();
    attach("music");
    expect("@music connected sandbox/Parser:one; start music/Player(second) #2");
    pass(100 * MSEC);
    attach("crashy");
    expect("launch crashy; create crashy/S; start crashy/S #2 NO_INTENT");
    end("music");
    forget();
    pass(100 * MSEC);
    attach("music");
    expect("launch music; create music/Player; bind music/Player(loud); start music/Player(first) #1 "
           "REDELIVERY; start music/Player(second) #2 RETRY");
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST(test_what_was_saved_is_read_back_by_its_owner_alone),
        TEST(test_a_tear_at_any_byte_leaves_the_changes_before_it),
        TEST(test_a_torn_intent_that_looks_like_a_frame_is_only_a_tear),
        TEST(test_every_flipped_bit_is_noticed_and_named),
        TEST(test_what_is_no_regular_file_is_damage_and_can_be_set_aside),
        TEST(test_the_size_stays_bounded),
        TEST(test_a_file_that_was_removed_is_written_anew_before_a_start),
        TEST(test_a_write_that_fails_halfway_refuses_the_start_and_keeps_the_file),
        TEST(test_a_full_disk_refuses_starts_before_it_loses_one),
        TEST(test_format_version_1_opens_whole),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
