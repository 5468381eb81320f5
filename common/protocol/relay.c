#include "common/protocol/relay.h"

#include <errno.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

typedef union Control {
    struct cmsghdr header;
    char space[CMSG_SPACE(sizeof(int))];
} Control;

int relay_message_send(int link, RelayMessage message, int fd) {
    Control control = {.space = {0}};
    struct msghdr header = {.msg_iov = &(struct iovec){&message, sizeof(message)}, .msg_iovlen = 1};

    if (fd >= 0) {
        control.header.cmsg_len = CMSG_LEN(sizeof(fd));
        control.header.cmsg_level = SOL_SOCKET;
        control.header.cmsg_type = SCM_RIGHTS;
        memcpy(CMSG_DATA(&control.header), &fd, sizeof(fd));
        header.msg_control = &control;
        header.msg_controllen = sizeof(control);
    }
    return sendmsg(link, &header, MSG_DONTWAIT | MSG_NOSIGNAL) < 0 ? -errno : 0;
}

int relay_message_receive(int link, RelayMessage *ret, int *ret_fd) {
    Control control = {.space = {0}};
    RelayMessage message;
    int fd = -1;
    /* Without its padding the buffer has room for one descriptor, so the kernel drops any others. */
    struct msghdr header = {
        .msg_iov = &(struct iovec){&message, sizeof(message)},
        .msg_iovlen = 1,
        .msg_control = &control,
        .msg_controllen = CMSG_LEN(sizeof(fd)),
    };

    ssize_t size = recvmsg(link, &header, MSG_DONTWAIT | MSG_CMSG_CLOEXEC);
    if (size < 0)
        return -errno;
    if (control.header.cmsg_type == SCM_RIGHTS && control.header.cmsg_len == CMSG_LEN(sizeof(fd)))
        memcpy(&fd, CMSG_DATA(&control.header), sizeof(fd));
    if (size != sizeof(message)) {
        if (fd >= 0)
            close(fd);
        return -ECONNRESET;
    }
    *ret = message;
    *ret_fd = fd;
    return 0;
}
