#pragma once

/*
 * Memory pressure, as the kernel's PSI reports it.
 *
 * While all is calm, only a trigger is armed and no timer runs. From the trigger on, the stall is measured
 * over one period after another, until a whole window has been calm. The kernel's averages are not used: they
 * would go on showing pressure that a kill has ended.
 */

#include <systemd/sd-event.h>

#include "common/manifest/config.h"

typedef struct Pressure Pressure;

typedef enum PressureNews {
    PRESSURE_BEGAN,
    PRESSURE_PERSISTS, /* over the period that has just been measured */
    PRESSURE_ENDED,
} PressureNews;

typedef void (*PressureHandler)(void *userdata, PressureNews news);

/*
 * fallback is a PSI file for when the configuration names none and the whole machine's is refused. If there
 * is nothing to watch, this logs why and gives NULL.
 */
Pressure *pressure_new(sd_event *event, const Config *config, const char *fallback, PressureHandler handler,
                       void *userdata);
Pressure *pressure_free(Pressure *pressure);

/* Under pressure, begins the present period anew: a whole window, or a quarter of one. */
void pressure_measure(Pressure *pressure, bool briefly);

/* The bytes of memory that the pressure is about: the watched cgroup's limit, or else the machine's. */
uint64_t pressure_capacity(const Pressure *pressure);
