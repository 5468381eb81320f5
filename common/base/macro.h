#pragma once

#include <stddef.h>
#include <stdlib.h>

#include "common/base/missing.h"

#define _cleanup_(function) __attribute__((cleanup(function)))
#define _free_ _cleanup_(freep)
#define _printf_(text, first) __attribute__((format(printf, text, first)))

#define ELEMENTS(array) (sizeof(array) / sizeof((array)[0]))
#define CONTAINER_OF(pointer, Type, member) ((Type *)((char *)(pointer)-offsetof(Type, member)))

/* Moves ownership out of a variable. */
#define TAKE(pointer)                           \
    ({                                          \
        __typeof__(pointer) taken_ = (pointer); \
        (pointer) = NULL;                       \
        taken_;                                 \
    })

static inline void freep(void *pointer) {
    free(*(void **)pointer);
}
