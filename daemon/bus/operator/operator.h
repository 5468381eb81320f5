#pragma once

/*
 * The operator's face on the bus: listings, the objects of services and processes, and live events.
 *
 * Anyone may look. What belongs to another user is left out, each reply has a budget of bytes, and each user
 * who is no administrator has a share of the daemon's time.
 */

#include "daemon/bus/bus.h"

typedef struct Debt Debt;
typedef struct Failure Failure;
typedef struct Mark Mark;
typedef struct Subscriber Subscriber;

/* Charges a user for the processor time between start and stop. */
typedef struct Meter {
    Operator *op; /* NULL if nobody is being charged */
    uid_t uid;
    uint64_t began;
} Meter;

struct Operator {
    Bus *bus;
    Debt *debts;
    Meter call_meter;
    sd_event_source *call_ended;
    Mark *marks; /* the objects whose changes have not been signalled, oldest first */
    sd_event_source *tick;
    Subscriber *subscribers;
    uint64_t clock_offset; /* from the core's clock to the wall clock */
    Failure *failures;
};

Operator *operator_new(Bus *bus);
Operator *operator_free(Operator *op);

/* For each new connection to the bus. */
int operator_add_objects(Operator *op);

/* Safe within an effect. */
void operator_on_event(Operator *op, const Event *event);

/* Call it while the manager still has the old registry. */
void operator_on_registry(Operator *op, const Registry *next);

/* A peer has left the bus; NULL means that all have. */
void operator_on_departure(Operator *op, const char *name);
