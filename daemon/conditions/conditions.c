/*
 * Which source decides each condition. docs/conditions.md has the rules.
 *
 * A source exists only while a wanted condition depends on it, so the kernel is not watched while a service
 * on the bus answers for it. Sources only say that they have changed. One deferred pass then judges all
 * conditions, opens and closes sources, and reports.
 */

#include "daemon/conditions/conditions.h"

#include "common/base/loop.h"
#include "common/manifest/settings.h"
#include "daemon/conditions/informant.h"
#include "daemon/conditions/power-supply.h"
#include "daemon/conditions/routes.h"
#include "daemon/conditions/system-bus.h"
#include "daemon/log.h"

#define BIT(condition) (UINT32_C(1) << (condition))
#define NETWORK_CONDITIONS (BIT(CONDITION_NETWORK) | BIT(CONDITION_UNMETERED_NETWORK))

/* From NetworkManager's enums NMState, NMConnectivityState and NMMetered. */
#define NM_STATE_UNKNOWN 0
#define NM_STATE_CONNECTED_SITE 60
#define NM_CONNECTIVITY_PORTAL 2
#define NM_METERED_YES 1
#define NM_METERED_GUESS_YES 3

enum {
    NETWORK_MANAGER,
    NETWORKD,
    UPOWER,
    INFORMANTS
};
enum {
    NM_STATE,
    NM_CONNECTIVITY,
    NM_METERED
};
enum {
    NETWORKD_ONLINE_STATE,
    NETWORKD_OPERATIONAL_STATE
};
enum {
    UPOWER_ON_BATTERY
};

static const struct {
    uint32_t conditions;
    InformantKind kind;
} informants[INFORMANTS] = {
    [NETWORK_MANAGER] = {NETWORK_CONDITIONS,
                         {"org.freedesktop.NetworkManager",
                          "/org/freedesktop/NetworkManager",
                          "org.freedesktop.NetworkManager",
                          {{"State", "u"}, {"Connectivity", "u"}, {"Metered", "u"}}}},
    [NETWORKD] = {NETWORK_CONDITIONS,
                  {"org.freedesktop.network1",
                   "/org/freedesktop/network1",
                   "org.freedesktop.network1.Manager",
                   {{"OnlineState", "s"}, {"OperationalState", "s"}}}},
    [UPOWER] = {BIT(CONDITION_MAINS_POWER),
                {"org.freedesktop.UPower",
                 "/org/freedesktop/UPower",
                 "org.freedesktop.UPower",
                 {{"OnBattery", "b"}}}},
};

typedef enum Answer {
    ANSWER_NONE, /* the source is not there, or has no opinion */
    ANSWER_AWAITED,
    ANSWER_NO,
    ANSWER_YES,
} Answer;

typedef struct Verdict {
    Answer answer;
    const char *source;
} Verdict;

typedef struct KernelSource {
    Probe *probe;
    bool consulted; /* in this pass */
} KernelSource;

struct Conditions {
    sd_event *event;
    ConditionsChanged changed;
    void *userdata;

    uint32_t wanted, met, unmet;
    sd_event_source *pass;

    SystemBus *bus;
    Informant *informants[INFORMANTS];
    KernelSource routes, power;
};

static int on_pass(sd_event_source *source, void *userdata);

static void schedule_pass(void *userdata) {
    Conditions *conditions = userdata;

    if (!conditions->pass)
        conditions->pass = defer(conditions->event, SD_EVENT_PRIORITY_IMPORTANT, on_pass, conditions);
}

static Answer answer_of(bool yes) {
    return yes ? ANSWER_YES : ANSWER_NO;
}

/* Gives the source's finding, which is negative while it is awaited. */
static int consult(Conditions *conditions, KernelSource *source, const ProbeKind *kind) {
    if (!source->probe)
        source->probe = probe_new(conditions->event, kind, schedule_pass, conditions);
    source->consulted = true;
    return probe_finding(source->probe);
}

static void close_unless_consulted(KernelSource *source) {
    if (!source->consulted)
        source->probe = probe_free(source->probe);
    source->consulted = false;
}

/* A failed check of the Internet does not count against a network, whose server may well be on the site. */
static Answer network_manager_is_online(const Informant *informant) {
    const Property *properties = informant_properties(informant);

    if (informant_is_awaited(informant))
        return ANSWER_AWAITED;
    if (properties[NM_STATE].number == NM_STATE_UNKNOWN)
        return ANSWER_NONE;
    return answer_of(properties[NM_STATE].number >= NM_STATE_CONNECTED_SITE &&
                     properties[NM_CONNECTIVITY].number != NM_CONNECTIVITY_PORTAL);
}

/* Its state is "unknown" if it manages no link that counts. A link-local address is enough for "online". */
static Answer networkd_is_online(const Informant *informant) {
    const Property *properties = informant_properties(informant);
    const char *state = properties[NETWORKD_ONLINE_STATE].text;

    if (informant_is_awaited(informant))
        return ANSWER_AWAITED;
    if (streq(state, "online") || streq(state, "partial"))
        return answer_of(streq(properties[NETWORKD_OPERATIONAL_STATE].text, "routable"));
    return streq(state, "offline") ? ANSWER_NO : ANSWER_NONE;
}

/* Where both managers run, each has links of its own, so one yes is enough. */
static Verdict judge_network(Conditions *conditions) {
    Answer first = network_manager_is_online(conditions->informants[NETWORK_MANAGER]);
    Answer second = networkd_is_online(conditions->informants[NETWORKD]);

    if (first == ANSWER_YES || first == ANSWER_AWAITED || (first == ANSWER_NO && second == ANSWER_NONE))
        return (Verdict){first, "NetworkManager"};
    if (second != ANSWER_NONE)
        return (Verdict){second, "systemd-networkd"};

    int uplink = consult(conditions, &conditions->routes, &routes_probe);
    return (Verdict){uplink < 0 ? ANSWER_AWAITED : answer_of(uplink != UPLINK_NONE), "the kernel"};
}

static Verdict judge_unmetered_network(Conditions *conditions) {
    const Informant *manager = conditions->informants[NETWORK_MANAGER];
    Verdict network = judge_network(conditions);

    if (network.answer != ANSWER_YES)
        return network;
    if (network_manager_is_online(manager) == ANSWER_YES) {
        uint32_t metered = informant_properties(manager)[NM_METERED].number;

        return (Verdict){answer_of(metered != NM_METERED_YES && metered != NM_METERED_GUESS_YES),
                         "NetworkManager"};
    }

    int uplink = consult(conditions, &conditions->routes, &routes_probe);
    return (Verdict){uplink < 0 ? ANSWER_AWAITED : answer_of(uplink == UPLINK_FIXED), "the kernel"};
}

static Verdict judge_mains_power(Conditions *conditions) {
    const Informant *upower = conditions->informants[UPOWER];
    const Property *on_battery = &informant_properties(upower)[UPOWER_ON_BATTERY];

    if (informant_is_awaited(upower))
        return (Verdict){ANSWER_AWAITED, "UPower"};
    if (on_battery->present)
        return (Verdict){answer_of(!on_battery->number), "UPower"};

    int mains = consult(conditions, &conditions->power, &power_supply_probe);
    return (Verdict){mains < 0 ? ANSWER_AWAITED : answer_of(mains), "the kernel"};
}

static Verdict (*const judges[CONDITIONS])(Conditions *) = {
    [CONDITION_NETWORK] = judge_network,
    [CONDITION_UNMETERED_NETWORK] = judge_unmetered_network,
    [CONDITION_MAINS_POWER] = judge_mains_power,
};

static void attach(Conditions *conditions, Informant *informant) {
    informant_attach(informant, system_bus_connection(conditions->bus), system_bus_is_there(conditions->bus));
}

static void on_bus_replaced(void *userdata) {
    Conditions *conditions = userdata;

    for (size_t i = 0; i < INFORMANTS; i++)
        if (conditions->informants[i])
            attach(conditions, conditions->informants[i]);
    schedule_pass(conditions);
}

static void update_informants(Conditions *conditions) {
    if (conditions->wanted && !conditions->bus)
        conditions->bus = system_bus_new(conditions->event, on_bus_replaced, conditions);

    for (size_t i = 0; i < INFORMANTS; i++) {
        Informant **informant = &conditions->informants[i];

        if (!(conditions->wanted & informants[i].conditions)) {
            *informant = informant_free(*informant);
        } else if (!*informant) {
            *informant = informant_new(conditions->event, &informants[i].kind, schedule_pass, conditions);
            attach(conditions, *informant);
        }
    }

    if (!conditions->wanted)
        conditions->bus = system_bus_free(conditions->bus);
}

static int on_pass(sd_event_source *source, void *userdata) {
    Conditions *conditions = userdata;
    uint32_t met = 0, unmet = 0;

    source_clear(&conditions->pass);
    update_informants(conditions);

    for (unsigned i = 0; i < CONDITIONS; i++) {
        Verdict verdict = conditions->wanted & BIT(i) ? judges[i](conditions) : (Verdict){};
        bool yes = verdict.answer == ANSWER_YES;

        if (!yes && verdict.answer != ANSWER_NO)
            continue;
        *(yes ? &met : &unmet) |= BIT(i);
        if (!((yes ? conditions->met : conditions->unmet) & BIT(i)))
            log_info("The condition %s is %s, according to %s", condition_names[i], yes ? "met" : "not met",
                     verdict.source);
    }
    close_unless_consulted(&conditions->routes);
    close_unless_consulted(&conditions->power);

    if (met != conditions->met || unmet != conditions->unmet) {
        conditions->met = met;
        conditions->unmet = unmet;
        conditions->changed(conditions->userdata, met, unmet);
    }
    return 0;
}

Conditions *conditions_new(sd_event *event, ConditionsChanged changed, void *userdata) {
    Conditions *conditions = NEW(Conditions);

    *conditions = (Conditions){.event = event, .changed = changed, .userdata = userdata};
    return conditions;
}

Conditions *conditions_free(Conditions *conditions) {
    if (!conditions)
        return NULL;
    conditions->wanted = 0;
    update_informants(conditions);
    probe_free(conditions->routes.probe);
    probe_free(conditions->power.probe);
    source_clear(&conditions->pass);
    free(conditions);
    return NULL;
}

void conditions_want(Conditions *conditions, uint32_t wanted) {
    if (wanted == conditions->wanted)
        return;
    conditions->wanted = wanted;
    schedule_pass(conditions);
}
