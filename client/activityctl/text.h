#pragma once

/*
 * Text for people. A function that returns a string lends it: it lasts until text_release(). What came from
 * anyone else goes through safe() on its way to the terminal.
 */

#include <stdio.h>
#include <sys/types.h>

#include "common/base/alloc.h"

typedef enum Colour {
    PLAIN,
    BOLD,
    DIM,
    RED,
    GREEN,
    YELLOW,
} Colour;

char *format(const char *pattern, ...) _printf_(1, 2);
/* Takes over an allocated string. */
char *lend(char *text);
void text_release(void);

/* The separator is left out if either is empty. */
const char *joined(const char *first, const char *separator, const char *second);

/* Escapes control characters, and those that reorder text. The second is for text that is JSON. */
const char *safe(const char *text);
const char *safe_json(const char *text);

/* Colours it if stream is a terminal. */
const char *painted(FILE *stream, Colour colour, const char *text);

/* Each line after the prefix, made safe. */
void print_lines(FILE *stream, const char *prefix, const char *text);

const char *lower_case(const char *text);
const char *counted(uint64_t count, const char *noun);
const char *quoted_for_shell(const char *word);

/* " Did you mean X?", or "". */
const char *did_you_mean(const char *word, const char *const *candidates);
