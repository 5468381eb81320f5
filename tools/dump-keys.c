/* Prints the tables of keys as JSON, for update-keys.py. */

#include <json.h>
#include <stdio.h>

#include "common/manifest/manifest-reader.h"

static const char *const kind_names[] = {
    [KEY_CUSTOM] = "custom",     [KEY_BOOL] = "bool",     [KEY_NUMBER] = "number",   [KEY_BYTES] = "bytes",
    [KEY_DURATION] = "duration", [KEY_CHOICE] = "choice", [KEY_CHOICES] = "choices", [KEY_STRING] = "string",
    [KEY_STRINGS] = "strings",   [KEY_OBJECT] = "object", [KEY_OBJECTS] = "objects",
};

static void add_text(json_object *object, const char *name, const char *text) {
    json_object_object_add(object, name, json_object_new_string(text ?: ""));
}

static json_object *dump_names(const char *const *names, uint64_t wanted) {
    json_object *array = json_object_new_array();

    for (unsigned i = 0; names && names[i]; i++)
        if (wanted >> i & 1)
            json_object_array_add(array, json_object_new_string(names[i]));
    return array;
}

static json_object *dump_keys(const Key *keys) {
    json_object *array = json_object_new_array();

    KEY_EACH(key, keys) {
        json_object *object = json_object_new_object();

        add_text(object, "name", key->name);
        add_text(object, "meaning", key->meaning);
        add_text(object, "kind", key->kind == KEY_CUSTOM && key->keys ? key->format : kind_names[key->kind]);
        add_text(object, "format", key->format);
        add_text(object, "absent", key->absent);
        add_text(object, "section", key->section);
        json_object_object_add(object, "fallback", json_object_new_int64(key->fallback));
        json_object_object_add(object, "min", json_object_new_int64(key->min));
        json_object_object_add(object, "max", json_object_new_int64(key->max));
        json_object_object_add(object, "required", json_object_new_boolean(key->required));
        json_object_object_add(object, "infinity", json_object_new_boolean(key->infinity));
        json_object_object_add(object, "runtimes", dump_names(runtime_names, key->runtimes));
        json_object_object_add(object, "choices", dump_names(key->choices, UINT64_MAX));
        json_object_object_add(object, "keys", key->keys ? dump_keys(key->keys) : json_object_new_array());
        json_object_array_add(array, object);
    }
    return array;
}

int main(void) {
    json_object *tables = json_object_new_object();

    json_object_object_add(tables, "manifest", dump_keys(package_keys));
    json_object_object_add(tables, "config", dump_keys(config_keys));
    puts(json_object_to_json_string(tables));
    json_object_put(tables);
    return 0;
}
