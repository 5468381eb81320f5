#pragma once

/* Which host to kill under memory pressure. */

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

typedef struct HostSnapshot {
    uint64_t id;
    int importance;
    int rank; /* the same before ABOVE_CLIENT lowers it */
    bool has_services;
    uint64_t bytes; /* that its end would free */
} HostSnapshot;

/* Whether it is safe whatever its size, which then need not be measured. */
bool victim_is_exempt(const HostSnapshot *host);

/*
 * The least important host, and the largest among equals; NULL if none may go. capacity is the size of the
 * memory that is short. A host with services is passed over if it holds less than a hundredth of that.
 */
const HostSnapshot *victim_choose(const HostSnapshot *hosts, size_t count, uint64_t capacity);
