#include "daemon/core/timer.h"

#include "common/base/alloc.h"
#include "common/manifest/settings.h"

void timers_deinit(Timers *timers) {
    free(timers->heap);
    *timers = (Timers){};
}

static void put(Timers *timers, Timer *timer, size_t place) {
    timers->heap[place] = timer;
    timer->place = place;
}

/* Puts timer where it belongs, beginning at the free place. */
static void sift(Timers *timers, Timer *timer, size_t place) {
    Timer **heap = timers->heap;

    for (; place > 1 && heap[place / 2]->deadline > timer->deadline; place /= 2)
        put(timers, heap[place / 2], place);

    for (size_t child = place * 2; child <= timers->count; place = child, child *= 2) {
        if (child < timers->count && heap[child + 1]->deadline < heap[child]->deadline)
            child++;
        if (heap[child]->deadline >= timer->deadline)
            break;
        put(timers, heap[child], place);
    }
    put(timers, timer, place);
}

void timers_set(Timers *timers, Timer *timer, uint64_t deadline) {
    timer->deadline = deadline;

    if (deadline == USEC_NEVER) {
        if (timer->place == 0)
            return;
        Timer *last = timers->heap[timers->count--];
        if (last != timer)
            sift(timers, last, timer->place);
        timer->place = 0;
        return;
    }

    if (timer->place == 0) {
        timer->place = ++timers->count;
        if (timers->count >= timers->capacity) {
            timers->capacity = timers->count * 2;
            timers->heap = xreallocarray(timers->heap, timers->capacity, sizeof(Timer *));
        }
    }
    sift(timers, timer, timer->place);
}

Timer *timers_first(const Timers *timers) {
    return timers->count ? timers->heap[1] : NULL;
}
