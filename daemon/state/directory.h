#pragma once

/* The daemon's own directories. */

/*
 * Makes the directory if need be, checks that no other user can write to it, and returns a descriptor. On
 * failure *error says why; the caller frees it.
 */
int directory_claim(const char *path, char **error);

/* Keeps other daemons out for as long as the returned descriptor is open. */
int directory_lock(int directory, const char *path, char **error);
