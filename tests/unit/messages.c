#include "tests/unit/messages.h"

#include <sys/socket.h>

#include "common/base/alloc.h"

static int must(int result) {
    if (result < 0)
        abort();
    return result;
}

sd_bus *idle_bus(void) {
    static sd_bus *bus;
    int pair[2];

    if (!bus) {
        must(socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, pair));
        must(sd_bus_new(&bus));
        must(sd_bus_set_fd(bus, pair[0], pair[0]));
        must(sd_bus_start(bus));
    }
    return bus;
}

sd_bus_message *message_new(void) {
    sd_bus_message *message;

    must(sd_bus_message_new_signal(idle_bus(), &message, "/", "org.example.Test", "Values"));
    return message;
}

sd_bus_message *message_seal(sd_bus_message *message) {
    must(sd_bus_message_seal(message, 1, 0));
    must(sd_bus_message_rewind(message, true));
    return message;
}

static bool basics_equal(sd_bus_message *a, sd_bus_message *b, char type) {
    union {
        uint64_t number;
        const char *text;
    } left = {}, right = {};

    must(sd_bus_message_read_basic(a, type, &left));
    must(sd_bus_message_read_basic(b, type, &right));
    return strchr("sog", type) ? streq(left.text, right.text) : left.number == right.number;
}

bool messages_equal(sd_bus_message *a, sd_bus_message *b) {
    must(sd_bus_message_rewind(a, true));
    must(sd_bus_message_rewind(b, true));

    for (unsigned depth = 0;;) {
        const char *left = NULL, *right = NULL;
        char type = 0, other = 0;
        int more = must(sd_bus_message_peek_type(a, &type, &left));

        if (more != must(sd_bus_message_peek_type(b, &other, &right)) || type != other ||
            !streq(left ?: "", right ?: ""))
            return false;

        if (!more) {
            if (depth-- == 0)
                return true;
            must(sd_bus_message_exit_container(a));
            must(sd_bus_message_exit_container(b));
        } else if (left) {
            must(sd_bus_message_enter_container(a, type, left));
            must(sd_bus_message_enter_container(b, type, right));
            depth++;
        } else if (!basics_equal(a, b, type)) {
            return false;
        }
    }
}
