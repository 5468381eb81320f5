/* What a host is given while it still has the daemon's rights: its directories and its environment file. */

#include <ctype.h>
#include <fcntl.h>

#include "common/manifest/trusted-file.h"
#include "host/zygote/zygote.h"

#define ENVIRONMENT_FILE_MAX (64 * 1024)
#define NAME_CHARACTERS "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789_"
#define BLANKS " \t\r"

/* A package's zygote keeps them for its hosts, which can no longer read the file. */
static Strings variables;

static void make_parents(const char *path) {
    _free_ char *parent = xstrdup(path);

    for (char *slash = parent; (slash = strchr(slash + 1, '/'));) {
        *slash = '\0';
        mkdir(parent, 0700);
        *slash = '/';
    }
}

/*
 * Root makes it with mode 0, which marks it as unfinished for a launch that comes at the same moment or after
 * a crash. One that is another user's is never taken from that user, and what a link leads to is never
 * changed.
 */
static void make_directory(const ZygoteRequest *request, const char *path) {
    bool root = geteuid() == 0;
    struct stat status, entry;

    if (request->uid == geteuid())
        make_parents(path);
    if (mkdir(path, root ? 0 : 0755) < 0 && errno != EEXIST)
        fail("Cannot make the directory %s: %m", path);

    _close_ int fd = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (fd < 0 || fstat(fd, &status) < 0)
        fail("Cannot open the directory %s: %m", path);

    bool unfinished = root && lstat(path, &entry) == 0 && !S_ISLNK(entry.st_mode) &&
                      (status.st_mode & 0777) == 0 && (status.st_uid == 0 || status.st_uid == request->uid);
    if (unfinished && (fchown(fd, request->uid, request->gid) < 0 || fchmod(fd, 0755) < 0))
        fail("Cannot give the directory %s to user %u: %m", path, request->uid);
    if (!unfinished && status.st_uid != request->uid)
        fail("Cannot use the directory %s: it belongs to user %u, and the package's user is %u", path,
             status.st_uid, request->uid);
}

/* No message quotes the line, which may hold a secret. */
static void read_line(const char *path, unsigned number, char *line) {
    line += strspn(line, BLANKS);
    if (*line == '\0' || *line == '#' || *line == ';')
        return;

    int length = (int)strspn(line, NAME_CHARACTERS);
    if (length == 0 || isdigit((unsigned char)*line) || line[length] != '=')
        fail("%s:%u: expected NAME=value", path, number);
    if (strncmp(line, "ACTIVITYD_", strlen("ACTIVITYD_")) == 0)
        fail("%s:%u: the daemon sets the variables that begin with ACTIVITYD_", path, number);

    char *value = line + length + 1 + strspn(line + length + 1, BLANKS), *end = strchr(value, '\0');
    while (end > value && strchr(BLANKS, end[-1]))
        end--;
    if (*value == '"' || *value == '\'') {
        if (end - value < 2 || end[-1] != *value)
            fail("%s:%u: the value must end with the quote that begins it", path, number);
        value++;
        end--;
    }
    xstrings_addf(&variables, "%.*s=%.*s", length, line, (int)(end - value), value);
}

static void read_environment_file(const char *path) {
    _cleanup_(file_text_deinit) FileText text;
    _free_ char *error = NULL;
    unsigned number = 0;

    if (file_text_read(&text, path, ENVIRONMENT_FILE_MAX, &error) < 0)
        fail("Cannot read the environment_file: %s", error);

    /* Whoever could put a link there would be given any of root's files. */
    if (geteuid() == 0 && text.folder.exposure)
        fail("The environment_file %s is refused, because another user could change it: %s", path,
             text.folder.exposure);

    _free_ char *lines = xasprintf("%.*s", (int)text.size, text.bytes);
    for (char *rest = lines, *line; (line = strsep(&rest, "\n"));)
        read_line(path, ++number, line);
}

void provide_variables(ZygoteRequest *request) {
    size_t count = 0;

    if (variables.count == 0)
        return;
    while (request->environment[count])
        count++;

    char **all = xreallocarray((char **)request->environment, count + variables.count + 1, sizeof(char *));
    memcpy(all + count, variables.items, (variables.count + 1) * sizeof(char *));
    request->environment = all;
}

void provide(ZygoteRequest *request) {
    STRV_EACH(path, request->directories)
        make_directory(request, *path);
    if (request->environment_file)
        read_environment_file(request->environment_file);
    provide_variables(request);
}
