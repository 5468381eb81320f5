#pragma once

/* The kinds of value that a document holds. A node of another kind fails the document. */

#include "common/manifest/document.h"

#define MAX_MILLISECONDS UINT64_C(1000000000000) /* 31 years: sums and backoff stay far from overflow */
#define MAX_EXACT_NUMBER ((UINT64_C(1) << 53) - 1)

/* These ask without failing. */
bool node_is_array(Node node);
bool node_is_number(Node node);
bool node_is_string(Node node);
bool node_is_infinity(Node node);
size_t node_length(Node node);

/* Whether the node is there and of that kind. keys are the only ones allowed; NULL allows any. */
bool node_object(Node node, const char *const *keys);
bool node_array(Node node);

bool node_bool(Node node, bool fallback);
uint64_t node_number(Node node, uint64_t min, uint64_t max, uint64_t fallback);
/* An error says that it expected what, from min to max, and then the alternative. */
int64_t node_whole(Node node, int64_t min, int64_t max, int64_t fallback, const char *what,
                   const char *alternative);

/* A number, or a string such as "64M". */
uint64_t node_bytes(Node node, uint64_t min, uint64_t max, uint64_t fallback);

/* The index of the string among choices. */
int node_choice(Node node, const char *what, const char *const *choices, int fallback);

/* These belong to the document, and are fit for D-Bus. A line is not empty and has no control character. */
const char *node_string(Node node);
const char *node_line(Node node);

/* A strv of what get gives for each item, or NULL for none. The caller frees it. */
char **node_strings(Node node, const char *(*get)(Node item));
