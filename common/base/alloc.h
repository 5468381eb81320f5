#pragma once

/*
 * Memory and strings for the daemon.
 *
 * What a peer can make the daemon allocate is bounded by quotas, and every change is recorded before anyone
 * hears of it. So a failed allocation aborts: the next daemon resumes from the last record, which is safer
 * than unwinding a half-made change.
 */

#include <stdarg.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#define _cleanup_(function) __attribute__((cleanup(function)))
#define _free_ _cleanup_(freep)
#define _printf_(text, first) __attribute__((format(printf, text, first)))

#define ELEMENTS(array) (sizeof(array) / sizeof((array)[0]))
#define CONTAINER_OF(pointer, Type, member) ((Type *)((char *)(pointer)-offsetof(Type, member)))
#define NEW(Type) ((Type *)xcalloc(1, sizeof(Type)))

/* Moves ownership out of a variable. */
#define TAKE(pointer)                           \
    ({                                          \
        __typeof__(pointer) taken_ = (pointer); \
        (pointer) = NULL;                       \
        taken_;                                 \
    })

/* A strv is a NULL-terminated array of strings; NULL is an empty one. */
#define STRV_EACH(item, strv) for (__typeof__((strv)[0]) *item = (strv); (item) && *(item); (item)++)

static inline void freep(void *pointer) {
    free(*(void **)pointer);
}

static inline bool streq(const char *a, const char *b) {
    return strcmp(a, b) == 0;
}

void *xcalloc(size_t count, size_t size) __attribute__((returns_nonnull));
void *xreallocarray(void *old, size_t count, size_t size) __attribute__((returns_nonnull));
char *xstrdup(const char *text); /* NULL gives NULL */
char *xasprintf(const char *format, ...) _printf_(1, 2) __attribute__((returns_nonnull));
char *xvasprintf(const char *format, va_list arguments) _printf_(1, 0) __attribute__((returns_nonnull));

/* Copies at most max bytes, never half a character. What D-Bus would refuse as UTF-8 becomes '?'. */
char *text_clip(const char *text, size_t max) __attribute__((returns_nonnull));

/* Replaces *field with a copy of text, which may be NULL. */
void text_set(char **field, const char *text);

void strv_free(char **strv);
bool strv_contains(char *const *strv, const char *text);

/* Orders two items of a strv, for qsort() and bsearch(). */
int strv_compare(const void *a, const void *b);
