#pragma once

/*
 * A JSON file that a person wrote, and typed access to it. Manifests and the configuration are read this way.
 *
 * A document keeps its first error, as "FILE:LINE:COLUMN: path.to[0].key: what is wrong". Getters give their
 * fallback for a node that is absent or wrong, so a reader goes on without checks and looks once at the end.
 */

#include "common/base/alloc.h"

typedef struct Document {
    const char *file;
    char *text;  /* decoded */
    char *clean; /* the same, with comments and trailing commas blanked */
    struct json_object *root;
    char *error;
} Document;

/* A place in a document. It must not outlive the variable that holds its parent. */
typedef struct Node {
    Document *document;
    const struct Node *parent;
    const char *key; /* NULL in an array */
    size_t index;
    bool present;
    struct json_object *value;
    struct lh_entry *cursor;
} Node;

/* Returns the root, which is absent after an error. Call document_deinit() either way. */
Node document_parse(Document *document, const char *file, const char *bytes, size_t size);
void document_deinit(Document *document);

Node node_member(const Node *object, const char *key);
Node node_first(const Node *container);
Node node_next(Node entry);

/* The items of an array or the members of an object, until the document has an error. */
#define NODE_EACH(entry, container)                                                  \
    for (Node entry = node_first(container); (entry).present && !node_failed(entry); \
         (entry) = node_next(entry))

void node_fail(Node node, const char *format, ...) _printf_(2, 3);

static inline bool node_failed(Node node) {
    return node.document->error;
}

/* Fails unless the node is present. */
Node node_required(Node node);

/* Fails with what word is not, as in "unknown key", and the nearest choice or else all of them. */
void node_fail_unknown(Node node, const char *what, const char *word, const char *const *choices);

/* Fails with what was expected and what is there. */
void node_fail_type(Node node, const char *expected);
