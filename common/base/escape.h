#pragma once

#include <stddef.h>

typedef enum Escaping {
    ESCAPE_FOR_TERMINAL, /* \n, \t, \x1b and \u202e */
    ESCAPE_FOR_LOG,      /* the same, but a tab stays */
    ESCAPE_FOR_JSON,     /* \u001b and \u202e, and a newline stays */
} Escaping;

/*
 * Allocates a copy that can neither forge a line nor drive a terminal. It escapes NUL, the other control
 * characters, and those that break lines or reorder text. Each byte that is not valid becomes '?'.
 */
char *text_escape(const char *text, size_t size, Escaping escaping) __attribute__((returns_nonnull));
