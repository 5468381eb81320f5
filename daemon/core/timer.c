#include "daemon/core/timer.h"

#include "common/base/alloc.h"
#include "common/manifest/settings.h"

void timers_deinit(Timers *timers) {
    free(timers->heap);
    *timers = (Timers){};
}

static void put(Timers *timers, Timer *timer, size_t position) {
    timers->heap[position] = timer;
    timer->position = position;
}

/* Puts timer where it belongs, beginning at the free position. */
static void sift(Timers *timers, Timer *timer, size_t position) {
    Timer **heap = timers->heap;

    for (; position > 1 && heap[position / 2]->deadline > timer->deadline; position /= 2)
        put(timers, heap[position / 2], position);

    for (size_t child = position * 2; child <= timers->count; position = child, child *= 2) {
        if (child < timers->count && heap[child + 1]->deadline < heap[child]->deadline)
            child++;
        if (heap[child]->deadline >= timer->deadline)
            break;
        put(timers, heap[child], position);
    }
    put(timers, timer, position);
}

void timers_set(Timers *timers, Timer *timer, uint64_t deadline) {
    timer->deadline = deadline;

    if (deadline == USEC_NEVER) {
        if (timer->position == 0)
            return;
        Timer *last = timers->heap[timers->count--];
        if (last != timer)
            sift(timers, last, timer->position);
        timer->position = 0;
        return;
    }

    if (timer->position == 0) {
        timer->position = ++timers->count;
        if (timers->count >= timers->capacity) {
            timers->capacity = timers->count * 2;
            timers->heap = xreallocarray(timers->heap, timers->capacity, sizeof(Timer *));
        }
    }
    sift(timers, timer, timer->position);
}

Timer *timers_first(const Timers *timers) {
    return timers->count ? timers->heap[1] : NULL;
}
