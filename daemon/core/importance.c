/*
 * Importance. A process has a value of its own, and connections lend values from client to host. The result
 * is the worst assignment that honours every loan, so a cycle lends nothing by itself.
 *
 * Each rank names the lender that it rests on, and those links form a forest. A change can worsen only the
 * processes that rest on it, directly or not. Those fall back to their own values and to what is lent from
 * outside that set; then loans are passed on from the set until nothing improves.
 */

#include "daemon/core/internal.h"

#define LENDS_NOTHING (IMPORTANCE_LEAST + 1)
#define LOAN_KEY_SIZE offsetof(Loan, count)

static void loan_changed(Core *core, const Loan *loan) {
    if (loan->service->process)
        LIST_ADD(unranked, core->unranked, loan->service->process);
    if (loan->lender && (loan->flags & BIND_ABOVE_CLIENT))
        LIST_ADD(unranked, core->unranked, loan->lender);
}

void loan_take(Core *core, ConnectionRecord *connection) {
    const ClientRecord *client = connection->slot->client;
    Loan *loan, wanted;

    memset(&wanted, 0, sizeof(wanted)); /* its key is hashed as bytes */
    wanted.service = connection->binding->service;
    wanted.lender = client->process;
    wanted.importance = client->process ? 0 : (int)client->importance;
    wanted.flags = connection->flags & ~(uint32_t)BIND_AUTO_CREATE;
    HASH_FIND(hh, core->loans, &wanted, LOAN_KEY_SIZE, loan);
    if (!loan) {
        loan = NEW(Loan);
        *loan = wanted;
        HASH_ADD_KEYPTR(hh, core->loans, loan, LOAN_KEY_SIZE, loan);

        /* Clients that are no hosts go first and so win a tie, which keeps the forest low. */
        if (loan->lender)
            LIST_ADD(service, loan->service->loans, loan);
        else
            DL_PREPEND2(loan->service->loans, loan, service_prev, service_next);
        if (loan->lender)
            LIST_ADD(lender, loan->lender->lent, loan);
        loan_changed(core, loan);
    }
    loan->count++;
    connection->loan = loan;
}

void loan_return(Core *core, ConnectionRecord *connection) {
    Loan *loan = TAKE(connection->loan);

    if (--loan->count > 0)
        return;
    loan_changed(core, loan);
    HASH_DELETE(hh, core->loans, loan);
    LIST_DROP(service, loan->service->loans, loan);
    if (loan->lender)
        LIST_DROP(lender, loan->lender->lent, loan);
    free(loan);
}

static Rank own_rank(const ProcessRecord *process) {
    Rank rank = {.value = process->cached_at ? process->cache_rank : IMPORTANCE_LEAST, .reason = RANK_CACHED};

    if (process->state == PROCESS_LAUNCHING) {
        rank = (Rank){.value = IMPORTANCE_CALLBACK, .reason = RANK_LAUNCHING};
    } else if (process->callbacks && !process->callbacks->job_id) {
        rank = (Rank){.value = IMPORTANCE_CALLBACK, .reason = RANK_CALLBACK};
    } else {
        LIST_EACH(process, service, process->services) {
            Rank given = {.value = IMPORTANCE_SERVICE, .reason = RANK_SERVICE};

            if (service->foreground)
                given = (Rank){.value = IMPORTANCE_FOREGROUND, .reason = RANK_FOREGROUND};
            else if (service->jobs || ((service->started || service->working) && !service->idle))
                given = (Rank){.value = IMPORTANCE_STARTED, .reason = RANK_STARTED};
            given.service = service->record.id;
            if (given.value < rank.value)
                rank = given;
        }
    }
    rank.cpu = rank.value;
    return rank;
}

/* What a loan gives when the client has that value. */
static int lent_value(const Loan *loan, int client) {
    int best = IMPORTANCE_BOUND;

    if ((loan->flags & BIND_WAIVE_PRIORITY) ||
        ((loan->flags & BIND_ALLOW_OOM_MANAGEMENT) && loan->service->idle))
        return LENDS_NOTHING;
    if (loan->flags & (BIND_IMPORTANT | BIND_ABOVE_CLIENT))
        best = IMPORTANCE_CALLBACK;
    else if (loan->flags & BIND_NOT_PERCEPTIBLE)
        best = IMPORTANCE_NOT_PERCEPTIBLE;
    return client > best ? client : best;
}

/* Returns whether that improved the host. */
static bool lend(const Loan *loan) {
    const ProcessRecord *lender = loan->lender;
    Rank *rank = &loan->service->process->rank;
    int value = lent_value(loan, lender ? lender->rank.value : loan->importance);
    int cpu = lent_value(loan, lender ? lender->rank.cpu : loan->importance);
    bool improved = false;

    if (value < rank->value) {
        rank->value = value;
        rank->reason = RANK_BOUND;
        rank->service = loan->service->record.id;
        rank->lender = lender ? lender->record.id : 0;
        improved = true;
    }
    if (cpu < rank->cpu && !(loan->flags & BIND_NOT_FOREGROUND)) {
        rank->cpu = cpu;
        rank->cpu_lender = lender ? lender->record.id : 0;
        improved = true;
    }
    return improved;
}

static bool yields(const ProcessRecord *process) {
    LIST_EACH(lender, loan, process->lent)
        if ((loan->flags & BIND_ABOVE_CLIENT) && loan->service->process != process)
            return true;
    return false;
}

static int one_step_lower(int value) {
    static const int steps[] = {IMPORTANCE_BOUND,   IMPORTANCE_FOREGROUND, IMPORTANCE_NOT_PERCEPTIBLE,
                                IMPORTANCE_STARTED, IMPORTANCE_SERVICE,    IMPORTANCE_CACHED};

    for (size_t i = 0; i < ELEMENTS(steps); i++)
        if (steps[i] > value)
            return steps[i];
    return value < IMPORTANCE_LEAST ? value + 1 : value;
}

static bool rests_on(const ProcessRecord *process, const ProcessRecord *lender) {
    return process &&
           (process->rank.lender == lender->record.id || process->rank.cpu_lender == lender->record.id);
}

void importance_update(Core *core) {
    ProcessRecord *lending = NULL, *process;

    /* The list grows at its end while it is walked. */
    for (process = core->unranked; process; process = process->unranked_next)
        LIST_EACH(lender, loan, process->lent)
            if (rests_on(loan->service->process, process))
                LIST_ADD(unranked, core->unranked, loan->service->process);

    for (process = core->unranked; process; process = process->unranked_next) {
        process->rank = own_rank(process);
        LIST_EACH(process, service, process->services)
            LIST_EACH(service, loan, service->loans)
                if (!loan->lender || !LIST_HAS(unranked, loan->lender))
                    lend(loan);
        LIST_ADD(lending, lending, process);
    }

    while ((process = LIST_POP(lending, lending)))
        LIST_EACH(lender, loan, process->lent)
            if (loan->service->process && lend(loan)) {
                LIST_ADD(lending, lending, loan->service->process);
                LIST_ADD(unranked, core->unranked, loan->service->process);
            }

    while ((process = LIST_POP(unranked, core->unranked))) {
        int importance = yields(process) ? one_step_lower(process->rank.value) : process->rank.value;

        LIST_ADD(reranked, core->reranked, process);
        if (importance == process->importance || process->state == PROCESS_DYING)
            continue;
        process->importance = importance;
        emit_process(core, process, (Event){.kind = EVENT_IMPORTANCE});
    }
}

/* Returns the lender, whose reason comes next. */
static const ProcessRecord *explain_link(const Core *core, const ProcessRecord *process, Buffer *out) {
    const ServiceRecord *service = record_find(core, process->rank.service, RECORD_SERVICE);
    const ProcessRecord *lender = core_find_process(core, process->rank.lender);
    const char *component = service ? service->component : "a service";
    _free_ char *text = NULL;

    switch (process->rank.reason) {
    case RANK_LAUNCHING:
        text = xstrdup("the host is being launched");
        break;
    case RANK_CALLBACK:
        text = process->callbacks
                   ? xasprintf("the %s callback of %s is running",
                               callback_kind_name(process->callbacks->kind), process->callbacks->component)
                   : xstrdup("a callback has just returned");
        break;
    case RANK_FOREGROUND:
        text = xasprintf("%s is a foreground service", component);
        break;
    case RANK_STARTED:
        text = xasprintf("%s is %s", component, service && service->jobs ? "running a job" : "started");
        break;
    case RANK_SERVICE:
        text =
            xasprintf("%s is %s", component, service && service->started ? "started, but idle" : "running");
        break;
    case RANK_CACHED:
        text = xstrdup("the host holds no service");
        break;
    case RANK_BOUND:
        text = lender ? xasprintf("%s is bound by %s, where ", component, lender->name)
                      : xasprintf("%s is bound by a client that is not a host", component);
        break;
    }
    if (text)
        buffer_put(out, text, strlen(text));
    return lender;
}

char *core_explain_importance(const Core *core, const ProcessRecord *process) {
    _cleanup_(buffer_deinit) Buffer chain = {};
    const ProcessRecord *link = process;

    /* Each link strictly improved the one before it, so the chain ends. */
    do
        link = explain_link(core, link, &chain);
    while (link);

    return xasprintf("%d: %.*s%s", process->importance, (int)chain.size, (const char *)chain.data,
                     yields(process) ? "; one step lower for its own ABOVE_CLIENT bind" : "");
}
