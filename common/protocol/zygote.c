/* A request is a Header, its limits, its groups, and then strings: each a tag byte, the text and a NUL. */

#include "common/protocol/zygote.h"

#include <errno.h>
#include <sys/resource.h>

#include "common/base/alloc.h"

typedef struct Header {
    uint32_t version;
    uint32_t flags;
    uint32_t uid;
    uint32_t gid;
    uint32_t n_limits;
    uint32_t n_groups;
    uint64_t capabilities;
    uint64_t stop_timeout_usec;
} Header;

/* A string's tag is 'a' plus its index here; that of a list's item, 'A' plus the list's. */
static const size_t strings[] = {
    offsetof(ZygoteRequest, title),
    offsetof(ZygoteRequest, zygote),
    offsetof(ZygoteRequest, library),
    offsetof(ZygoteRequest, runtime_module),
    offsetof(ZygoteRequest, spec.package),
    offsetof(ZygoteRequest, spec.runtime),
    offsetof(ZygoteRequest, spec.directory),
    offsetof(ZygoteRequest, spec.module),
    offsetof(ZygoteRequest, spec.ready),
    offsetof(ZygoteRequest, spec.bus_name),
    offsetof(ZygoteRequest, spec.object_path),
    offsetof(ZygoteRequest, environment_file),
};
static const size_t lists[] = {
    offsetof(ZygoteRequest, environment),  offsetof(ZygoteRequest, writable_paths),
    offsetof(ZygoteRequest, needed_paths), offsetof(ZygoteRequest, spec.command),
    offsetof(ZygoteRequest, spec.preload), offsetof(ZygoteRequest, directories),
};

#define STRING(request, index) (*(char **)((char *)(request) + strings[index]))
#define LIST(request, index) (*(char ***)((char *)(request) + lists[index]))

/* These two return the new size, and only measure if message is NULL. */
static size_t put(char *message, size_t size, const void *data, size_t length) {
    if (message && length > 0)
        memcpy(message + size, data, length);
    return size + length;
}

static size_t put_string(char *message, size_t size, char tag, const char *text) {
    return put(message, put(message, size, &tag, 1), text, strlen(text) + 1);
}

static size_t put_request(char *message, const ZygoteRequest *request) {
    Header header = {
        .version = PROTOCOL_VERSION,
        .flags = request->flags,
        .uid = request->uid,
        .gid = request->gid,
        .n_limits = request->n_limits,
        .n_groups = request->n_groups,
        .capabilities = request->capabilities,
        .stop_timeout_usec = request->spec.stop_timeout_usec,
    };
    size_t size = put(message, 0, &header, sizeof(header));

    size = put(message, size, request->limits, request->n_limits * sizeof(ZygoteRequestLimit));
    size = put(message, size, request->groups, request->n_groups * sizeof(gid_t));
    for (size_t i = 0; i < ELEMENTS(strings); i++)
        if (STRING(request, i))
            size = put_string(message, size, 'a' + i, STRING(request, i));
    for (size_t i = 0; i < ELEMENTS(lists); i++)
        STRV_EACH(item, LIST(request, i))
            size = put_string(message, size, 'A' + i, *item);
    return size;
}

void *zygote_request_encode(const ZygoteRequest *request, size_t *size) {
    char *message = xcalloc(1, put_request(NULL, request));

    *size = put_request(message, request);
    return message;
}

static bool take_strings(ZygoteRequest *request, char *start, const char *end) {
    size_t counts[ELEMENTS(lists)] = {0};

    if (start == end || end[-1] != '\0')
        return false;
    for (char *next = start; next < end; next += strlen(next) + 1) {
        size_t string = (size_t)(*next - 'a'), list = (size_t)(*next - 'A');

        if (string < ELEMENTS(strings) && !STRING(request, string))
            STRING(request, string) = next + 1;
        else if (list < ELEMENTS(lists))
            counts[list]++;
        else
            return false;
    }

    for (size_t i = 0; i < ELEMENTS(lists); i++) {
        char **item = LIST(request, i) = xcalloc(counts[i] + 1, sizeof(char *));

        for (char *next = start; next < end; next += strlen(next) + 1)
            if ((size_t)(*next - 'A') == i)
                *item++ = next + 1;
    }
    return true;
}

static bool all_absolute(char *const *paths) {
    STRV_EACH(path, paths)
        if (**path != '/')
            return false;
    return true;
}

static bool makes_sense(const ZygoteRequest *request) {
    /* To setresuid() and setresgid(), -1 means "stay root". */
    if (request->uid == (uid_t)-1 || request->gid == (gid_t)-1 || (request->flags & ~REQUEST_ALL_FLAGS))
        return false;
    if (!request->title || !request->zygote || !request->spec.directory)
        return false;
    if (!(request->flags & REQUEST_PRIME) && !request->library && !request->runtime_module &&
        !request->spec.command[0])
        return false;
    for (size_t i = 0; i < request->n_limits; i++)
        if (request->limits[i].resource >= RLIMIT_NLIMITS)
            return false;
    STRV_EACH(variable, request->environment)
        if (**variable == '=' || !strchr(*variable, '='))
            return false;
    return all_absolute(request->writable_paths) && all_absolute(request->needed_paths) &&
           all_absolute(request->directories);
}

int zygote_request_decode(void *message, size_t size, ZygoteRequest *ret) {
    const Header *header = message;
    char *bytes = message;

    if (size < sizeof(Header) || size > REQUEST_MAX)
        return -EBADMSG;
    if (header->version != PROTOCOL_VERSION)
        return -EPROTO;

    uint64_t groups_at = sizeof(Header) + (uint64_t)header->n_limits * sizeof(ZygoteRequestLimit);
    uint64_t strings_at = groups_at + (uint64_t)header->n_groups * sizeof(gid_t);
    if (strings_at > size)
        return -EBADMSG;

    ZygoteRequest request = {
        .flags = header->flags,
        .uid = header->uid,
        .gid = header->gid,
        .capabilities = header->capabilities,
        .limits = (const ZygoteRequestLimit *)(header + 1),
        .n_limits = header->n_limits,
        .groups = (const gid_t *)(bytes + groups_at),
        .n_groups = header->n_groups,
        .spec.stop_timeout_usec = header->stop_timeout_usec,
    };
    if (!take_strings(&request, bytes + strings_at, bytes + size) || !makes_sense(&request)) {
        zygote_request_deinit(&request);
        return -EBADMSG;
    }
    *ret = request;
    return 0;
}

void zygote_request_deinit(ZygoteRequest *request) {
    for (size_t i = 0; i < ELEMENTS(lists); i++)
        free(TAKE(LIST(request, i)));
}

bool fork_order_is_valid(const ForkOrder *order, size_t size, size_t n_fds) {
    if (size != sizeof(ForkOrder) || order->version != PROTOCOL_VERSION)
        return false;
    if (n_fds != FORK_FD_CGROUPS && n_fds != FORK_FD_COUNT)
        return false;
    return memchr(order->cgroup, '\0', sizeof(order->cgroup)) && order->cgroup[0] != '\0' &&
           !strpbrk(order->cgroup, "/.");
}
