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

static int64_t intent_cost(const Buffer *identity, const Buffer *content) {
    return (int64_t)(identity->size + content->size + INTENT_OVERHEAD);
}

static void intent_describe(void *record, Fields *fields) {
    Intent *intent = record;

    FIELD_NUMBER(fields, intent->uid);
    field_buffer(fields, &intent->identity);
    field_buffer(fields, &intent->content);
}

static bool intent_link(Core *core, void *record) {
    Intent *intent = record;

    usage_add(core, intent->uid, intent_cost(&intent->identity, &intent->content), 0, 0);
    return true;
}

static void intent_unlink(Core *core, void *record) {
    Intent *intent = record;

    usage_add(core, intent->uid, -intent_cost(&intent->identity, &intent->content), 0, 0);
}

const RecordType intent_type = {sizeof(Intent), intent_describe, intent_link, intent_unlink};

/* Keeps no more memory than is charged for. */
static Buffer buffer_take(Buffer *buffer) {
    Buffer taken = {xreallocarray(buffer->data, buffer->size, 1), buffer->size, buffer->size};

    *buffer = (Buffer){};
    return taken;
}

Intent *intent_new(Core *core, uint32_t uid, IntentData *data, Refusal *refusal) {
    uint64_t limit = core->settings.limits.user_bytes;

    if (uid != 0 &&
        usage_of(core, uid).bytes + (uint64_t)intent_cost(&data->identity, &data->content) > limit) {
        refuse(refusal, REFUSAL_LIMIT,
               "User %" PRIu32 " is at the limit of %" PRIu64 " bytes of stored intents", uid, limit);
        return NULL;
    }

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
