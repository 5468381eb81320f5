/* The keys that limit what a host may do. */

#include "common/manifest/manifest-reader.h"

/* In the order of their numbers, which the kernel never changes. */
const char *const capability_names[] = {
    "CAP_CHOWN",
    "CAP_DAC_OVERRIDE",
    "CAP_DAC_READ_SEARCH",
    "CAP_FOWNER",
    "CAP_FSETID",
    "CAP_KILL",
    "CAP_SETGID",
    "CAP_SETUID",
    "CAP_SETPCAP",
    "CAP_LINUX_IMMUTABLE",
    "CAP_NET_BIND_SERVICE",
    "CAP_NET_BROADCAST",
    "CAP_NET_ADMIN",
    "CAP_NET_RAW",
    "CAP_IPC_LOCK",
    "CAP_IPC_OWNER",
    "CAP_SYS_MODULE",
    "CAP_SYS_RAWIO",
    "CAP_SYS_CHROOT",
    "CAP_SYS_PTRACE",
    "CAP_SYS_PACCT",
    "CAP_SYS_ADMIN",
    "CAP_SYS_BOOT",
    "CAP_SYS_NICE",
    "CAP_SYS_RESOURCE",
    "CAP_SYS_TIME",
    "CAP_SYS_TTY_CONFIG",
    "CAP_MKNOD",
    "CAP_LEASE",
    "CAP_AUDIT_WRITE",
    "CAP_AUDIT_CONTROL",
    "CAP_SETFCAP",
    "CAP_MAC_OVERRIDE",
    "CAP_MAC_ADMIN",
    "CAP_SYSLOG",
    "CAP_WAKE_ALARM",
    "CAP_BLOCK_SUSPEND",
    "CAP_AUDIT_READ",
    "CAP_PERFMON",
    "CAP_BPF",
    "CAP_CHECKPOINT_RESTORE",
    NULL,
};

const char *const rlimit_names[] = {
    [RLIMIT_AS] = "as",           [RLIMIT_CORE] = "core",         [RLIMIT_CPU] = "cpu",
    [RLIMIT_DATA] = "data",       [RLIMIT_FSIZE] = "fsize",       [RLIMIT_LOCKS] = "locks",
    [RLIMIT_MEMLOCK] = "memlock", [RLIMIT_MSGQUEUE] = "msgqueue", [RLIMIT_NICE] = "nice",
    [RLIMIT_NOFILE] = "nofile",   [RLIMIT_NPROC] = "nproc",       [RLIMIT_RSS] = "rss",
    [RLIMIT_RTPRIO] = "rtprio",   [RLIMIT_RTTIME] = "rttime",     [RLIMIT_SIGPENDING] = "sigpending",
    [RLIMIT_STACK] = "stack",     [RLIMIT_RTTIME + 1] = NULL,
};

const char *capability_name(unsigned bit) {
    return capability_names[bit];
}

static rlim_t read_rlimit_value(Node node) {
    if (node_is_infinity(node))
        return RLIM_INFINITY;
    if (node_is_number(node))
        return node_number(node, 0, MAX_EXACT_NUMBER, 0);
    node_fail_type(node, node.key ? "a whole number, \"infinity\" or [soft, hard]"
                                  : "a whole number or \"infinity\"");
    return 0;
}

static ResourceLimit read_rlimit(Node node) {
    ResourceLimit limit = {0};

    while (rlimit_names[limit.resource] && !streq(rlimit_names[limit.resource], node.key))
        limit.resource++;

    if (!node_is_array(node))
        limit.value.rlim_cur = limit.value.rlim_max = read_rlimit_value(node);
    else if (node_length(node) != 2)
        node_fail(node, "expected two items, [soft, hard]");
    else {
        Node soft = node_first(&node);
        limit.value.rlim_cur = read_rlimit_value(soft);
        limit.value.rlim_max = read_rlimit_value(node_next(soft));
        if (limit.value.rlim_cur > limit.value.rlim_max)
            node_fail(node, "the soft limit is above the hard one");
    }
    return limit;
}

static void read_writable_paths(Reader *reader) {
    Confinement *confinement = &reader->package->confinement;
    Node node = node_member(&reader->root, "writable_paths");

    if (!node_array(node) || node_length(node) == 0)
        return;
    if (!confinement->read_only_system)
        node_fail(node, "these are exceptions to \"read_only_system\", which is not set");

    confinement->writable_paths = xcalloc(node_length(node) + 1, sizeof(char *));
    NODE_EACH(item, &node)
        confinement->writable_paths[item.index] = reader_path(reader, item);
}

void read_confinement(Reader *reader) {
    Confinement *confinement = &reader->package->confinement;
    Node rlimits = node_member(&reader->root, "rlimits");

    read_writable_paths(reader);
    if (node_object(rlimits, rlimit_names)) {
        confinement->rlimits = xcalloc(node_length(rlimits), sizeof(ResourceLimit));
        NODE_EACH(entry, &rlimits)
            confinement->rlimits[confinement->n_rlimits++] = read_rlimit(entry);
    }
}
