/*
 * Moving bytes with splice(). All flows share one pipe, which is empty between calls. A flow whose receiver
 * is behind takes that pipe with it until it has caught up, so an idle connection costs only its two sockets.
 */

#include <fcntl.h>

#include "host/relay/relay.h"

#define PIPE_BYTES (256 * 1024)
#define SPLICE_FLAGS (SPLICE_F_MOVE | SPLICE_F_NONBLOCK)

static int spare[2] = {-1, -1};

static int take_pipe(Flow *flow) {
    if (spare[0] < 0) {
        if (pipe2(spare, O_CLOEXEC | O_NONBLOCK) < 0)
            return -errno;
        fcntl(spare[0], F_SETPIPE_SZ, PIPE_BYTES);
    }
    flow->pipe[0] = fd_take(&spare[0]);
    flow->pipe[1] = fd_take(&spare[1]);
    return 0;
}

static void drop_pipe(Flow *flow) {
    for (int end = 0; end < 2; end++)
        if (flow->pending == 0 && spare[end] < 0)
            spare[end] = fd_take(&flow->pipe[end]);
        else
            fd_close(&flow->pipe[end]);
    flow->pending = 0;
}

void flow_end(Flow *flow) {
    drop_pipe(flow);
    flow->over = true;
}

static int fill(Flow *flow, int from, int to) {
    int r = take_pipe(flow);
    if (r < 0)
        return r;

    ssize_t size = splice(from, NULL, flow->pipe[1], NULL, PIPE_BYTES, SPLICE_FLAGS);
    if (size < 0 && errno != EAGAIN)
        return -errno;

    /* splice() also stops short of urgent data, which only a plain read gets past. */
    if (size <= 0) {
        char byte;

        size = recv(from, &byte, 1, MSG_DONTWAIT);
        if (size > 0)
            size = write(flow->pipe[1], &byte, 1);
        if (size < 0)
            return errno == EAGAIN ? 0 : -errno;
    }
    if (size == 0) {
        shutdown(to, SHUT_WR);
        flow->over = true;
    }
    flow->pending = size;
    return 0;
}

int flow_move(Flow *flow, int from, int to) {
    if (flow->over)
        return 0;

    int r = flow->pending == 0 ? fill(flow, from, to) : 0;
    if (flow->pending > 0) {
        ssize_t size = splice(flow->pipe[0], NULL, to, NULL, flow->pending, SPLICE_FLAGS);

        /* A receiver that has gone may have left an answer, so the other direction goes on. */
        if (size < 0 && errno != EAGAIN)
            flow_end(flow);
        else if (size > 0)
            flow->pending -= size;
    }
    if (flow->pending == 0)
        drop_pipe(flow);
    return r;
}
