#include "daemon/state/overrides.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <unistd.h>
#include <uthash.h>

#include "common/base/buffer.h"
#include "common/base/list.h"
#include "daemon/background.h"
#include "daemon/log.h"
#include "daemon/state/directory.h"

#define FILE_NAME "overrides"
#define HEADER "activityd-overrides 1\n"

typedef struct Entry {
    char *component;
    Override value;
    UT_hash_handle hh;

    /* While it is a change that waits. */
    OverrideDone done;
    void *userdata;
    LIST_LINKS(struct Entry, queue);
} Entry;

struct Overrides {
    char *directory;
    Entry *entries;
    Entry *changes;

    Background writer; /* of the first change; text and result are its own meanwhile */
    Buffer text;
    int result;
};

static const char *const words[] = {[OVERRIDE_ENABLED] = "enabled ", [OVERRIDE_DISABLED] = "disabled "};

static Entry *find(const Overrides *overrides, const char *component) {
    Entry *entry;

    HASH_FIND_STR(overrides->entries, component, entry);
    return entry;
}

Override overrides_get(const Overrides *overrides, const char *component) {
    const Entry *entry = find(overrides, component);

    return entry ? entry->value : OVERRIDE_NONE;
}

static Entry *entry_new(const char *component, Override value) {
    Entry *entry = NEW(Entry);

    entry->component = xstrdup(component);
    entry->value = value;
    return entry;
}

static void entry_free(Entry *entry) {
    free(entry->component);
    free(entry);
}

static void drop(Overrides *overrides, Entry *entry) {
    HASH_DELETE(hh, overrides->entries, entry);
    entry_free(entry);
}

static void apply(Overrides *overrides, const char *component, Override value) {
    Entry *entry = find(overrides, component);

    if (entry)
        drop(overrides, entry);
    if (value != OVERRIDE_NONE) {
        entry = entry_new(component, value);
        HASH_ADD_KEYPTR(hh, overrides->entries, entry->component, strlen(entry->component), entry);
    }
}

static bool parse_line(Overrides *overrides, char *line) {
    char *end = strchr(line, '\n');

    for (Override value = OVERRIDE_ENABLED; end && value <= OVERRIDE_DISABLED; value++)
        if (strncmp(line, words[value], strlen(words[value])) == 0) {
            *end = '\0';
            apply(overrides, line + strlen(words[value]), value);
            return true;
        }
    return false;
}

static void load(Overrides *overrides) {
    _free_ char *path = xasprintf("%s/" FILE_NAME, overrides->directory), *line = NULL;
    FILE *file = fopen(path, "re");
    size_t room = 0;

    if (!file && (errno == ENOENT || errno == ENOTDIR))
        return;

    const char *fault = file ? NULL : strerror(errno);
    if (!fault && (getline(&line, &room, file) < 0 || !streq(line, HEADER)))
        fault = "another format version";
    while (!fault && getline(&line, &room, file) >= 0)
        if (!parse_line(overrides, line))
            fault = "damaged";
    if (file)
        fclose(file);
    if (!fault)
        return;

    _free_ char *aside = xasprintf("%s.unreadable", path);
    TABLE_EACH(entry, overrides->entries)
        drop(overrides, entry);
    log_error("%s is unreadable (%s) and %s. Services are enabled as their manifests say.", path, fault,
              rename(path, aside) < 0 ? "could not be set aside"
                                      : "has been set aside as " FILE_NAME ".unreadable");
}

static int replace_file(int directory, const Buffer *text) {
    int file =
        openat(directory, FILE_NAME ".new", O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC | O_NOFOLLOW, 0644);
    if (file < 0)
        return -errno;

    errno = ENOSPC; /* for a short write */
    bool done = write(file, text->data, text->size) == (ssize_t)text->size && fsync(file) == 0 &&
                renameat(directory, FILE_NAME ".new", directory, FILE_NAME) == 0 && fsync(directory) == 0;
    int r = done ? 0 : -errno;
    close(file);
    if (!done)
        unlinkat(directory, FILE_NAME ".new", 0);
    return r;
}

static void write_file(void *userdata) {
    Overrides *overrides = userdata;
    _free_ char *error = NULL;

    int directory = directory_claim(overrides->directory, &error);
    overrides->result = directory < 0 ? directory : replace_file(directory, &overrides->text);
    if (directory >= 0)
        close(directory);
    else
        log_error("%s", error);
}

static void put_line(Buffer *text, const Entry *entry) {
    if (entry->value == OVERRIDE_NONE)
        return;
    buffer_put(text, words[entry->value], strlen(words[entry->value]));
    buffer_put(text, entry->component, strlen(entry->component));
    buffer_put(text, "\n", 1);
}

static void end_change(Overrides *overrides, int result) {
    Entry *change = LIST_POP(queue, overrides->changes);

    if (result >= 0)
        apply(overrides, change->component, change->value);
    change->done(change->userdata, result);
    entry_free(change);
}

static void begin(Overrides *overrides) {
    while (overrides->changes && !overrides->writer.running) {
        overrides->text.size = 0;
        buffer_put(&overrides->text, HEADER, strlen(HEADER));
        TABLE_EACH(entry, overrides->entries)
            if (!streq(entry->component, overrides->changes->component))
                put_line(&overrides->text, entry);
        put_line(&overrides->text, overrides->changes);

        int r = background_start(&overrides->writer);
        if (r < 0)
            end_change(overrides, r);
    }
}

static void on_written(void *userdata) {
    Overrides *overrides = userdata;

    end_change(overrides, overrides->result);
    begin(overrides);
}

void overrides_set(Overrides *overrides, const char *component, Override value, OverrideDone done,
                   void *userdata) {
    Entry *change = entry_new(component, value);

    change->done = done;
    change->userdata = userdata;
    LIST_ADD(queue, overrides->changes, change);
    begin(overrides);
}

int overrides_new(sd_event *event, const char *directory, Overrides **ret) {
    Overrides *overrides = NEW(Overrides);

    overrides->directory = xstrdup(directory);
    overrides->writer = (Background){.run = write_file, .done = on_written, .userdata = overrides};
    int r = background_init(&overrides->writer, event);
    if (r < 0) {
        log_error("Cannot prepare to write %s/" FILE_NAME ": %s", directory, strerror(-r));
        overrides_free(overrides);
        return r;
    }
    load(overrides);
    *ret = overrides;
    return 0;
}

Overrides *overrides_free(Overrides *overrides) {
    if (!overrides)
        return NULL;

    if (background_deinit(&overrides->writer))
        end_change(overrides, overrides->result);
    while (overrides->changes)
        end_change(overrides, -ECANCELED);
    TABLE_EACH(entry, overrides->entries)
        drop(overrides, entry);
    buffer_deinit(&overrides->text);
    free(overrides->directory);
    free(overrides);
    return NULL;
}
