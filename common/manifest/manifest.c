#include <inttypes.h>
#include <stdio.h>

#include "common/manifest/manifest-reader.h"

#define NAME_CHARACTERS "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789_-"
#define MAX_WARNINGS 16

/* Such a name is safe as a file name, in a log and on a command line. */
static bool name_is_valid(const char *text, size_t max_bytes) {
    if (strlen(text) > max_bytes)
        return false;
    for (;; text++) {
        size_t length = strspn(text, NAME_CHARACTERS);
        if (length == 0 || *text == '-')
            return false;
        text += length;
        if (*text != '.')
            return *text == '\0';
    }
}

bool package_name_is_valid(const char *text) {
    return name_is_valid(text, PACKAGE_NAME_BYTES);
}

bool service_name_is_valid(const char *text) {
    return name_is_valid(text, SERVICE_NAME_BYTES);
}

bool check_name(Node node, const char *name, size_t max_bytes) {
    if (name_is_valid(name, max_bytes))
        return true;
    if (strlen(name) > max_bytes)
        node_fail(node, "the name is longer than %zu bytes", max_bytes);
    else
        node_fail(
            node,
            "\"%s\" is not a valid name: use words of ASCII letters, digits, '_' and '-', joined by dots, "
            "none beginning with '-'",
            name);
    return false;
}

const char *node_name(Node node, size_t max_bytes) {
    const char *name = node_line(node);

    return name && check_name(node, name, max_bytes) ? name : NULL;
}

const char *node_user_or_group(Node node, char number[static 16]) {
    if (node.present && !node_is_number(node) && !node_is_string(node))
        node_fail_type(node, "a name or a numeric id");
    if (!node_is_number(node))
        return node_line(node);

    uint64_t id = node_number(node, 0, UINT32_MAX - 1, UINT32_MAX);
    snprintf(number, 16, "%" PRIu32, (uint32_t)id);
    return id == UINT32_MAX ? NULL : number;
}

char *reader_path(Reader *reader, Node node) {
    const char *path = node_line(node);

    if (!path)
        return NULL;
    if (path[0] != '/' && reader->shared_folder)
        node_fail(node, "a relative path is unsafe here, because other users may add files to %s",
                  reader->package->directory);
    if (path[0] == '~' && path[1] == '/')
        node_fail(node, "\"~\" is not expanded; write the whole path");
    return path_join(reader->package->directory, path);
}

void reader_warn(Reader *reader, const char *format, ...) {
    Manifest *manifest = reader->manifest;
    va_list arguments;
    size_t count = 0;

    if (!manifest->warnings)
        manifest->warnings = xcalloc(MAX_WARNINGS + 1, sizeof(char *));
    while (manifest->warnings[count])
        count++;
    if (count == MAX_WARNINGS)
        return;

    va_start(arguments, format);
    _free_ char *text = xvasprintf(format, arguments);
    va_end(arguments);

    _free_ char *whole = xasprintf("%s: %s", reader->package->file, text);
    manifest->warnings[count] = text_clip(whole, SIZE_MAX);
}

static void read_user(Reader *reader) {
    Node node = node_member(&reader->root, "user");
    char number[16];
    const char *name = node_user_or_group(node, number);
    const Account *account = NULL;

    if (!reader->system)
        account = accounts_own(reader->accounts);
    else if (!name)
        node_fail(node, "this key is required on the system bus: it names the account that the hosts run as");
    else if (!(account = accounts_user(reader->accounts, name)))
        node_fail(node, "there is no user \"%s\" on this machine", name);

    if (account)
        account_copy(&reader->package->account, account);
    if (account && account->uid == 0 && reader->system && reader->package->runtime == RUNTIME_PROGRAM &&
        !node_member(&reader->root, "capabilities").present)
        reader_warn(reader,
                    "the program runs as root with no capabilities, so it can neither write to other users' "
                    "files nor change its user; list what it needs in \"capabilities\", or [] for none");
}

static void read_package(Reader *reader) {
    if (!node_object(reader->root, NULL))
        return;

    /* The name is taken even from a bad file, which then still hides the package's other manifests. */
    Node name = node_member(&reader->root, "package");
    reader->manifest->name = xstrdup(node_name(name, PACKAGE_NAME_BYTES));
    reader->package->name = xstrdup(reader->manifest->name);
    keys_check(reader->root, package_keys);
    node_required(name);
    if (node_failed(reader->root))
        return;

    /* That a key belongs to another runtime says more than what is wrong with its value. */
    key_read(&reader->root, key_find(package_keys, "runtime"), reader->package);
    check_keys_suit_runtime(&reader->root, package_keys, reader->package->runtime);
    KEY_EACH(key, package_keys)
        key_read(&reader->root, key, reader->package);

    read_runtime(reader);
    read_confinement(reader);
    read_user(reader);
    read_permissions(reader);
    read_services(reader);
}

char *manifest_exposure(const char *path, const FileText *text) {
    if (!text->folder.exposure)
        return NULL;

    _free_ char *message =
        xasprintf("%s: refused, because another user could change it: %s", path, text->folder.exposure);
    return text_clip(message, SIZE_MAX);
}

bool manifest_parse(Manifest *manifest, const char *path, const FileText *text, bool system,
                    Accounts *accounts) {
    Package *package = NEW(Package);
    Document document;

    *manifest = (Manifest){0};
    package->refs = 1;
    package->file = xstrdup(path);
    package->directory = xstrdup(text->folder.path);

    if (system)
        manifest->exposure = manifest_exposure(path, text);

    Reader reader = {
        .root = document_parse(&document, path, text->bytes, text->size),
        .package = package,
        .manifest = manifest,
        .accounts = accounts,
        .system = system,
        .shared_folder = system && text->folder.shared && !text->folder.exposure,
    };
    read_package(&reader);

    /* Both are shown over D-Bus. */
    _free_ char *file = text_clip(package->file, SIZE_MAX);
    _free_ char *directory = text_clip(package->directory, SIZE_MAX);
    if (!streq(file, package->file) || !streq(directory, package->directory))
        node_fail(reader.root, "the path of the file is not valid UTF-8");

    manifest->error = TAKE(document.error);
    manifest->package = manifest->error ? package_unref(package) : package;
    document_deinit(&document);
    return manifest->package;
}

bool manifest_read(Manifest *manifest, const char *path, bool system, uint64_t max_bytes) {
    _cleanup_(accounts_deinit) Accounts accounts = {0};
    FileText text;

    *manifest = (Manifest){0};
    if (file_text_read(&text, path, max_bytes, &manifest->error) >= 0)
        manifest_parse(manifest, path, &text, system, &accounts);
    file_text_deinit(&text);
    return manifest->package;
}

void manifest_deinit(Manifest *manifest) {
    package_unref(manifest->package);
    free(manifest->error);
    free(manifest->name);
    strv_free(manifest->warnings);
    free(manifest->exposure);
    *manifest = (Manifest){0};
}
