#include "daemon/state/store.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/base/fd.h"

#define STATE_FILE_NEW "state.new"

/* Far more than one start needs beyond its intent, so that a full disk refuses starts before it loses
 * anything. */
#define RESERVE (UINT64_C(64) << 10)
/* Spares a small state from being rewritten all the time. */
#define SLACK (UINT64_C(256) << 10)
/* After a rewrite has failed, the next waits a microsecond for so many of its bytes, lest it take all the
 * time. */
#define RETRY_BYTES_PER_USEC 32

struct Store {
    int directory;
    uint8_t boot_id[STATE_BOOT_ID_SIZE];
    int file; /* -1 unless changes can be appended to it */
    uint64_t size;
    uint64_t allocated;
    uint64_t rewrite_at; /* a size */
    uint64_t retry_at;   /* a time */
    int error;
};

Store *store_new(int directory, const uint8_t boot_id[STATE_BOOT_ID_SIZE]) {
    Store *store = NEW(Store);

    store->directory = directory;
    store->file = -1;
    memcpy(store->boot_id, boot_id, STATE_BOOT_ID_SIZE);
    return store;
}

Store *store_free(Store *store) {
    if (store)
        fd_close(&store->file);
    free(store);
    return NULL;
}

int store_read(Store *store, Buffer *rows) {
    _close_ int file = openat(store->directory, STATE_FILE, O_RDWR | O_CLOEXEC | O_NOFOLLOW | O_NONBLOCK);
    struct stat status;

    if (file < 0 || fstat(file, &status) < 0)
        return -errno;
    if (!S_ISREG(status.st_mode))
        return STATE_DAMAGED;

    _free_ uint8_t *data = xreallocarray(NULL, (size_t)status.st_size, 1);
    size_t size = 0;
    while (size < (size_t)status.st_size) {
        ssize_t count = read(file, data + size, (size_t)status.st_size - size);
        if (count < 0)
            return -errno;
        if (count == 0)
            break;
        size += (size_t)count;
    }

    /* The disk may have no room for the rewrite that the first save attempts. */
    StateVerdict verdict = state_parse((Reader){.at = data, .left = size}, store->boot_id, rows);
    if (verdict == STATE_WHOLE && store->file < 0) {
        store->file = fd_take(&file);
        store->size = store->allocated = size;
    }
    return (int)verdict;
}

int store_set_aside(Store *store) {
    fd_close(&store->file);
    return renameat(store->directory, STATE_FILE, store->directory, STATE_FILE_SET_ASIDE) < 0 ? -errno : 0;
}

static int write_frame(int file, uint64_t offset, Buffer *out, Core *core, bool whole) {
    size_t begun = state_begin_frame(out);

    core_save(core, out, whole);
    if (out->size == begun) {
        out->size = 0;
        return 0;
    }

    int r = state_end_frame(out, begun);
    for (size_t done = 0; r >= 0 && done < out->size;) {
        ssize_t count = pwrite(file, out->data + done, out->size - done, (off_t)(offset + done));
        if (count <= 0)
            return count < 0 ? -errno : -EIO;
        done += (size_t)count;
    }
    return r;
}

/* Gives back what was reserved, and cuts off half a frame. */
static void release_tail(Store *store) {
    if (store->file >= 0 && ftruncate(store->file, (off_t)store->size) == 0)
        store->allocated = store->size;
    else
        fd_close(&store->file);
}

/* If it fails, the core keeps the changes for the next save. */
static int append(Store *store, Core *core) {
    _cleanup_(buffer_deinit) Buffer out = {};
    int r = write_frame(store->file, store->size, &out, core, false);

    if (r < 0) {
        release_tail(store);
        return r;
    }
    store->size += out.size;
    return 0;
}

/* If it fails, the old file stays as it is. */
static int rewrite(Store *store, Core *core) {
    _cleanup_(buffer_deinit) Buffer out = {};

    if (core->now < store->retry_at)
        return store->error;

    release_tail(store);
    state_put_header(&out, store->boot_id);
    int file =
        openat(store->directory, STATE_FILE_NEW, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC | O_NOFOLLOW, 0600);
    int r = file < 0 ? -errno : write_frame(file, 0, &out, core, true);
    if (r >= 0 && renameat(store->directory, STATE_FILE_NEW, store->directory, STATE_FILE) < 0)
        r = -errno;

    if (r < 0) {
        fd_close(&file);
        unlinkat(store->directory, STATE_FILE_NEW, 0);
        store->retry_at = core->now + out.size / RETRY_BYTES_PER_USEC;
        store->rewrite_at = store->size + SLACK;
        store->error = r;
        return r;
    }

    fd_close(&store->file);
    store->file = file;
    store->size = store->allocated = out.size;
    store->rewrite_at = store->size * 2 + SLACK;
    return 0;
}

static int allocate(Store *store, uint64_t bytes) {
    if (fallocate(store->file, FALLOC_FL_KEEP_SIZE, (off_t)store->size, (off_t)bytes) < 0 &&
        errno != EOPNOTSUPP)
        return -errno;
    store->allocated = store->size + bytes;
    return 0;
}

/* If it fails, it takes what room there is. */
static int make_room(Store *store) {
    struct stat status;

    /* Writes to a file that someone has removed succeed, and are lost. */
    if (fstat(store->file, &status) < 0 || status.st_nlink == 0) {
        fd_close(&store->file);
        return -ENOENT;
    }
    if (store->allocated >= store->size + RESERVE)
        return 0;

    int r = allocate(store, 2 * RESERVE);
    for (uint64_t bytes = RESERVE; r < 0 && store->size + bytes > store->allocated; bytes /= 2)
        if (bytes == 0 || allocate(store, bytes) >= 0)
            break;
    return store->allocated >= store->size + RESERVE ? 0 : r;
}

int store_save(Store *store, Core *core, bool reserve) {
    int r = store->file >= 0 ? append(store, core) : -EBADF;

    if (r >= 0 && store->size < store->rewrite_at && (!reserve || make_room(store) >= 0))
        return 0;

    /* A rewrite is due, or may free the room that is lacking. */
    int rewritten = rewrite(store, core);
    if (store->file < 0)
        return rewritten;

    /* What a failure gave back is taken again at once, before anybody else takes it. */
    int room = make_room(store);
    return r < 0 && rewritten < 0 ? r : reserve ? room : 0;
}
