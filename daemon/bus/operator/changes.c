/*
 * PropertiesChanged, for whoever listens. An event only marks its objects. A timer, which runs while there
 * are marks, then signals a few at a time with the values that they have by then.
 */

#include "common/base/loop.h"
#include "daemon/bus/operator/internal.h"

#define TICK (100 * USEC_PER_MSEC)
#define SIGNALS_PER_TICK 128
/* Instances and processes can come and go faster than they are signalled. */
#define NUMBERED_MARKS_MAX 65536

/* Its key is the component, or else the id. Those cannot be equal: an id has zero bytes. */
struct Mark {
    char *component;
    const char *prefix;
    uint64_t id;
    UT_hash_handle hh;
};

static int on_tick(sd_event_source *source, uint64_t time, void *userdata);

static Mark *mark_new(Operator *op) {
    if (!op->marks)
        timer_start(op->bus->manager->event, &op->tick, TICK, on_tick, op);
    return NEW(Mark);
}

static void mark_free(Operator *op, Mark *mark) {
    HASH_DELETE(hh, op->marks, mark);
    free(mark->component);
    free(mark);
}

void changes_note_service(Operator *op, const char *component) {
    Mark *mark;

    HASH_FIND_STR(op->marks, component, mark);
    if (mark)
        return;
    mark = mark_new(op);
    mark->component = xstrdup(component);
    HASH_ADD_KEYPTR(hh, op->marks, mark->component, strlen(component), mark);
}

static void note_numbered(Operator *op, const char *prefix, uint64_t id) {
    Mark *mark;

    HASH_FIND(hh, op->marks, &id, sizeof(id), mark);
    if (mark || HASH_COUNT(op->marks) >= NUMBERED_MARKS_MAX)
        return;
    mark = mark_new(op);
    mark->prefix = prefix;
    mark->id = id;
    HASH_ADD(hh, op->marks, id, sizeof(id), mark);
}

void changes_note(Operator *op, const Event *event) {
    /* When a notification changes is private, and it is no property. */
    if (event->kind == EVENT_NOTIFICATION && !event->foreground_changed)
        return;

    if (event->component && strchr(event->component, ':'))
        note_numbered(op, INSTANCE_PATH, event->service_id);
    else if (event->component)
        changes_note_service(op, event->component);
    if (event->process_id && event->kind != EVENT_BOUND && event->kind != EVENT_UNBOUND)
        note_numbered(op, PROCESS_PATH, event->process_id);
}

static void note_differences(Operator *op, const Registry *registry, const Registry *other) {
    size_t count;
    Package *const *packages = registry_packages(registry, &count);

    for (size_t i = 0; i < count; i++)
        for (size_t j = 0; j < packages[i]->n_services; j++) {
            const ServiceInfo *a = &packages[i]->services[j], *b = registry_service(other, a->spec.component);

            if (!b || a->enabled != b->enabled || a->exported != b->exported || !streq(a->label, b->label))
                changes_note_service(op, a->spec.component);
        }
}

void changes_note_registry(Operator *op, const Registry *next) {
    note_differences(op, op->bus->manager->registry, next);
    note_differences(op, next, op->bus->manager->registry);
}

static void signal_change(const Operator *op, const Mark *mark) {
    const Manager *manager = op->bus->manager;
    _free_ char *path =
        mark->component ? service_path(mark->component) : numbered_path(mark->prefix, mark->id);
    Subject subject;

    if (core_find_process(manager->core, mark->id))
        sd_bus_emit_properties_changed_strv(op->bus->connection, path, PROCESS_INTERFACE, NULL);
    else if (subject_at(manager, path, &subject))
        sd_bus_emit_properties_changed_strv(op->bus->connection, path, SERVICE_INTERFACE, NULL);
    else
        sd_bus_emit_signal(op->bus->connection, path,
                           path_number(PROCESS_PATH, path) ? PROCESS_INTERFACE : SERVICE_INTERFACE, "Removed",
                           "");
}

static int on_tick(sd_event_source *source, uint64_t time, void *userdata) {
    Operator *op = userdata;

    /* A bus that is behind with its reading gets no more. */
    for (size_t i = 0; op->marks && i < SIGNALS_PER_TICK && bus_is_flushed(op->bus); i++) {
        if (op->bus->joined)
            signal_change(op, op->marks);
        mark_free(op, op->marks);
    }
    if (op->marks)
        timer_start(op->bus->manager->event, &op->tick, TICK, on_tick, op);
    return 0;
}

void changes_deinit(Operator *op) {
    TABLE_EACH(mark, op->marks)
        mark_free(op, mark);
    sd_event_source_disable_unref(op->tick);
}
