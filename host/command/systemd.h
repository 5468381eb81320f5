#pragma once

/* Questions to systemd and logind about one unit. They block, which a host that serves only that unit may. */

#include <signal.h>
#include <stdbool.h>
#include <systemd/sd-bus.h>

#include "common/protocol/names.h"

typedef enum UnitState {
    UNIT_DOWN, /* inactive or failed */
    UNIT_STARTING,
    UNIT_UP,
    UNIT_STOPPING,
} UnitState;

typedef struct UnitStatus {
    UnitState state;
    bool has_job;
    bool will_start; /* its job is a start or a restart */
    sd_id128_t invocation;
    uint32_t main_pid;
} UnitStatus;

typedef struct Systemd {
    sd_bus *bus;
    sd_bus *system_bus; /* logind's; NULL if a session has none */
    const char *unit;
    char *path;
} Systemd;

/* Has changed called whenever an answer below may have. Anyone can send a signal, so it is only a hint. */
int systemd_open(Systemd *systemd, sd_event *event, const char *unit, const char *bus_name,
                 sd_bus_message_handler_t changed, sd_bus_error *error);
void systemd_close(Systemd *systemd);

int systemd_get_status(Systemd *systemd, UnitStatus *ret, sd_bus_error *error);

/* A property of the service, such as TimeoutStartUSec; 0 if it cannot be read. */
uint64_t systemd_get_timeout(Systemd *systemd, const char *property);

/* How its main process ended. *ret_result is systemd's word for it, such as "oom-kill"; allocated, or NULL.
 */
siginfo_t systemd_get_end(Systemd *systemd, char **ret_result);

/* Allocated words for why it must not be stopped now, or NULL. */
char *systemd_reason_to_stay(Systemd *systemd);
