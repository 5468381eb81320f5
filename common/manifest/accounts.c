#include "common/manifest/accounts.h"

#include <errno.h>
#include <grp.h>
#include <pwd.h>
#include <unistd.h>
#include <uthash.h>

#include "common/base/alloc.h"
#include "common/base/list.h"

#define FIRST_BUFFER_BYTES 4096
#define LAST_BUFFER_BYTES (64 << 20)

typedef struct KnownUser {
    UT_hash_handle hh;
    char *key;
    Account account; /* has no name if there is no such user, and no groups until they are needed */
} KnownUser;

typedef struct KnownGroup {
    UT_hash_handle hh;
    char *key;
    bool exists;
    gid_t gid;
} KnownGroup;

/* The largest value is left out: to the kernel it means "do not change". */
static bool parse_id(const char *text, uint32_t *ret) {
    if (!*text || text[strspn(text, "0123456789")])
        return false;

    unsigned long long id = strtoull(text, NULL, 10);
    if (id >= UINT32_MAX)
        return false;
    *ret = (uint32_t)id;
    return true;
}

/* By uid if name is NULL. Leaves the account alone if there is no entry. */
static void read_passwd(Account *account, const char *name, uid_t uid) {
    struct passwd entry, *found = NULL;
    _free_ char *buffer = NULL;
    int r = ERANGE;

    for (size_t size = FIRST_BUFFER_BYTES; r == ERANGE && size <= LAST_BUFFER_BYTES; size *= 4) {
        buffer = xreallocarray(buffer, size, 1);
        r = name ? getpwnam_r(name, &entry, buffer, size, &found)
                 : getpwuid_r(uid, &entry, buffer, size, &found);
    }
    if (!found || entry.pw_uid == (uid_t)-1 || entry.pw_gid == (gid_t)-1)
        return;

    *account = (Account){
        .name = xstrdup(entry.pw_name),
        .home = xstrdup(entry.pw_dir && *entry.pw_dir ? entry.pw_dir : "/"),
        .uid = entry.pw_uid,
        .gid = entry.pw_gid,
    };
}

static void read_memberships(Account *account) {
    for (int room = 32;; room *= 4) {
        int count = room;

        account->groups = xreallocarray(account->groups, (size_t)room, sizeof(gid_t));
        if (getgrouplist(account->name, account->gid, account->groups, &count) >= 0) {
            account->n_groups = (size_t)count;
            return;
        }
    }
}

static Account *find_user(Accounts *accounts, const char *name) {
    KnownUser *user;
    uint32_t uid = 0;

    HASH_FIND_STR(accounts->users, name, user);
    if (!user) {
        bool numeric = parse_id(name, &uid);

        user = NEW(KnownUser);
        user->key = xstrdup(name);
        read_passwd(&user->account, numeric ? NULL : name, uid);
        HASH_ADD_STR(accounts->users, key, user);
    }
    return user->account.name ? &user->account : NULL;
}

const Account *accounts_user(Accounts *accounts, const char *name) {
    Account *account = find_user(accounts, name);

    if (account && !account->groups)
        read_memberships(account);
    return account;
}

const Account *accounts_own(Accounts *accounts) {
    Account *own = &accounts->own;

    if (own->name)
        return own;

    read_passwd(own, NULL, geteuid());
    own->uid = geteuid();
    own->gid = getegid();
    if (!own->name)
        own->name = xasprintf("%ju", (uintmax_t)own->uid);

    const char *home = getenv("HOME");
    if (home && home[0] == '/')
        text_set(&own->home, home);
    else if (!own->home)
        own->home = xstrdup("/");

    int count = getgroups(0, NULL);
    own->groups = xcalloc(count > 0 ? (size_t)count : 0, sizeof(gid_t));
    if (count > 0 && getgroups(count, own->groups) == count)
        own->n_groups = (size_t)count;
    return own;
}

bool accounts_uid(Accounts *accounts, const char *name, uid_t *ret) {
    if (parse_id(name, ret))
        return true;

    const Account *account = find_user(accounts, name);
    if (account)
        *ret = account->uid;
    return account;
}

static void read_group(KnownGroup *group) {
    struct group entry, *found = NULL;
    _free_ char *buffer = NULL;
    int r = ERANGE;

    for (size_t size = FIRST_BUFFER_BYTES; r == ERANGE && size <= LAST_BUFFER_BYTES; size *= 4) {
        buffer = xreallocarray(buffer, size, 1);
        r = getgrnam_r(group->key, &entry, buffer, size, &found);
    }
    group->exists = found;
    if (found)
        group->gid = entry.gr_gid;
}

bool accounts_gid(Accounts *accounts, const char *name, gid_t *ret) {
    KnownGroup *group;

    if (parse_id(name, ret))
        return true;

    HASH_FIND_STR(accounts->groups, name, group);
    if (!group) {
        group = NEW(KnownGroup);
        group->key = xstrdup(name);
        read_group(group);
        HASH_ADD_STR(accounts->groups, key, group);
    }
    if (group->exists)
        *ret = group->gid;
    return group->exists;
}

void accounts_deinit(Accounts *accounts) {
    TABLE_EACH(user, accounts->users) {
        HASH_DEL(accounts->users, user);
        account_deinit(&user->account);
        free(user->key);
        free(user);
    }
    TABLE_EACH(group, accounts->groups) {
        HASH_DEL(accounts->groups, group);
        free(group->key);
        free(group);
    }
    account_deinit(&accounts->own);
}

void account_copy(Account *to, const Account *from) {
    *to = *from;
    to->name = xstrdup(from->name);
    to->home = xstrdup(from->home);
    to->groups = xcalloc(from->n_groups, sizeof(gid_t));
    memcpy(to->groups, from->groups, from->n_groups * sizeof(gid_t));
}

void account_deinit(Account *account) {
    free(account->name);
    free(account->home);
    free(account->groups);
    *account = (Account){0};
}
