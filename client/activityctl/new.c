/* new: writes a package's folder from the installed templates. */

#include <ctype.h>
#include <errno.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "build-config.h"
#include "client/activityctl/child.h"
#include "client/activityctl/verbs.h"
#include "common/manifest/manifest.h"

typedef struct Kind {
    const char *language;
    const char *files[3]; /* besides the manifest */
    const char *try_out;  /* what follows "activityctl" to see it work */
} Kind;

static const Kind kinds[] = {
    {"c", {"service.c", "Makefile"}, "call @SERVICE@ Greet s world"},
    {"python", {"service.py"}, "call @SERVICE@ Greet s world"},
    {"job", {"job.sh"}, NULL},
};

/* "my-player" gives "MyPlayer". The result is a name in Python and on the bus too. */
static const char *service_name(const char *package) {
    const char *word = strrchr(package, '.') ? strrchr(package, '.') + 1 : package;
    char *name = format("%s", word), *end = name;

    for (const char *at = word; *at; at++)
        if (isalnum((unsigned char)*at))
            *end++ = (char)(at == word || !isalnum((unsigned char)at[-1]) ? toupper(*at) : *at);
    *end = '\0';

    bool taken =
        streq(name, "Application") || streq(name, "None") || streq(name, "True") || streq(name, "False");
    return !isalpha((unsigned char)name[0]) || taken || !service_name_is_valid(name) ? "Main" : name;
}

static const char *interface_name(const char *package) {
    char *rest = format("%s", package);
    const char *name = "";

    for (char *dash; (dash = strchr(rest, '-'));)
        *dash = '_';
    for (const char *word; (word = strsep(&rest, "."));)
        name = format("%s%s%s.", name, isdigit((unsigned char)word[0]) ? "_" : "", word);
    name = format("%s%s1", name, service_name(package));
    return sd_bus_interface_name_is_valid(name) > 0 ? name : "org.example.Main1";
}

static const char *fill(const char *text, const char *package) {
    /* The compiler finds a system's libactivity by itself, but not that of a tree somewhere else. */
    const char *libdir = installed(BIN_TO_PKGLIBDIR "/..");
    bool on_system = strncmp(libdir, "/usr/lib", strlen("/usr/lib")) == 0;
    const char *const values[][2] = {
        {"@PACKAGE@", package},
        {"@SERVICE@", service_name(package)},
        {"@INTERFACE@", interface_name(package)},
        {"@ACTIVITY_FLAGS@",
         on_system ? "$(shell pkg-config --cflags --libs activity)"
                   : format("-I%s -L%s -lactivity $(shell pkg-config --cflags --libs libsystemd)",
                            quoted_for_shell(installed(BIN_TO_INCLUDEDIR)), quoted_for_shell(libdir))},
    };

    for (size_t i = 0; i < ELEMENTS(values); i++)
        for (const char *at = text; (at = strstr(at, values[i][0]));) {
            int before = (int)(at - text);

            text = format("%.*s%s%s", before, text, values[i][1], at + strlen(values[i][0]));
            at = text + before + strlen(values[i][1]);
        }
    return text;
}

static const char *read_template(const char *name) {
    const char *path = installed(format(BIN_TO_PKGDATADIR "/templates/%s.in", name));
    FILE *file = fopen(path, "re");
    char *text = NULL;

    if (!file || getdelim(&text, &(size_t){0}, '\0', file) < 0)
        die(EXIT_FAILURE, "Cannot read %s: %s", path, strerror(errno));
    fclose(file);
    return lend(text);
}

/* Not writable by the group, whatever the umask: the system's daemon would refuse that. */
static void write_file(json_object *written, const char *package, const char *name, const char *template) {
    const char *path = format("%s/%s", package, name), *text = fill(template, package);
    int fd = open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, strncmp(text, "#!", 2) == 0 ? 0755 : 0644);

    if (fd < 0 || dprintf(fd, "%s", text) < 0 || close(fd) < 0)
        die(EXIT_FAILURE, "Cannot write %s: %s", path, strerror(errno));
    json_object_array_add(written, json_object_new_string(path));
}

static const char *next_command(const Kind *kind, const char *package) {
    const char *path = package[0] == '-' ? format("./%s", package) : package;
    const char *run = kind->try_out
                          ? format("activityctl run %s -- activityctl %s", path, fill(kind->try_out, package))
                          : format("activityctl run %s name=world", path);

    return streq(kind->language, "c") ? format("make -C %s && %s", path, run) : run;
}

int verb_new(void) {
    if (!options.language == !options.unit)
        die(EXIT_USAGE, "Choose --c, --python or --job, or else --unit.");
    if (options.unit)
        return new_from_unit();
    if (options.words.count == 0)
        die(EXIT_USAGE, "Name the package, as in: activityctl new --%s org.example.hello", options.language);

    _json_ json_object *result = json_object_new_object();
    const char *package = options.words.items[0];
    const Kind *kind = kinds;

    if (!package_name_is_valid(package))
        die(EXIT_USAGE,
            "\"%s\" is not a package's name: words of letters, digits, '_' and '-', joined by dots, "
            "such as org.example.hello.",
            package);
    while (!streq(kind->language, options.language))
        kind++;

    const char *manifest = read_template(format("%s.json", kind->language));
    if (mkdir(package, 0755) < 0)
        die(EXIT_FAILURE, "Cannot make the folder %s: %s", package, strerror(errno));

    json_object *written = json_object_new_array();
    json_object_object_add(result, "files", written);
    write_file(written, package, format("%s.json", package), manifest);
    STRV_EACH(name, kind->files)
        write_file(written, package, *name, read_template(*name));
    set_text(result, "component", fill("@PACKAGE@/@SERVICE@", package));
    set_text(result, "next", next_command(kind, package));

    if (options.json) {
        print_json(result);
        return EXIT_SUCCESS;
    }
    EACH(path, written)
        printf("Wrote %s\n", json_object_get_string(path));
    printf("\nTry it:\n  %s\n", painted(stdout, BOLD, field_text(result, "next")));
    return EXIT_SUCCESS;
}
