#include "daemon/jobs/sqlite.h"

#include <dlfcn.h>

#include "common/base/alloc.h"

struct Sqlite sqlite;

#define SQLITE_SYMBOL(name) {"sqlite3_" #name, (void **)&sqlite.name},

char *sqlite_load(void) {
    static const struct {
        const char *name;
        void **address;
    } symbols[] = {SQLITE_FUNCTIONS(SQLITE_SYMBOL)};
    static void *library;

    if (!HAVE_SQLITE)
        return xstrdup("this activityd was built without SQLite");
    library = library ?: dlopen("libsqlite3.so.0", RTLD_NOW | RTLD_LOCAL);
    for (size_t i = 0; i < ELEMENTS(symbols); i++)
        if (!library || !(*symbols[i].address = dlsym(library, symbols[i].name)))
            return xasprintf("SQLite cannot be loaded: %s", dlerror());
    return NULL;
}
