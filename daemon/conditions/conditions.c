#include "daemon/conditions/conditions.h"

Conditions *conditions_new(sd_event *event, ConditionsChanged changed, void *userdata) {
    return NULL;
}

Conditions *conditions_free(Conditions *conditions) {
    return NULL;
}

void conditions_want(Conditions *conditions, uint32_t wanted) {
}
