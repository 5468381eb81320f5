#include "daemon/process/primer.h"

#include <assert.h>
#include <utlist.h>

#include "common/base/loop.h"
#include "daemon/log.h"
#include "daemon/process/specialize.h"

typedef struct Kind {
    Primer *primer;
    Priming priming;
    Child *spare; /* NULL while it waits for one */
    bool passed_over;
    sd_event_source *idle_timer;
    struct Kind *prev, *next;
} Kind;

struct Primer {
    const Supervisor *supervisor;
    void (*lost)(void *userdata);
    void *userdata;
    Kind *kinds; /* the least recently launched first */
    size_t n_kinds;
};

static void kind_free(Primer *primer, Kind *kind) {
    child_discard(kind->spare);
    DL_DELETE(primer->kinds, kind);
    primer->n_kinds--;
    source_clear(&kind->idle_timer);
    free(kind->priming.message);
    free(kind);
}

static void lose(Kind *kind) {
    Primer *primer = kind->primer;

    kind_free(primer, kind);
    primer->lost(primer->userdata);
}

static int on_idle(sd_event_source *source, uint64_t now, void *userdata) {
    lose(userdata);
    return 0;
}

Primer *primer_new(const Supervisor *supervisor, void (*lost)(void *userdata), void *userdata) {
    Primer *primer = NEW(Primer);

    *primer = (Primer){.supervisor = supervisor, .lost = lost, .userdata = userdata};
    return primer;
}

bool primer_end_spares(Primer *primer) {
    bool any = primer_count(primer) > 0;
    Kind *kind;

    DL_FOREACH(primer->kinds, kind)
        child_discard(TAKE(kind->spare));
    return any;
}

void primer_clear(Primer *primer) {
    while (primer->kinds)
        kind_free(primer, primer->kinds);
}

Primer *primer_free(Primer *primer) {
    if (primer)
        primer_clear(primer);
    free(primer);
    return NULL;
}

static Kind *find_kind(const Primer *primer, const Priming *priming) {
    Kind *kind;

    DL_FOREACH(primer->kinds, kind)
        if (kind->priming.size == priming->size &&
            memcmp(kind->priming.message, priming->message, priming->size) == 0)
            break;
    return kind;
}

/*
 * One spare always stays blank. The oldest kind gives way only the second time, or two kinds that take turns
 * for one place would both find the other's spare.
 */
static bool make_room(Primer *primer) {
    Kind *oldest = primer->kinds;

    if (primer->n_kinds + 1 < primer->supervisor->settings->config->spares)
        return true;
    if (!oldest)
        return false;
    if (!oldest->passed_over) {
        oldest->passed_over = true;
        return false;
    }
    kind_free(primer, oldest);
    return true;
}

Child *primer_take(Primer *primer, const LaunchRequest *launch) {
    Priming priming;

    if (!priming_for_launch(primer->supervisor->settings, launch, &priming))
        return NULL;

    Kind *kind = find_kind(primer, &priming);
    if (kind) {
        DL_DELETE(primer->kinds, kind);
    } else if (make_room(primer)) {
        kind = NEW(Kind);
        *kind = (Kind){.primer = primer, .priming = priming};
        priming.message = NULL;
        primer->n_kinds++;
    }
    free(priming.message);
    if (!kind)
        return NULL;

    DL_APPEND(primer->kinds, kind);
    kind->passed_over = false;
    timer_start(primer->supervisor->event, &kind->idle_timer,
                primer->supervisor->settings->config->zygote_idle, on_idle, kind);

    Child *spare = TAKE(kind->spare);
    return spare && child_is_stopped(spare) ? child_discard(spare) : spare;
}

size_t primer_count(const Primer *primer) {
    size_t count = 0;

    for (const Kind *kind = primer ? primer->kinds : NULL; kind; kind = kind->next)
        count += kind->spare != NULL;
    return count;
}

bool primer_wants_spare(const Primer *primer) {
    return primer && primer_count(primer) < primer->n_kinds;
}

/* The kind is not primed again until it is launched again, so a cause that lasts makes no loop. */
static void on_gone(void *userdata, Child *child, const HostExit *exit) {
    Kind *kind = userdata;

    log_debug("A primed spare has ended: %s", exit->failure ?: "it gave no reason");
    assert(kind->spare == child);
    kind->spare = NULL;
    lose(kind);
}

void primer_give(Primer *primer, Child *spare) {
    static const ChildOwner owner = {.gone = on_gone};
    Kind *kind = primer->kinds;

    assert(primer_wants_spare(primer));
    while (kind->spare)
        kind = kind->next;
    kind->spare = spare;
    child_set_owner(spare, &owner, kind);
    if (specialize_prime(spare, &kind->priming) < 0)
        kind_free(primer, kind);
}
