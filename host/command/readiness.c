#include "host/command/readiness.h"

#include <errno.h>
#include <stddef.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include "common/base/loop.h"
#include "common/protocol/names.h"
#include "host/command/children.h"

/* A program that never stops sending must not keep the host from going on. */
#define DRAIN_MAX 1024

bool readiness_is_pending(const Readiness *readiness) {
    return readiness->awaits_notify || readiness->awaits_name;
}

void readiness_reset(Readiness *readiness) {
    readiness->awaits_notify = readiness->awaits_name = false;
    source_clear(&readiness->notify);
    readiness->bus = sd_bus_close_unref(readiness->bus);
}

static void arrive(Readiness *readiness, bool *awaited) {
    if (!*awaited)
        return;
    *awaited = false;
    if (!readiness_is_pending(readiness))
        readiness->ready(readiness);
}

/* READY=1 takes effect last, so that clients find the MAINPID= that came with it. */
static void read_assignments(Readiness *readiness, char *text) {
    bool ready = false;

    for (char *value; (value = strsep(&text, "\n"));) {
        const char *key = strsep(&value, "=");

        if (streq(key, "READY"))
            ready |= streq(value, "1");
        else if (value)
            readiness->heard(readiness, key, value);
    }
    if (ready)
        arrive(readiness, &readiness->awaits_notify);
}

static bool receive(Readiness *readiness, int fd) {
    struct ucred sender;
    char text[4096];
    union {
        struct cmsghdr header;
        char space[CMSG_SPACE(sizeof(sender))]; /* none for descriptors, so the kernel closes them */
    } control;
    struct msghdr message = {
        .msg_iov = &(struct iovec){text, sizeof(text) - 1},
        .msg_iovlen = 1,
        .msg_control = &control,
        .msg_controllen = sizeof(control),
    };

    ssize_t length = recvmsg(fd, &message, MSG_CMSG_CLOEXEC);
    if (length < 0 || !CMSG_FIRSTHDR(&message) || control.header.cmsg_type != SCM_CREDENTIALS)
        return length >= 0;
    text[length] = '\0';

    /* Anyone can write to an abstract socket. The uid vouches for a sender that has already exited. */
    memcpy(&sender, CMSG_DATA(&control.header), sizeof(sender));
    if (sender.uid == getuid() || children_include(sender.pid))
        read_assignments(readiness, text);
    return true;
}

static int on_notify(sd_event_source *source, int fd, uint32_t events, void *userdata) {
    receive(userdata, fd);
    return 0;
}

void readiness_drain(Readiness *readiness) {
    for (int i = 0; i < DRAIN_MAX && readiness->notify; i++)
        if (!receive(readiness, sd_event_source_get_io_fd(readiness->notify)))
            break;
}

/* Binding to no name makes the kernel pick an abstract one, which works in any mount namespace. */
static int bind_notify_socket(int fd) {
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    socklen_t size = sizeof(address);

    if (setsockopt(fd, SOL_SOCKET, SO_PASSCRED, &(int){1}, sizeof(int)) < 0 ||
        bind(fd, (struct sockaddr *)&address, sizeof(sa_family_t)) < 0 ||
        getsockname(fd, (struct sockaddr *)&address, &size) < 0)
        return -errno;
    address.sun_path[0] = '@';
    return setenv("NOTIFY_SOCKET", address.sun_path, 1) < 0 ? -errno : 0;
}

int readiness_open_notify(Readiness *readiness, sd_event *event) {
    _close_ int fd = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
    if (fd < 0)
        return -errno;

    int r = bind_notify_socket(fd);
    if (r >= 0)
        r = watch(event, &readiness->notify, fd_take(&fd), on_notify, readiness);
    return r;
}

static pid_t pid_in(sd_bus_message *reply) {
    uint32_t pid = 0;

    if (reply && !sd_bus_message_is_method_error(reply, NULL))
        sd_bus_message_read(reply, "u", &pid);
    return (pid_t)pid;
}

pid_t readiness_find_rival(Readiness *readiness, const char *name) {
    _cleanup_(sd_bus_message_unrefp) sd_bus_message *reply = NULL;

    if (readiness->awaits_name)
        sd_bus_call_method(readiness->bus, DRIVER, "GetConnectionUnixProcessID", NULL, &reply, "s", name);

    /* The bus may not have noticed yet that the program itself has gone. */
    pid_t pid = pid_in(reply);
    return pid > 0 && getpgid(pid) >= 0 && !children_include(pid) ? pid : 0;
}

static int on_owner_pid(sd_bus_message *reply, void *userdata, sd_bus_error *error) {
    Readiness *readiness = userdata;

    if (children_include(pid_in(reply)))
        arrive(readiness, &readiness->awaits_name);
    else if (!readiness->awaits_name)
        readiness->lost(readiness, "The program has lost its bus name");
    return 0;
}

/* The signal is only a hint to ask who owns the name now. */
static int on_owner_changed(sd_bus_message *signal, void *userdata, sd_bus_error *error) {
    const char *name, *sender = sd_bus_message_get_sender(signal);

    if (!streq(sender, DRIVER_NAME) || sd_bus_message_read(signal, "s", &name) < 0)
        return 0;
    return sd_bus_call_method_async(sd_bus_message_get_bus(signal), NULL, DRIVER,
                                    "GetConnectionUnixProcessID", on_owner_pid, userdata, "s", name);
}

static int on_disconnected(sd_bus_message *signal, void *userdata, sd_bus_error *error) {
    Readiness *readiness = userdata;

    readiness->lost(readiness, readiness->awaits_name
                                   ? "The bus closed before the program owned its bus name"
                                   : "The bus has closed, so the program has lost its bus name");
    return 0;
}

int readiness_await_name(Readiness *readiness, sd_event *event, const char *name) {
    const char *kind = getenv("ACTIVITYD_BUS") ?: "system";
    char match[512];

    snprintf(match, sizeof(match), "type='signal',sender='%s',member='NameOwnerChanged',arg0='%s'",
             DRIVER_NAME, name);

    readiness->awaits_name = true;
    int r = (streq(kind, "session") ? sd_bus_open_user : sd_bus_open_system)(&readiness->bus);
    if (r >= 0)
        r = sd_bus_add_match(readiness->bus, NULL, match, on_owner_changed, readiness);
    if (r >= 0)
        r = sd_bus_match_signal(readiness->bus, NULL, LOCAL_INTERFACE, NULL, LOCAL_INTERFACE, "Disconnected",
                                on_disconnected, readiness);
    if (r >= 0)
        r = sd_bus_attach_event(readiness->bus, event, SD_EVENT_PRIORITY_NORMAL);
    return r;
}
