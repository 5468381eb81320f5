#pragma once

/* What the files that read a manifest's sections share. */

#include "common/manifest/keys.h"
#include "common/manifest/manifest.h"

#define PACKAGE_NAME_BYTES 128
#define SERVICE_NAME_BYTES 100 /* a component stays within a file name's 255 */
#define PROCESS_SUFFIX_BYTES 64
#define PERMISSION_NAME_BYTES 255

typedef struct Reader {
    Node root;
    Package *package;
    Manifest *manifest;
    Accounts *accounts;
    bool system;
    bool shared_folder; /* others may add files beside the manifest, so it cannot rely on any there */
} Reader;

extern const char *const runtime_names[],
    *const ready_names[], *const stop_signal_names[], *const capability_names[], *const rlimit_names[];

void check_keys_suit_runtime(const Node *object, const Key *keys, Runtime runtime);
void read_runtime(Reader *reader);
void read_confinement(Reader *reader);
void read_permissions(Reader *reader);
void read_services(Reader *reader);
void check_listen(Reader *reader, Node node, const ServiceInfo *service);

/* Each is NULL unless the node holds a good one. */
const char *node_name(Node node, size_t max_bytes);
const char *node_module(Node node);
const char *node_unit(Node node);
const char *node_directory(Node node);
const char *node_socket_address(Node node);
const char *node_user_or_group(Node node, char number[static 16]);
char *reader_path(Reader *reader, Node node); /* made absolute */

/* Fails the node, and returns false, unless name is good. */
bool check_name(Node node, const char *name, size_t max_bytes);

void reader_warn(Reader *reader, const char *format, ...) _printf_(2, 3);
