/* The keys that name other users. */

#include "common/manifest/manifest-reader.h"

typedef bool (*FindId)(Accounts *accounts, const char *name, uint32_t *ret);

/* An unknown name is left out, so that a grant to a group that this machine lacks costs no one the package.
 */
static uint32_t *read_ids(Reader *reader, Node node, const char *kind, FindId find, size_t *count) {
    if (!node_array(node))
        return NULL;

    uint32_t *ids = xcalloc(node_length(node), sizeof(uint32_t));
    NODE_EACH(item, &node) {
        char number[16];
        const char *name = node_user_or_group(item, number);

        if (name && find(reader->accounts, name, &ids[*count]))
            ++*count;
        else if (name)
            reader_warn(reader, "%s: there is no %s \"%s\" on this machine, so it is ignored",
                        node.parent->key, kind, name);
    }
    return ids;
}

static void read_audience(Reader *reader, const Node *node, Audience *audience) {
    audience->users = read_ids(reader, node_member(node, "users"), "user", accounts_uid, &audience->n_users);
    audience->groups =
        read_ids(reader, node_member(node, "groups"), "group", accounts_gid, &audience->n_groups);
}

static void read_permission(Reader *reader, Node node, Permission *permission) {
    const char *package = reader->package->name;
    const char *dot = strrchr(node.key, '.');
    size_t length = strlen(package);

    permission->name = xstrdup(node.key);
    if (!check_name(node, node.key, PERMISSION_NAME_BYTES))
        return;
    if (strncmp(node.key, package, length) != 0 || node.key[length] != '.')
        node_fail(node, "a package defines permissions only under its own name, such as \"%s.%s\"", package,
                  dot ? dot + 1 : node.key);

    keys_read(node, permission_keys, permission);
    read_audience(reader, &node, &permission->holders);
}

void read_permissions(Reader *reader) {
    Node permissions = node_member(&reader->root, "permissions");
    Node audience = node_member(&reader->root, "notification_audience");
    Package *package = reader->package;

    if (node_object(permissions, NULL)) {
        package->permissions = xcalloc(node_length(permissions), sizeof(Permission));
        NODE_EACH(entry, &permissions)
            read_permission(reader, entry, &package->permissions[package->n_permissions++]);
    }
    if (keys_check(audience, audience_keys))
        read_audience(reader, &audience, &package->notification_audience);
}
