#pragma once

/* The packages of one reading of the package directories. Immutable: Reload makes another. */

#include "common/manifest/filter.h"

typedef struct Registry Registry;

/* A file that was left out, and why. */
typedef struct Problem {
    char *file;
    char *message; /* whole, beginning with the file's name; valid UTF-8 */
} Problem;

typedef struct Match {
    const ServiceInfo *service;
    int32_t priority;
} Match;

/*
 * Earlier directories win. For the system bus, "user" is required and files must be safe from other users.
 * Reads files and the user database, so it may block; it logs nothing and is safe on any thread.
 */
Registry *registry_load(char *const *directories, bool system, uint64_t manifest_bytes);
Registry *registry_free(Registry *registry);

/* Sorted by name, and by file. */
Package *const *registry_packages(const Registry *registry, size_t *count);
const Problem *registry_problems(const Registry *registry, size_t *count);

/* What is amiss in packages that did load, such as a grant to an unknown user. */
const Problem *registry_warnings(const Registry *registry, size_t *count);

/* Each is NULL if there is none. */
Package *registry_package(const Registry *registry, const char *name);
const ServiceInfo *registry_service(const Registry *registry, const char *component);
const Permission *registry_permission(const Registry *registry, const char *name);

/*
 * The services of package, or of all if it is NULL, that have a matching filter: highest priority first, then
 * by package name and in manifest order. Disabled ones are included. The caller frees the array.
 */
Match *registry_match(const Registry *registry, const Package *package, const IntentQuery *query,
                      size_t *count);
