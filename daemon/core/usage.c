/* What each user is charged for, stored intents above all. */

#include <inttypes.h>

#include "daemon/core/internal.h"

/* Stands for the records around an intent, so that empty ones cannot pile up for free. */
#define INTENT_OVERHEAD 256

static Usage *usage_find(const Core *core, uint32_t uid) {
    Usage *usage;

    HASH_FIND(hh, core->usages, &uid, sizeof(uid), usage);
    return usage;
}

Usage usage_of(const Core *core, uint32_t uid) {
    const Usage *usage = usage_find(core, uid);

    return usage ? *usage : (Usage){};
}

void usage_add(Core *core, uint32_t uid, int64_t bytes, int binds, int instances) {
    Usage *usage = usage_find(core, uid);

    if (!usage) {
        usage = NEW(Usage);
        usage->uid = uid;
        HASH_ADD(hh, core->usages, uid, sizeof(uid), usage);
    }
    assert(bytes >= 0 || usage->bytes >= (uint64_t)-bytes);
    usage->bytes += (uint64_t)bytes;
    usage->binds += (uint64_t)(int64_t)binds;
    usage->instances += (uint64_t)(int64_t)instances;
    if (usage->bytes == 0 && usage->binds == 0 && usage->instances == 0) {
        HASH_DELETE(hh, core->usages, usage);
        free(usage);
    }
}

static Starter *starter_find(const Starter *starters, uint32_t uid) {
    LIST_EACH(service, starter, starters)
        if (starter->uid == uid)
            return (Starter *)starter;
    return NULL;
}

void starters_count(Starter **starters, uint32_t uid, int64_t change) {
    Starter *starter = starter_find(*starters, uid);

    assert(starter || change > 0);
    if (!starter) {
        starter = NEW(Starter);
        starter->uid = uid;
        LIST_ADD(service, *starters, starter);
    }
    starter->waiting += (uint64_t)change;
    if (starter->waiting == 0) {
        LIST_DROP(service, *starters, starter);
        free(starter);
    }
}

bool starters_admit(const Core *core, const Starter *starters, uint32_t uid, const char *component,
                    Refusal *refusal) {
    const Starter *starter = starter_find(starters, uid);
    uint64_t limit = core->settings.limits.waiting_starts;

    return (starter ? starter->waiting : 0) < limit ||
           refuse(refusal, REFUSAL_LIMIT,
                  "User %" PRIu32 " is at the limit of %" PRIu64 " starts waiting for %s", uid, limit,
                  component);
}

static bool has_room(Core *core, uint32_t uid, uint64_t bytes, Refusal *refusal) {
    uint64_t limit = core->settings.limits.user_bytes, wanted = usage_of(core, uid).bytes + bytes;

    return uid == 0 || wanted <= limit || jobs_make_room(core, uid, wanted - limit) ||
           refuse(refusal, REFUSAL_LIMIT,
                  "User %" PRIu32 " is at the limit of %" PRIu64 " bytes of stored intents", uid, limit);
}

bool core_charge(Core *core, uint32_t uid, uint64_t bytes, Refusal *refusal) {
    if (!has_room(core, uid, bytes, refusal))
        return false;
    usage_add(core, uid, (int64_t)bytes, 0, 0);
    return true;
}

void core_refund(Core *core, uint32_t uid, uint64_t bytes) {
    usage_add(core, uid, -(int64_t)bytes, 0, 0);
}

int64_t intent_cost(const Intent *intent) {
    return (int64_t)(intent->identity.size + intent->content.size + INTENT_OVERHEAD);
}

static void intent_describe(void *record, Fields *fields) {
    Intent *intent = record;

    FIELD_NUMBER(fields, intent->uid);
    field_buffer(fields, &intent->identity);
    field_buffer(fields, &intent->content);
}

static bool intent_link(Core *core, void *record) {
    Intent *intent = record;

    usage_add(core, intent->uid, intent_cost(intent), 0, 0);
    return true;
}

static void intent_unlink(Core *core, void *record) {
    Intent *intent = record;

    usage_add(core, intent->uid, -intent_cost(intent), 0, 0);
}

const RecordType intent_type = {sizeof(Intent), intent_describe, intent_link, intent_unlink};

/* Keeps no more memory than is charged for. */
static Buffer buffer_take(Buffer *buffer) {
    Buffer taken = {xreallocarray(buffer->data, buffer->size, 1), buffer->size, buffer->size};

    *buffer = (Buffer){};
    return taken;
}

Intent *intent_new(Core *core, uint32_t uid, IntentData *data, Refusal *refusal) {
    int64_t cost = intent_cost(&(Intent){.identity = data->identity, .content = data->content});

    return has_room(core, uid, (uint64_t)cost, refusal) ? intent_adopt(core, uid, data) : NULL;
}

Intent *intent_adopt(Core *core, uint32_t uid, IntentData *data) {
    Intent *intent = record_new(core, RECORD_INTENT);
    intent->uid = uid;
    intent->identity = buffer_take(&data->identity);
    intent->content = buffer_take(&data->content);
    record_link(core, intent);
    return intent_ref(intent);
}

Intent *intent_ref(Intent *intent) {
    if (intent)
        intent->refs++;
    return intent;
}

void intent_unref(Core *core, Intent *intent) {
    assert(!intent || intent->refs > 0);
    if (intent && --intent->refs == 0)
        record_free(core, intent);
}
