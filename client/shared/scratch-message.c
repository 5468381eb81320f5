#include "client/shared/scratch-message.h"

#include <errno.h>
#include <stdbool.h>
#include <sys/socket.h>
#include <unistd.h>

#include "common/base/macro.h"

/* sd-bus makes messages only for a connection that has been started, but does not mind if it has closed. */
int scratch_message_new(sd_bus_message **ret) {
    _cleanup_(sd_bus_close_unrefp) sd_bus *bus = NULL;
    int ends[2];

    int r = sd_bus_new(&bus);
    if (r < 0)
        return r;
    if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends) < 0)
        return -errno;

    r = sd_bus_set_fd(bus, ends[0], ends[0]);
    if (r < 0)
        close(ends[0]);
    else
        r = sd_bus_start(bus);
    close(ends[1]);
    return r < 0 ? r : sd_bus_message_new(bus, ret, SD_BUS_MESSAGE_SIGNAL);
}

int scratch_message_turn(sd_bus_message *message) {
    int r = sd_bus_message_seal(message, 1, 0);
    return r < 0 ? r : sd_bus_message_rewind(message, true);
}
