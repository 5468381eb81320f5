#include "daemon/core/victim.h"

#include "daemon/core/records.h"

#define USEFUL_SHARE 100

/* ABOVE_CLIENT asks to go before the service that it binds. If that one is exempt, there is no need. */
bool victim_is_exempt(const HostSnapshot *host) {
    return host->rank <= IMPORTANCE_FOREGROUND;
}

static bool could_help(const HostSnapshot *host, uint64_t capacity) {
    return !host->has_services || (host->bytes > 0 && host->bytes >= capacity / USEFUL_SHARE);
}

static bool goes_before(const HostSnapshot *a, const HostSnapshot *b) {
    return a->importance != b->importance ? a->importance > b->importance : a->bytes > b->bytes;
}

const HostSnapshot *victim_choose(const HostSnapshot *hosts, size_t count, uint64_t capacity) {
    const HostSnapshot *victim = NULL;

    for (size_t i = 0; i < count; i++)
        if (!victim_is_exempt(&hosts[i]) && could_help(&hosts[i], capacity) &&
            (!victim || goes_before(&hosts[i], victim)))
            victim = &hosts[i];
    return victim;
}
