#include "common/base/nearest.h"

#include <stdbool.h>
#include <stdint.h>
#include <string.h>
#include <sys/param.h>

#define WORD_BYTES 255

/* Returns false for a word that is too long to compare. */
static bool fold(const char *word, char folded[WORD_BYTES + 1]) {
    size_t length = strlen(word);

    if (length > WORD_BYTES)
        return false;
    for (size_t i = 0; i <= length; i++)
        folded[i] = word[i] == '-' ? '_' : word[i] >= 'A' && word[i] <= 'Z' ? word[i] - 'A' + 'a' : word[i];
    return true;
}

/* Insertions, deletions, substitutions and swaps of neighbours, over the last three rows of the table. */
static size_t edit_distance(const char *a, const char *b) {
    size_t rows[3][WORD_BYTES + 1] = {0};
    size_t a_length = strlen(a), b_length = strlen(b);

    for (size_t j = 0; j <= b_length; j++)
        rows[0][j] = j;
    for (size_t i = 1; i <= a_length; i++) {
        size_t *row = rows[i % 3], *above = rows[(i + 2) % 3], *two_above = rows[(i + 1) % 3];

        row[0] = i;
        for (size_t j = 1; j <= b_length; j++) {
            row[j] = MIN(MIN(above[j], row[j - 1]) + 1, above[j - 1] + (a[i - 1] != b[j - 1]));
            if (i > 1 && j > 1 && a[i - 1] == b[j - 2] && a[i - 2] == b[j - 1])
                row[j] = MIN(row[j], two_above[j - 2] + 1);
        }
    }
    return rows[a_length % 3][b_length];
}

/* Whether part is a good deal of one end of whole, as "linger" is of "linger_ms". */
static bool abbreviates(const char *part, const char *whole) {
    size_t length = strlen(part), whole_length = strlen(whole);

    if (length < 3 || length > whole_length || 3 * length < whole_length)
        return false;
    return strncmp(whole, part, length) == 0 || strcmp(whole + whole_length - length, part) == 0;
}

const char *nearest_word(const char *word, const char *const *candidates) {
    char typed[WORD_BYTES + 1] = "", known[WORD_BYTES + 1] = "";
    const char *best = NULL;
    size_t best_distance = SIZE_MAX;

    if (!fold(word, typed))
        return NULL;

    size_t tolerated = MIN((strlen(typed) + 1) / 3, 4);
    for (; candidates && *candidates; candidates++) {
        if (!fold(*candidates, known))
            continue;

        size_t distance = edit_distance(typed, known);
        bool close = distance <= tolerated || abbreviates(typed, known) || abbreviates(known, typed);
        if (close && distance < best_distance) {
            best = *candidates;
            best_distance = distance;
        }
    }
    return best;
}
