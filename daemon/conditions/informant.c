#include "daemon/conditions/informant.h"

#include "common/base/alloc.h"
#include "common/base/bus-basic.h"
#include "common/base/loop.h"
#include "common/protocol/names.h"
#include "daemon/log.h"

#define PROPERTIES_INTERFACE "org.freedesktop.DBus.Properties"

/* How long jobs wait for a service's first answer. An answer that comes later still counts. */
#define PATIENCE (3 * USEC_PER_SEC)

struct Informant {
    sd_event *event;
    const InformantKind *kind;
    void (*changed)(void *userdata);
    void *userdata;

    sd_bus *bus;
    sd_bus_slot *owner_match, *change_match;
    sd_bus_slot *question;
    sd_event_source *patience;
    bool stale;  /* a signal has come since the question was sent */
    char *owner; /* the unique name that has answered, or NULL */
    Property properties[INFORMANT_PROPERTIES_MAX];
};

static void ask(Informant *informant);

/* Anyone may address a signal to us, whatever the match says. */
static bool is_from(sd_bus_message *message, const char *sender) {
    return sender && streq(sd_bus_message_get_sender(message), sender);
}

static int read_entry(const InformantKind *kind, sd_bus_message *reply, Property *properties) {
    const char *name, *type;

    int r = sd_bus_message_read(reply, "s", &name);
    if (r >= 0)
        r = sd_bus_message_peek_type(reply, NULL, &type);
    if (r < 0)
        return r;

    for (size_t i = 0; i < INFORMANT_PROPERTIES_MAX; i++) {
        BusBasic value = {};

        if (!streq(name, kind->properties[i].name) || !streq(type, kind->properties[i].type))
            continue;
        r = sd_bus_message_read(reply, "v", type, &value);
        if (r < 0)
            return r;

        properties[i].present = true;
        if (streq(type, "s"))
            snprintf(properties[i].text, sizeof(properties[i].text), "%s", value.s);
        else
            properties[i].number = value.u;
        return 0;
    }
    return sd_bus_message_skip(reply, "v");
}

static int read_properties(const InformantKind *kind, sd_bus_message *reply, Property *properties) {
    int r = sd_bus_message_enter_container(reply, 'a', "{sv}");

    while (r > 0 && (r = sd_bus_message_enter_container(reply, 'e', "sv")) > 0) {
        r = read_entry(kind, reply, properties);
        if (r >= 0)
            r = sd_bus_message_exit_container(reply);
    }
    return r;
}

static void forget_properties(Informant *informant) {
    memset(informant->properties, 0, sizeof(informant->properties));
}

static int on_answer(sd_bus_message *reply, void *userdata, sd_bus_error *unused) {
    const sd_bus_error *error = sd_bus_message_get_error(reply);
    const char *sender = sd_bus_message_get_sender(reply);
    Informant *informant = userdata;

    informant->question = sd_bus_slot_unref(informant->question);
    timer_stop(informant->patience);

    /* A service that refuses may not have its object yet, so its signals are still of interest. */
    if (sender && sender[0] == ':')
        text_set(&informant->owner, sender);
    forget_properties(informant);
    if (error || read_properties(informant->kind, reply, informant->properties) < 0) {
        log_debug("%s tells nothing: %s", informant->kind->name,
                  error ? error->name : "its reply is malformed");
        forget_properties(informant);
    }

    if (informant->stale)
        ask(informant);
    informant->changed(informant->userdata);
    return 0;
}

static void ask(Informant *informant) {
    _cleanup_(sd_bus_message_unrefp) sd_bus_message *call = NULL;
    const InformantKind *kind = informant->kind;

    informant->stale = informant->question != NULL;
    if (informant->stale)
        return;

    int r = sd_bus_message_new_method_call(informant->bus, &call, kind->name, kind->path,
                                           PROPERTIES_INTERFACE, "GetAll");
    if (r >= 0)
        r = sd_bus_message_set_auto_start(call, false);
    if (r >= 0)
        r = sd_bus_message_append(call, "s", kind->interface);
    if (r >= 0)
        r = sd_bus_call_async(informant->bus, &informant->question, call, on_answer, informant, UINT64_MAX);
    if (r < 0)
        log_debug("Cannot ask %s: %s", kind->name, strerror(-r));
}

static int on_patience_over(sd_event_source *source, uint64_t time, void *userdata) {
    Informant *informant = userdata;

    log_warning("%s does not answer, so conditions are judged without it", informant->kind->name);
    informant->changed(informant->userdata);
    return 0;
}

static void forget_service(Informant *informant) {
    informant->question = sd_bus_slot_unref(informant->question);
    timer_stop(informant->patience);
    text_set(&informant->owner, NULL);
    forget_properties(informant);
}

static void await(Informant *informant) {
    timer_start(informant->event, &informant->patience, PATIENCE, on_patience_over, informant);
}

static int on_owner_changed(sd_bus_message *signal, void *userdata, sd_bus_error *error) {
    Informant *informant = userdata;
    const char *name, *before, *now;

    if (!is_from(signal, DRIVER_NAME) || sd_bus_message_read(signal, "sss", &name, &before, &now) < 0 ||
        !streq(name, informant->kind->name))
        return 0;

    forget_service(informant);
    if (now[0]) {
        text_set(&informant->owner, now);
        ask(informant);
        await(informant);
    }
    informant->changed(informant->userdata);
    return 0;
}

static int on_properties_changed(sd_bus_message *signal, void *userdata, sd_bus_error *error) {
    Informant *informant = userdata;

    if (is_from(signal, informant->owner))
        ask(informant);
    return 0;
}

static int add_matches(Informant *informant) {
    const InformantKind *kind = informant->kind;
    _free_ char *owners = xasprintf("type='signal',sender='" DRIVER_NAME "',interface='" DRIVER_NAME
                                    "',member='NameOwnerChanged',arg0='%s'",
                                    kind->name);
    _free_ char *changes = xasprintf("type='signal',sender='%s',path='%s',interface='" PROPERTIES_INTERFACE
                                     "',member='PropertiesChanged',arg0='%s'",
                                     kind->name, kind->path, kind->interface);

    /* If the bus refuses either, sd-bus closes the connection, and it is made anew. */
    int r = sd_bus_add_match_async(informant->bus, &informant->owner_match, owners, on_owner_changed, NULL,
                                   informant);
    if (r < 0)
        return r;
    return sd_bus_add_match_async(informant->bus, &informant->change_match, changes, on_properties_changed,
                                  NULL, informant);
}

void informant_attach(Informant *informant, sd_bus *bus, bool expected) {
    forget_service(informant);
    informant->owner_match = sd_bus_slot_unref(informant->owner_match);
    informant->change_match = sd_bus_slot_unref(informant->change_match);
    informant->bus = bus;
    if (!bus)
        return;

    int r = add_matches(informant);
    if (r < 0) {
        log_warning("Cannot follow %s: %s", informant->kind->name, strerror(-r));
        return;
    }
    ask(informant);
    if (expected)
        await(informant);
}

Informant *informant_new(sd_event *event, const InformantKind *kind, void (*changed)(void *userdata),
                         void *userdata) {
    Informant *informant = NEW(Informant);

    *informant = (Informant){.event = event, .kind = kind, .changed = changed, .userdata = userdata};
    return informant;
}

Informant *informant_free(Informant *informant) {
    if (!informant)
        return NULL;
    informant_attach(informant, NULL, false);
    source_clear(&informant->patience);
    free(informant);
    return NULL;
}

bool informant_is_awaited(const Informant *informant) {
    return timer_is_running(informant->patience);
}

const Property *informant_properties(const Informant *informant) {
    return informant->properties;
}
