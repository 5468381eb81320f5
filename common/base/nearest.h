#pragma once

/* The "did you mean" of error messages. */

/*
 * The candidate that word is most likely a slip for, or NULL if none is close. Case and the difference
 * between
 * '-' and '_' count for nothing. candidates ends with NULL; of equals, the first wins.
 */
const char *nearest_word(const char *word, const char *const *candidates);
