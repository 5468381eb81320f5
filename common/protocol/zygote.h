#pragma once

/*
 * What the daemon, zygotes and spares say to each other, on SOCK_SEQPACKET sockets.
 *
 *     daemon → zygote   ForkOrder, with descriptors: fork a blank child
 *     spare → daemon    REPORT_READY: the kernel adds its pid
 *     daemon → spare    a ZygoteRequest: become this host, or this package's zygote; or be primed, and wait
 * again any → daemon      REPORT_FAILED and a text, as last words
 *
 * A zygote never sees a request, so no child inherits another's token. A zygote or spare exits when its
 * socket closes. A host closes its socket before it runs the package's code.
 */

#include <stdbool.h>
#include <stddef.h>
#include <sys/types.h>

#include "common/protocol/runtime.h"

/* Changes with the layout of anything here: an upgrade can put a new zygote under an old daemon. */
#define PROTOCOL_VERSION UINT32_C(0x5a594702)

#define ZYGOTE_NAME "activityd-zygote"
#define SPARE_NAME "activityd-spare"

/* Where a zygote or spare has its socket. */
#define CONTROL_FD 3

#define REPORT_READY 'R'
#define REPORT_FAILED 'F'
#define REPORT_MAX 8192
#define REQUEST_MAX ((size_t)128 * 1024)

typedef struct ForkOrder {
    uint32_t version;
    char cgroup[28]; /* to make below FORK_FD_CGROUPS */
} ForkOrder;

enum {
    FORK_FD_CONTROL,
    FORK_FD_STDOUT,
    FORK_FD_STDERR,
    FORK_FD_CGROUPS, /* optional, and never for a package's zygote */
    FORK_FD_COUNT,
};

enum {
    REQUEST_ZYGOTE = 1 << 0,
    REQUEST_NO_NEW_PRIVILEGES = 1 << 1,
    REQUEST_PRIVATE_TMP = 1 << 2,
    REQUEST_READ_ONLY_SYSTEM = 1 << 3,
    REQUEST_PRIVATE_NETWORK = 1 << 4,
    REQUEST_FRESH_EXEC = 1 << 5,
    REQUEST_FOR_BIND = 1 << 6,
    REQUEST_PRIME = 1 << 7, /* names no package; the next request has the same confinement */
    REQUEST_ALL_FLAGS = (1 << 8) - 1,
};

typedef struct ZygoteRequestLimit {
    uint64_t resource;
    uint64_t soft;
    uint64_t hard;
} ZygoteRequestLimit;

/* Owns none of its strings. With neither library nor runtime_module, the host is spec.command. */
typedef struct ZygoteRequest {
    uint32_t flags;
    uid_t uid;
    gid_t gid;
    uint64_t capabilities;
    const gid_t *groups;
    size_t n_groups;
    const ZygoteRequestLimit *limits;
    size_t n_limits;

    const char *title;
    const char *zygote; /* the executable, for a fresh exec */
    const char *library;
    const char *runtime_module;
    char *const *environment;
    char *const *writable_paths;
    char *const *needed_paths; /* stay in sight under a private /tmp */
    char *const *directories;  /* to make for the user */
    const char *environment_file;
    RuntimeSpec spec;
} ZygoteRequest;

/* Returns an allocated message, of any size. */
void *zygote_request_encode(const ZygoteRequest *request, size_t *size);

/*
 * The result points into message, which is aligned as by malloc(); its lists are never NULL. Fails with
 * -EPROTO for another version's message and -EBADMSG for a malformed one.
 */
int zygote_request_decode(void *message, size_t size, ZygoteRequest *ret);

/* For a decoded request only. */
void zygote_request_deinit(ZygoteRequest *request);

bool fork_order_is_valid(const ForkOrder *order, size_t size, size_t n_fds);
