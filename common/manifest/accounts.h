#pragma once

/* Users and groups, each asked of the user database once. A name may also be a decimal id. */

#include "common/manifest/package.h"

/* Starts zeroed. */
typedef struct Accounts {
    struct KnownUser *users;
    struct KnownGroup *groups;
    Account own;
} Accounts;

void accounts_deinit(Accounts *accounts);

/* These two belong to accounts. The first is NULL for a user with no passwd entry. */
const Account *accounts_user(Accounts *accounts, const char *name);
const Account *accounts_own(Accounts *accounts);

/* Whether it is known. A decimal id always is. */
bool accounts_uid(Accounts *accounts, const char *name, uid_t *ret);
bool accounts_gid(Accounts *accounts, const char *name, gid_t *ret);

void account_copy(Account *to, const Account *from);
void account_deinit(Account *account);
