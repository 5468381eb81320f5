#pragma once

/*
 * A few properties of another service on the system bus, followed as the service comes and goes. The service
 * is never activated. Its signals are only a reason to ask again, and values come from its replies alone.
 */

#include <stdbool.h>
#include <systemd/sd-bus.h>

#define INFORMANT_PROPERTIES_MAX 3

typedef struct InformantKind {
    const char *name;
    const char *path;
    const char *interface;
    struct {
        const char *name;
        const char *type; /* "u", "b" or "s" */
    } properties[INFORMANT_PROPERTIES_MAX];
} InformantKind;

/* A property that is missing, or has another type, is zero and empty. */
typedef struct Property {
    bool present;
    uint32_t number;
    char text[16];
} Property;

typedef struct Informant Informant;

/* changed is called from the loop, and must not free the informant. */
Informant *informant_new(sd_event *event, const InformantKind *kind, void (*changed)(void *userdata),
                         void *userdata);
Informant *informant_free(Informant *informant);

/* Moves it to that connection, or to none. Without expected, the first answer is not worth waiting for. */
void informant_attach(Informant *informant, sd_bus *bus, bool expected);

/* Whether the service may be there, and has been asked only a moment ago. */
bool informant_is_awaited(const Informant *informant);

/* In the order of the kind's properties. All are missing while the service is. */
const Property *informant_properties(const Informant *informant);
