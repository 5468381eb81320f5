#include "tests/unit/scratch.h"

#include <errno.h>
#include <ftw.h>
#include <limits.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

static char *folder;

int scratch_setup(void **state) {
    char name[] = "/tmp/activityd-unit.XXXXXX";

    umask(022);
    if (!mkdtemp(name) || chdir(name) < 0)
        return -1;
    folder = getcwd(NULL, 0);
    return folder ? 0 : -1;
}

static int remove_entry(const char *path, const struct stat *status, int type, struct FTW *walk) {
    return remove(path);
}

int scratch_teardown(void **state) {
    _free_ char *path = TAKE(folder);

    return chdir("/") < 0 ? -1 : nftw(path, remove_entry, 16, FTW_DEPTH | FTW_PHYS);
}

const char *scratch_path(const char *name) {
    static char path[PATH_MAX];

    snprintf(path, sizeof(path), "%s%s%s", folder, *name ? "/" : "", name);
    return path;
}

void write_bytes(const char *name, const void *bytes, size_t size) {
    for (const char *slash = strchr(name, '/'); slash; slash = strchr(slash + 1, '/')) {
        _free_ char *above = xasprintf("%.*s", (int)(slash - name), name);
        assert_true(mkdir(above, 0755) == 0 || errno == EEXIST);
    }

    FILE *file = fopen(name, "we");
    assert_non_null(file);
    assert_int_equal(fwrite(bytes, 1, size, file), size);
    assert_int_equal(fclose(file), 0);
}

void write_json(const char *name, const char *format, ...) {
    va_list arguments;

    va_start(arguments, format);
    _free_ char *text = xvasprintf(format, arguments);
    va_end(arguments);

    for (char *quote = text; (quote = strchr(quote, '\''));)
        *quote = '"';
    write_bytes(name, text, strlen(text));
}

void need_root(void) {
    if (geteuid() != 0) {
        print_message("needs root\n");
        skip();
    }
}
