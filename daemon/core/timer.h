#pragma once

/* The core's deadlines, in a binary heap. */

#include <stddef.h>
#include <stdint.h>

typedef struct Core Core;
typedef struct Timer Timer;

struct Timer {
    void (*expire)(Core *core, Timer *timer);
    uint64_t deadline;
    size_t position; /* in the heap, from 1; 0 while not set */
};

typedef struct Timers {
    Timer **heap;
    size_t count;
    size_t capacity;
} Timers;

void timers_deinit(Timers *timers);

/* USEC_NEVER unsets it. */
void timers_set(Timers *timers, Timer *timer, uint64_t deadline);

/* The earliest, or NULL. */
Timer *timers_first(const Timers *timers);
