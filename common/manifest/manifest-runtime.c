/* The keys that say what a host runs. */

#include <signal.h>

#include "common/manifest/manifest-reader.h"

#define UNIT_NAME_BYTES 255
#define UNIT_CHARACTERS "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789:_.\\@-"
#define DIRECTORY_NAME_BYTES 255

const char *const runtime_names[] = {
    [RUNTIME_NATIVE] = "native",
    [RUNTIME_PYTHON] = "python",
    [RUNTIME_EXEC] = "exec",
    [RUNTIME_PROGRAM] = "program",
    [RUNTIME_JOB] = "job",
    [RUNTIME_UNIT] = "unit",
    NULL,
};

const char *const ready_names[] = {"exec", "notify", "bus_name", NULL};

const char *const stop_signal_names[] = {"SIGTERM", "SIGINT",   "SIGQUIT", "SIGHUP", "SIGUSR1",
                                         "SIGUSR2", "SIGWINCH", "SIGKILL", NULL};

int stop_signal_number(uint32_t index) {
    static const int numbers[] = {SIGTERM, SIGINT, SIGQUIT, SIGHUP, SIGUSR1, SIGUSR2, SIGWINCH, SIGKILL};

    return numbers[index];
}

const char *runtime_name(Runtime runtime) {
    return runtime_names[runtime];
}

static void fail_other_runtime(Node node, unsigned runtimes, Runtime runtime) {
    _free_ char *names = NULL;

    for (unsigned i = 0; runtimes >> i; i++)
        if (runtimes >> i & 1) {
            _free_ char *before = names;
            const char *joint = !before ? "" : runtimes >> i == 1 ? " or " : ", ";
            names = xasprintf("%s%s\"%s\"", before ?: "", joint, runtime_names[i]);
        }
    node_fail(node, "this key is for the runtime %s, and this package's runtime is \"%s\"", names,
              runtime_name(runtime));
}

void check_keys_suit_runtime(const Node *object, const Key *keys, Runtime runtime) {
    KEY_EACH(key, keys)
        if (key->runtimes && !(key->runtimes >> runtime & 1) && node_member(object, key->name).present)
            fail_other_runtime(node_member(object, key->name), key->runtimes, runtime);
    KEY_EACH(key, keys)
        if (key->required && key->runtimes >> runtime & 1 && !node_member(object, key->name).present)
            node_fail(node_member(object, key->name), "this key is required for the runtime \"%s\"",
                      runtime_name(runtime));
}

/* A name with no slash means a file beside the manifest if there is one. If not, it is left to be searched.
 */
static char *path_or_name(Reader *reader, Node node) {
    const char *name = node_line(node);
    struct stat status;

    if (!name || strchr(name, '/'))
        return reader_path(reader, node);

    _free_ char *beside = path_join(reader->package->directory, name);
    if (!reader->shared_folder && stat(beside, &status) == 0 && S_ISREG(status.st_mode))
        return TAKE(beside);
    return xstrdup(name);
}

static bool is_identifier(const char *text, size_t length, bool unicode) {
    for (size_t i = 0; i < length; i++) {
        unsigned char c = (unsigned char)text[i];
        bool letter = (c >= 'a' && c <= 'z') || (c >= 'A' && c <= 'Z') || c == '_' || (unicode && c >= 0x80);
        if (!letter && !(i > 0 && c >= '0' && c <= '9'))
            return false;
    }
    return length > 0;
}

const char *node_module(Node node) {
    const char *module = node_line(node);

    for (const char *word = module; word;) {
        const char *end = strchrnul(word, '.');
        bool file_name = word != module && streq(word, "py");

        if (file_name || !is_identifier(word, (size_t)(end - word), true))
            node_fail(node,
                      "\"%s\" is not a module's name as import takes it, such as \"player\" for player.py",
                      module);
        word = *end ? end + 1 : NULL;
    }
    return module;
}

bool unit_name_is_valid(const char *text) {
    const char *suffix = strrchr(text, '.');

    return streq(suffix, ".service") && suffix != text && suffix[-1] != '@' &&
           strlen(text) <= UNIT_NAME_BYTES && text[strspn(text, UNIT_CHARACTERS)] == '\0';
}

const char *node_unit(Node node) {
    const char *name = node_line(node);

    if (name && !unit_name_is_valid(name))
        node_fail_type(node, "the whole name of a service unit, such as \"redis-server.service\"");
    return name;
}

const char *node_directory(Node node) {
    const char *name = node_name(node, DIRECTORY_NAME_BYTES);

    if (streq(name, "activityd") || streq(name, "activityd-uids"))
        node_fail(node, "this directory is the daemon's own");
    return name;
}

/* These would apply to the small host, and not to the unit. */
static void refuse_for_unit(Reader *reader) {
    static const char *const others[] = {"environment",
                                         "environment_file",
                                         "state_directory",
                                         "cache_directory",
                                         "runtime_directory",
                                         "stop_timeout_ms",
                                         NULL};
    bool confines = false;

    KEY_EACH(key, package_keys) {
        Node node = node_member(&reader->root, key->name);

        confines |= streq(key->section, "confinement");
        if (node.present && key->name[0] != '$' &&
            (confines || strv_contains((char *const *)others, key->name)))
            node_fail(node, "a unit takes this from its own file; change it with \"systemctl edit\"");
    }
}

static void read_command(Reader *reader) {
    Node node = node_member(&reader->root, "command");
    Package *package = reader->package;

    if (node_is_string(node))
        node_fail(node,
                  "expected an array of arguments, such as [\"/bin/sleep\", \"60\"]; no shell splits it");
    package->command = node_strings(node, node_string);
    if (!package->command) {
        if (node.present)
            node_fail(node, "must name a program");
        return;
    }

    char *program = path_or_name(reader, node_first(&node));
    if (program) {
        free(package->command[0]);
        package->command[0] = program;
    }
}

static void read_environment(Reader *reader) {
    static char *const reserved[] = {"ACTIVITYD_HOST_ADDRESS", "ACTIVITYD_HOST_TOKEN", "ACTIVITYD_BUS",
                                     "ACTIVITYD_PACKAGE", NULL};
    Node node = node_member(&reader->root, "environment");

    if (!node_object(node, NULL))
        return;

    reader->package->environment = xcalloc(node_length(node) + 1, sizeof(char *));
    NODE_EACH(variable, &node) {
        if (!is_identifier(variable.key, strlen(variable.key), false))
            node_fail(variable, "a variable's name has ASCII letters, digits and '_', and no digit first");
        if (strv_contains(reserved, variable.key))
            node_fail(variable, "the daemon sets this variable");
        reader->package->environment[variable.index] =
            xasprintf("%s=%s", variable.key, node_string(variable) ?: "");
    }
}

static void read_preload(Reader *reader) {
    Node node = node_member(&reader->root, "preload");
    Node at_boot = node_member(&reader->root, "preload_at_boot");
    Package *package = reader->package;

    if (package->runtime == RUNTIME_PYTHON)
        package->preload = node_strings(node, node_module);
    else if (node_array(node) && node_length(node) > 0) {
        package->preload = xcalloc(node_length(node) + 1, sizeof(char *));
        NODE_EACH(item, &node)
            package->preload[item.index] = path_or_name(reader, item);
    }

    if (package->preload_at_boot && !package->preload)
        node_fail(at_boot, "there is nothing in \"preload\" to load");
}

static char *object_path_of(const char *bus_name) {
    char *path = xasprintf("/%s", bus_name);

    for (char *c = path; *c; c++)
        *c = *c == '.' ? '/' : *c == '-' ? '_' : *c;
    return path;
}

static void read_program(Reader *reader) {
    enum {
        READY_EXEC,
        READY_NOTIFY,
        READY_BUS_NAME
    };
    Node ready = node_member(&reader->root, "ready");
    Node name = node_member(&reader->root, "bus_name");
    Node path = node_member(&reader->root, "object_path");
    Package *package = reader->package;

    if (path.present && !name.present)
        node_fail(path, "needs \"bus_name\": the two make up the endpoint");
    if (package->bus_name && !package->object_path)
        package->object_path = object_path_of(package->bus_name);

    int moment = node_choice(ready, "value", ready_names, name.present ? READY_BUS_NAME : READY_EXEC);
    if (moment == READY_BUS_NAME && !name.present)
        node_fail(ready, "needs the key \"bus_name\", the name to wait for");
    package->ready = xstrdup(ready_names[moment]);
}

void read_runtime(Reader *reader) {
    const Node *root = &reader->root;
    Package *package = reader->package;

    package->library = reader_path(reader, node_member(root, "library"));
    if (package->module && reader->shared_folder)
        node_fail(node_member(root, "module"),
                  "importing is unsafe here, because other users may add files to %s", package->directory);

    read_command(reader);
    read_environment(reader);
    read_preload(reader);
    package->environment_file = reader_path(reader, node_member(root, "environment_file"));
    if (package->runtime == RUNTIME_PROGRAM || package->runtime == RUNTIME_UNIT)
        read_program(reader);
    if (package->runtime == RUNTIME_UNIT)
        refuse_for_unit(reader);
}
