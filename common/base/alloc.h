#pragma once

/*
 * Memory and strings for the programs. libactivity cannot link these.
 *
 * What a peer can make the daemon allocate is bounded by quotas, and every change is recorded before anyone
 * hears of it. So a failed allocation aborts: the next daemon resumes from the last record, which is safer
 * than unwinding a half-made change.
 */

#include <stdarg.h>

#include "common/base/macro.h"
#include "common/base/strv.h"
#include "common/base/text.h"

#define NEW(Type) ((Type *)xcalloc(1, sizeof(Type)))

void *xcalloc(size_t count, size_t size) __attribute__((returns_nonnull));
void *xreallocarray(void *old, size_t count, size_t size) __attribute__((returns_nonnull));
char *xstrdup(const char *text); /* NULL gives NULL */
char *xasprintf(const char *format, ...) _printf_(1, 2) __attribute__((returns_nonnull));
char *xvasprintf(const char *format, va_list arguments) _printf_(1, 0) __attribute__((returns_nonnull));

/* Copies at most max bytes, never half a character. What D-Bus would refuse as UTF-8 becomes '?'. */
char *text_clip(const char *text, size_t max) __attribute__((returns_nonnull));

/* Replaces *field with a copy of text, which may be NULL. */
void text_set(char **field, const char *text);

void xstrings_add(Strings *strings, const char *text);
void xstrings_addf(Strings *strings, const char *format, ...) _printf_(2, 3);
