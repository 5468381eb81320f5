/* The zygote's two kinds of input. A request that is accepted must survive being encoded again. */

#include "common/base/alloc.h"
#include "common/protocol/zygote.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static void check_round_trip(const ZygoteRequest *request, size_t size) {
    size_t first_size, second_size;
    _free_ void *first = zygote_request_encode(request, &first_size);
    ZygoteRequest again;

    if (first_size != size || zygote_request_decode(first, first_size, &again) < 0)
        abort();
    _free_ void *second = zygote_request_encode(&again, &second_size);
    if (second_size != size || memcmp(first, second, size) != 0)
        abort();
    zygote_request_deinit(&again);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    if (size == 0)
        return 0;

    _free_ void *message = memcpy(xcalloc(1, size), data, size);
    const ForkOrder *order = message;
    ZygoteRequest request;

    if (fork_order_is_valid(order, size, FORK_FD_COUNT) &&
        (strlen(order->cgroup) >= sizeof(order->cgroup) || strchr(order->cgroup, '/')))
        abort();
    if (zygote_request_decode(message, size, &request) == 0) {
        check_round_trip(&request, size);
        zygote_request_deinit(&request);
    }
    return 0;
}
