/* Each event changes a pool's fields and then calls step(), which does what they call for. */

#include "daemon/process/pool.h"

#include <assert.h>
#include <errno.h>
#include <signal.h>
#include <utlist.h>

#include "common/base/loop.h"
#include "common/protocol/zygote.h"
#include "daemon/log.h"
#include "daemon/process/primer.h"
#include "daemon/process/specialize.h"

/* A launch has the cores to itself for this long before its spare is replaced. */
#define ROOT_REFILL_DELAY (4 * USEC_PER_MSEC)
#define PACKAGE_REFILL_DELAY (30 * USEC_PER_MSEC)

/* The pause after a setback doubles from 1 ms to 4 s. Launches give up after a quarter of a second of that.
 */
#define SETBACKS_TO_GIVE_UP 8
#define SETBACKS_TO_LONGEST_PAUSE 12
#define SETBACKS_FORGOTTEN (10 * USEC_PER_SEC)

/* A zygote that delivers nothing for this long is replaced. */
#define PRELOAD_DEADLINE (120 * USEC_PER_SEC)
#define FORK_DEADLINE (4 * USEC_PER_SEC)

struct Pool {
    Supervisor *supervisor;
    Pool *root;     /* NULL in the root */
    Pool *packages; /* in the root */
    Pool *prev, *next;
    Waiter for_zygote; /* its request names the package, and is empty in the root */

    bool started;
    bool retired;
    Child *zygote;
    bool zygote_works; /* it has delivered a spare */

    Child *ordered, *spares; /* the blank ones */
    Primer *primer;          /* in the root */
    Waiter *waiters;
    size_t n_ordered, n_spares, n_waiters;

    unsigned setbacks;
    unsigned round; /* of orders: however many of one round are lost, that is one setback */
    uint64_t last_setback;

    sd_event_source *refill_timer, *pause_timer, *deadline_timer, *idle_timer;
};

static void step(Pool *pool);

static LogSubject subject_of(const Pool *pool) {
    const LaunchRequest *request = &pool->for_zygote.request;

    return (LogSubject){.package = request->package ? request->package->name : NULL};
}

static int on_timer(sd_event_source *source, uint64_t now, void *userdata) {
    step(userdata);
    return 0;
}

static void unlink_waiter(Waiter *waiter) {
    Pool *pool = TAKE(waiter->pool);

    assert(pool && pool->n_waiters > 0);
    DL_DELETE(pool->waiters, waiter);
    pool->n_waiters--;
}

static void give_up(Pool *pool, const HostExit *exit) {
    while (pool->waiters) {
        Waiter *waiter = pool->waiters;

        unlink_waiter(waiter);
        waiter->failed(waiter, exit);
    }
    if (pool->root)
        pool->retired = true;
}

static void set_back(Pool *pool, const char *reason) {
    LogSubject subject = subject_of(pool);
    uint64_t now = 0;

    sd_event_now(pool->supervisor->event, CLOCK_MONOTONIC, &now);
    if (now - pool->last_setback > SETBACKS_FORGOTTEN)
        pool->setbacks = 0;
    pool->last_setback = now;
    pool->round++;
    timer_start(pool->supervisor->event, &pool->pause_timer, USEC_PER_MSEC << pool->setbacks, on_timer, pool);

    if (pool->setbacks < SETBACKS_TO_LONGEST_PAUSE)
        pool->setbacks++;
    log_about(pool->setbacks == SETBACKS_TO_GIVE_UP ? LOG_ERR : LOG_DEBUG, &subject, "%s", reason);
    if (pool->setbacks >= SETBACKS_TO_GIVE_UP)
        give_up(pool, &(HostExit){.failure = reason});
}

static char *describe(const char *who, const HostExit *exit) {
    if (exit->failure)
        return xstrdup(exit->failure);
    if (exit->out_of_memory)
        return xasprintf("%s ran out of memory", who);
    if (exit->code == CLD_EXITED)
        return xasprintf("%s exited with status %d", who, exit->status);
    return xasprintf("%s was killed by SIG%s", who, sigabbrev_np(exit->status) ?: "RT");
}

static void on_spare_gone(void *userdata, Child *child, const HostExit *exit) {
    _free_ char *reason = describe("A child of the zygote", exit);
    Pool *pool = userdata;

    DL_DELETE(pool->spares, child);
    pool->n_spares--;
    set_back(pool, reason);
    step(pool);
}

static const ChildOwner spare_owner = {.gone = on_spare_gone};

static void on_order_ready(void *userdata, Child *child) {
    Pool *pool = userdata;

    assert(pool->n_ordered > 0);
    DL_DELETE(pool->ordered, child);
    pool->n_ordered--;
    DL_APPEND(pool->spares, child);
    pool->n_spares++;
    child_set_owner(child, &spare_owner, pool);

    pool->zygote_works = true;
    timer_stop(pool->deadline_timer);
    step(pool);
}

static void on_order_lost(void *userdata, Child *child, const HostExit *exit) {
    _free_ char *reason = describe("A child of the zygote", exit);
    Pool *pool = userdata;

    DL_DELETE(pool->ordered, child);
    pool->n_ordered--;
    if (child->round == pool->round)
        set_back(pool, reason);
    step(pool);
}

static const ChildOwner order_owner = {.ready = on_order_ready, .gone = on_order_lost};

static void discard_all(Child **list, size_t *count) {
    Child *child, *next;

    DL_FOREACH_SAFE(*list, child, next)
        child_discard(child);
    *list = NULL;
    *count = 0;
}

static void on_zygote_gone(void *userdata, Child *child, const HostExit *exit) {
    Pool *pool = userdata;
    LogSubject subject = subject_of(pool);
    _free_ char *reason = describe(pool->root ? "The package's zygote" : "The zygote", exit);
    bool shot = !exit->failure && !exit->out_of_memory && exit->code == CLD_KILLED && exit->status == SIGKILL;

    assert(pool->zygote == child);
    pool->zygote = NULL;
    discard_all(&pool->ordered, &pool->n_ordered);
    timer_stop(pool->deadline_timer);
    if (pool->setbacks < SETBACKS_TO_GIVE_UP)
        log_about(LOG_WARNING, &subject, "%s", reason);

    /* A preload that failed would fail again. */
    if (pool->root && !pool->zygote_works && !shot)
        give_up(pool, &(HostExit){.failure = reason, .output = exit->output});
    else
        set_back(pool, reason);
    step(pool);
}

static void set_zygote(Pool *pool, Child *zygote) {
    static const ChildOwner zygote_owner = {.gone = on_zygote_gone};

    assert(!pool->zygote);
    pool->zygote = zygote;
    pool->zygote_works = false;
    child_set_owner(zygote, &zygote_owner, pool);
}

static void on_zygote_launched(Waiter *waiter, Child *child) {
    Pool *pool = CONTAINER_OF(waiter, Pool, for_zygote);

    set_zygote(pool, child);
    step(pool);
}

static void on_zygote_failed(Waiter *waiter, const HostExit *exit) {
    Pool *pool = CONTAINER_OF(waiter, Pool, for_zygote);
    LogSubject subject = subject_of(pool);

    log_about(LOG_WARNING, &subject, "Cannot start the zygote of %s: %s", subject.package, exit->failure);
    give_up(pool, exit);
    step(pool);
}

static int on_deadline(sd_event_source *source, uint64_t now, void *userdata) {
    Pool *pool = userdata;

    if (pool->zygote)
        child_fail(pool->zygote, "The zygote did not answer in time");
    return 0;
}

static int on_idle(sd_event_source *source, uint64_t now, void *userdata) {
    Pool *pool = userdata;

    pool->retired = true;
    step(pool);
    return 0;
}

static void enqueue(Pool *pool, Waiter *waiter) {
    assert(!waiter->pool);
    /* Each new need gets a full set of attempts. */
    if (!pool->waiters) {
        pool->setbacks = 0;
        timer_stop(pool->pause_timer);
    }
    waiter->pool = pool;
    DL_APPEND(pool->waiters, waiter);
    pool->n_waiters++;
    step(pool);
}

static void refill_later(Pool *pool) {
    timer_start(pool->supervisor->event, &pool->refill_timer,
                pool->root ? PACKAGE_REFILL_DELAY : ROOT_REFILL_DELAY, on_timer, pool);
}

/* Returns false if the spare turns out to be dead. Otherwise the waiter has had its call. */
static bool hand_out(Pool *pool, Child *spare, Waiter *waiter) {
    _free_ char *error = NULL;

    int r = spare->killed ? -EPIPE : specialize_spare(spare, &waiter->request, &error);
    if (r < 0)
        child_discard(spare);
    if (r == -EPIPE)
        return false;

    if (pool->spares || !timer_is_running(pool->refill_timer))
        refill_later(pool);

    if (waiter->pool)
        unlink_waiter(waiter);
    if (r < 0)
        waiter->failed(waiter, &(HostExit){.failure = error});
    else
        waiter->launched(waiter, spare);
    return true;
}

static Child *take_spare(Pool *pool) {
    Child *spare = pool->spares;

    assert(spare && pool->n_spares > 0);
    DL_DELETE(pool->spares, spare);
    pool->n_spares--;
    return spare;
}

static void hand_out_blank(Pool *pool) {
    Child *spare = take_spare(pool);

    if (hand_out(pool, spare, pool->waiters))
        pool->setbacks = 0;
    else if (spare->round == pool->round)
        set_back(pool, "A child of the zygote died before it could be used");
}

static void start_first_zygote(Pool *pool) {
    char **environment = first_zygote_environment();
    Child *zygote = NULL;

    int r = child_spawn_zygote(pool->supervisor, environment, &zygote);
    strv_free(environment);
    if (r < 0) {
        _free_ char *reason = xasprintf("Cannot start %s/" ZYGOTE_NAME ": %s",
                                        pool->supervisor->settings->pkglibdir, strerror(-r));
        set_back(pool, reason);
        return;
    }
    set_zygote(pool, zygote);
}

/* While launches wait, only for them. */
static size_t orders_wanted(const Pool *pool) {
    uint64_t spares = pool->supervisor->settings->config->spares;
    uint64_t wanted = pool->n_waiters, ready = pool->n_spares + primer_count(pool->primer);

    if (wanted == 0 && !timer_is_running(pool->refill_timer) && ready < spares)
        wanted = spares - ready;
    return wanted < FORKS_AT_ONCE ? wanted : FORKS_AT_ONCE;
}

static void order_spares(Pool *pool) {
    int r = 0;

    while (r == 0 && pool->n_ordered < orders_wanted(pool)) {
        Child *child = NULL;

        r = child_fork(pool->zygote, &child);
        if (r == 0) {
            child->round = pool->round;
            child_set_owner(child, &order_owner, pool);
            DL_APPEND(pool->ordered, child);
            pool->n_ordered++;
        }
    }

    /* A dying zygote is waited for: how it ends is the better explanation. */
    if (r < 0 && r != -EPIPE) {
        _free_ char *reason = xasprintf("Cannot prepare a process: %s", strerror(-r));
        set_back(pool, reason);
    }
    if (!pool->ordered && r != -EPIPE)
        timer_stop(pool->deadline_timer);
    else if (!timer_is_running(pool->deadline_timer))
        timer_start(pool->supervisor->event, &pool->deadline_timer,
                    pool->root && !pool->zygote_works ? PRELOAD_DEADLINE : FORK_DEADLINE, on_deadline, pool);
}

/* May free the pool. */
static void step(Pool *pool) {
    while (pool->waiters && pool->spares)
        hand_out_blank(pool);

    if (pool->retired && !pool->waiters) {
        pool_free(pool);
        return;
    }
    if (!pool->started || timer_is_running(pool->pause_timer))
        return;

    while (pool->n_spares > 1 && !timer_is_running(pool->refill_timer) && primer_wants_spare(pool->primer))
        primer_give(pool->primer, take_spare(pool));

    if (!pool->zygote && pool->root) {
        if (!pool->for_zygote.pool)
            enqueue(pool->root, &pool->for_zygote);
        return;
    }
    if (!pool->zygote)
        start_first_zygote(pool);
    if (pool->zygote)
        order_spares(pool);
}

static void on_primed_lost(void *userdata) {
    step(userdata);
}

Pool *pool_new(Supervisor *supervisor) {
    Pool *root = NEW(Pool);

    root->supervisor = supervisor;
    root->primer = primer_new(supervisor, on_primed_lost, root);
    return root;
}

void pool_start(Pool *root) {
    root->started = true;
    step(root);
}

Pool *pool_free(Pool *pool) {
    if (!pool)
        return NULL;
    while (pool->packages)
        pool_free(pool->packages);
    assert(!pool->waiters);
    if (pool->root)
        DL_DELETE(pool->root->packages, pool);
    pool_cancel(&pool->for_zygote);

    child_discard(pool->zygote);
    primer_free(pool->primer);
    discard_all(&pool->ordered, &pool->n_ordered);
    discard_all(&pool->spares, &pool->n_spares);
    source_clear(&pool->refill_timer);
    source_clear(&pool->pause_timer);
    source_clear(&pool->deadline_timer);
    source_clear(&pool->idle_timer);
    package_unref(pool->for_zygote.request.package);
    free((char *)pool->for_zygote.request.process);
    free(pool);
    return NULL;
}

/* Asking for it counts as using it. */
static Pool *package_pool(Pool *root, Package *package) {
    Pool *pool;

    assert(!root->root);
    DL_FOREACH(root->packages, pool)
        if (pool->for_zygote.request.package == package && !pool->retired)
            break;
    if (!pool) {
        pool = NEW(Pool);
        pool->supervisor = root->supervisor;
        pool->root = root;
        pool->started = true;
        pool->for_zygote = (Waiter){
            .request = {.package = package_ref(package),
                        .process = xasprintf(ZYGOTE_NAME " %s", package->name)},
            .launched = on_zygote_launched,
            .failed = on_zygote_failed,
        };
        DL_APPEND(root->packages, pool);
    }
    timer_start(root->supervisor->event, &pool->idle_timer, root->supervisor->settings->config->zygote_idle,
                on_idle, pool);
    return pool;
}

void pool_submit(Pool *root, Waiter *waiter) {
    if (specialize_needs_package_zygote(&waiter->request)) {
        enqueue(package_pool(root, waiter->request.package), waiter);
        return;
    }

    Child *primed = primer_take(root->primer, &waiter->request);
    if (!primed || !hand_out(root, primed, waiter))
        enqueue(root, waiter);
}

void pool_unprime(Pool *root) {
    primer_clear(root->primer);
    step(root);
}

void pool_renew_primed(Pool *root) {
    if (primer_end_spares(root->primer))
        refill_later(root);
}

void pool_cancel(Waiter *waiter) {
    Pool *pool = waiter->pool;

    if (!pool)
        return;
    unlink_waiter(waiter);
    if (pool->retired && !pool->waiters)
        pool_free(pool);
}

void pool_warm(Pool *root, Package *package) {
    step(package_pool(root, package));
}

bool pool_retire_packages(Pool *root) {
    bool any = false;
    Pool *pool, *next;

    DL_FOREACH_SAFE(root->packages, pool, next) {
        any |= !pool->retired;
        pool->retired = true;
        if (!pool->waiters)
            pool_free(pool);
    }
    return any;
}
