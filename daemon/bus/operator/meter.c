/*
 * Each user's share of the daemon's time for queries and events. Work runs up a debt, which the passing of
 * time pays off, so a user may have a burst and after it a steady fraction.
 */

#include <time.h>
#include <unistd.h>

#include "common/base/loop.h"
#include "daemon/bus/operator/internal.h"

#define SHARE_DIVISOR 8
#define BURST (250 * USEC_PER_MSEC)

struct Debt {
    uid_t uid;
    uint64_t paid_at;
    UT_hash_handle hh;
};

static Debt *debt_find(const Operator *op, uid_t uid) {
    Debt *debt;

    HASH_FIND(hh, op->debts, &uid, sizeof(uid), debt);
    return debt;
}

static void forget_paid(Operator *op, uint64_t now) {
    TABLE_EACH(debt, op->debts)
        if (debt->paid_at <= now) {
            HASH_DELETE(hh, op->debts, debt);
            free(debt);
        }
}

int meter_start(Meter *meter, Operator *op, uid_t uid, sd_bus_error *error) {
    if (uid == 0 || uid == geteuid())
        return 0;

    const Debt *debt = debt_find(op, uid);
    if (debt && debt->paid_at > clock_usec(CLOCK_MONOTONIC) + BURST * SHARE_DIVISOR)
        return error_limit(error, "User %u has used up its share of the daemon's time; ask again shortly",
                           uid);
    *meter = (Meter){op, uid, clock_usec(CLOCK_THREAD_CPUTIME_ID)};
    return 0;
}

void meter_stop(Meter *meter) {
    if (!meter->op)
        return;

    uint64_t now = clock_usec(CLOCK_MONOTONIC);
    Debt *debt = debt_find(meter->op, meter->uid);
    if (!debt) {
        forget_paid(meter->op, now);
        debt = NEW(Debt);
        debt->uid = meter->uid;
        HASH_ADD(hh, meter->op->debts, uid, sizeof(uid_t), debt);
    }
    if (debt->paid_at < now)
        debt->paid_at = now;
    debt->paid_at += (clock_usec(CLOCK_THREAD_CPUTIME_ID) - meter->began) * SHARE_DIVISOR;
}

static int on_call_ended(sd_event_source *source, void *userdata) {
    Operator *op = userdata;

    meter_stop(&op->call_meter);
    op->call_meter = (Meter){};
    return 0;
}

int meter_call(Operator *op, sd_bus_error *error) {
    int r = op->call_meter.op ? 0 : meter_start(&op->call_meter, op, operator_caller(op), error);

    return op->call_meter.op ? sd_event_source_set_enabled(op->call_ended, SD_EVENT_ONESHOT) : r;
}

void meters_init(Operator *op) {
    op->call_ended = defer(op->bus->manager->event, SD_EVENT_PRIORITY_IMPORTANT, on_call_ended, op);
}

void meters_deinit(Operator *op) {
    sd_event_source_disable_unref(op->call_ended);
    forget_paid(op, USEC_NEVER);
}
