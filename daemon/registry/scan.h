#pragma once

/* Finding the manifests in the package directories, and deciding which of them count. */

#include "daemon/registry/registry.h"

typedef struct Problems {
    Problem *items;
    size_t count;
} Problems;

/* The arrays are the caller's. */
typedef struct Scan {
    Package **packages; /* sorted by name */
    size_t n_packages;
    Problems problems;
    Problems warnings;
} Scan;

Scan scan_directories(char *const *directories, bool system, uint64_t manifest_bytes);

void problems_add(Problems *problems, const char *file, const char *message);
void problems_deinit(Problems *problems);
