#pragma once

#include <stdatomic.h>

#include "value.h"

typedef enum IntentField {
    INTENT_ACTION,
    INTENT_DATA,
    INTENT_TYPE,
    INTENT_IDENTIFIER,
    N_INTENT_FIELDS,
} IntentField;

typedef struct Extra {
    Value *variant;
    UT_hash_handle hh;
    char key[];
} Extra;

struct ActivityIntent {
    atomic_uint n_refs;
    char *fields[N_INTENT_FIELDS];
    Strings categories;
    Extra *extras;
};

/* Takes variant, on failure too. */
int intent_put(ActivityIntent *intent, const char *key, Value *variant);
