#include "daemon/process/uids.h"

#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <sys/file.h>
#include <sys/stat.h>

#include "common/base/fd.h"

bool uid_is_throwaway(const Config *config, uid_t uid) {
    return uid >= config->isolated_uid_first && uid - config->isolated_uid_first < config->isolated_uid_count;
}

static int open_claims(const char *claims) {
    return open(claims, O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC);
}

/*
 * Removes a claim that is own_location's, or has lapsed. Making a link is atomic, but reading and removing
 * one needs the lock. If another daemon has that, the claim stays for the next attempt.
 */
static bool remove_claim(int directory, const char *name, const char *own_location) {
    char location[PATH_MAX] = "";

    if (flock(directory, LOCK_EX | LOCK_NB) < 0)
        return false;
    bool removed = readlinkat(directory, name, location, sizeof(location) - 1) > 0 &&
                   (streq(location, own_location) || !family_location_is_alive(location)) &&
                   unlinkat(directory, name, 0) == 0;
    flock(directory, LOCK_UN);
    return removed;
}

int uid_claim(const char *claims, const Config *config, const Family *holder, uid_t *ret) {
    /* Going round from a random start, a uid rests as long as it can before it is used again. */
    static uint64_t turn;
    _free_ char *location = family_location(holder);
    char name[16];

    if (mkdir(claims, 0700) < 0 && errno != EEXIST)
        return -errno;
    _close_ int directory = open_claims(claims);
    if (directory < 0)
        return -errno;
    if (turn == 0)
        turn = arc4random();

    for (uint64_t i = 0; i < config->isolated_uid_count; i++) {
        uid_t uid = config->isolated_uid_first + turn++ % config->isolated_uid_count;

        snprintf(name, sizeof(name), "%u", uid);
        int r = symlinkat(location, directory, name);
        if (r < 0 && errno != EEXIST)
            return -errno;
        if (r == 0 ||
            (remove_claim(directory, name, location) && symlinkat(location, directory, name) == 0)) {
            *ret = uid;
            return 0;
        }
    }
    return -EUSERS;
}

void uid_release(const char *claims, uid_t uid, const Family *holder) {
    _free_ char *location = family_location(holder);
    _close_ int directory = open_claims(claims);
    char name[16];

    snprintf(name, sizeof(name), "%u", uid);
    if (directory >= 0)
        remove_claim(directory, name, location);
}
