#include "client/activityctl/fields.h"

#include <fcntl.h>
#include <inttypes.h>
#include <pwd.h>
#include <unistd.h>

#include "client/activityctl/options.h"
#include "common/base/procfs.h"

size_t length_of(json_object *array) {
    return json_object_is_type(array, json_type_array) ? json_object_array_length(array) : 0;
}

json_object *element(json_object *array, size_t index) {
    return index < length_of(array) ? json_object_array_get_idx(array, index) : NULL;
}

json_object *member(json_object *object, const char *key) {
    return json_object_object_get(object, key);
}

bool field_is_set(json_object *object, const char *key) {
    return json_object_get_boolean(member(object, key));
}

int64_t field_number(json_object *object, const char *key) {
    return json_object_get_int64(member(object, key));
}

const char *field_text(json_object *object, const char *key) {
    return json_object_get_string(member(object, key)) ?: "";
}

const char *shown(json_object *object, const char *key) {
    return safe(field_text(object, key));
}

uint64_t left_out(json_object *object, const char *key) {
    return (uint64_t)field_number(object, format("%s_total", key)) - length_of(member(object, key));
}

void set_text(json_object *object, const char *key, const char *text) {
    json_object_object_add(object, key, json_object_new_string(text));
}

static const char *sort_key;

static int compare(const void *a, const void *b) {
    return strverscmp(field_text(*(json_object *const *)a, sort_key),
                      field_text(*(json_object *const *)b, sort_key));
}

void sort_by(json_object *array, const char *key) {
    sort_key = key;
    json_object_array_sort(array, compare);
}

const char *json_line(json_object *value) {
    return safe_json(json_object_to_json_string_ext(value, JSON_C_TO_STRING_NOSLASHESCAPE));
}

void print_json(json_object *value) {
    int indented = JSON_C_TO_STRING_NOSLASHESCAPE | JSON_C_TO_STRING_PRETTY | JSON_C_TO_STRING_SPACED;

    if (options.json && !isatty(STDOUT_FILENO))
        puts(json_line(value));
    else
        puts(safe_json(json_object_to_json_string_ext(value, indented)));
}

const char *user_name(int64_t uid) {
    const struct passwd *entry = options.host ? NULL : getpwuid((uid_t)uid);

    return entry ? safe(entry->pw_name) : format("uid %" PRId64, uid);
}

static const char *program_name(int64_t pid) {
    char name[32];

    if (options.host || file_read(AT_FDCWD, format("/proc/%" PRId64 "/comm", pid), name, sizeof(name)) < 0 ||
        strlen(name) <= 1)
        return "client";
    return safe(format("%.*s", (int)strlen(name) - 1, name));
}

const char *client_name(json_object *connection) {
    int64_t pid = field_number(connection, "pid");

    if (member(connection, "address"))
        return format("%s to %s (relay, pid %" PRId64 ")",
                      counted((uint64_t)field_number(connection, "relayed"), "connection"),
                      shown(connection, "address"), pid);
    if (member(connection, "process"))
        return format("host %s (pid %" PRId64 ")", shown(connection, "process"), pid);
    return format("%s of %s (pid %" PRId64 ", %s)", program_name(pid),
                  user_name(field_number(connection, "uid")), pid, shown(connection, "client"));
}
