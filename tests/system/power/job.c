/* The job of tests/system/power-cuts. It says "run ID" on the serial port. Some first attempts then fail. */

#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <termios.h>

#define FAILS_ONE_IN 7

int main(void) {
    const char *id = getenv("ACTIVITYD_JOB_ID") ?: "unknown", *flags = getenv("ACTIVITYD_START_FLAGS") ?: "";
    int port = open("/dev/ttyS1", O_WRONLY | O_NOCTTY | O_CLOEXEC);

    if (dprintf(port, "run %s\n", id) < 0 || tcdrain(port) < 0)
        abort();
    return strtoul(flags, NULL, 10) == 0 && strtoull(id, NULL, 16) % FAILS_ONE_IN == 0;
}
