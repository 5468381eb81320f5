#pragma once

/*
 * Throwaway uids for isolated hosts, unique among all daemons on the machine.
 *
 * A claim is a link in one shared directory, named after the uid, that leads to its holder's cgroup (or its
 * /proc directory). So it outlives the daemon that made it, and lapses when the holder is gone.
 */

#include "common/manifest/config.h"
#include "daemon/process/family.h"

#define UID_CLAIMS "/run/activityd-uids"

/* Returns -EUSERS when all are taken. */
int uid_claim(const char *claims, const Config *config, const Family *holder, uid_t *ret);
void uid_release(const char *claims, uid_t uid, const Family *holder);

bool uid_is_throwaway(const Config *config, uid_t uid);
