#pragma once

#include <stdint.h>

/* A value of a basic D-Bus type, as sd-bus reads it. Each member is named after its type code. */
typedef union BusBasic {
    uint8_t y;
    int b;
    int16_t n;
    uint16_t q;
    int32_t i;
    uint32_t u;
    int64_t x;
    uint64_t t;
    double d;
    const char *s;
} BusBasic;
