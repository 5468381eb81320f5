#pragma once

/* The command line. Options may stand anywhere before "--". */

#include <json.h>

#include "client/activityctl/leave.h"

/* What a verb takes besides the options that all do. */
enum {
    TAKES_BUS = 1 << 0,
    TAKES_INTENT = 1 << 1,
    TAKES_BINDING = 1 << 2,
    TAKES_COMMAND = 1 << 3,
    ADMINISTERS = 1 << 4,
};

typedef struct Verb {
    const char *name;
    const char *arguments;
    const char *summary;
    int (*run)(void);
    size_t min_words, max_words;
    unsigned takes;
} Verb;

typedef struct Options {
    const Verb *verb;
    Strings words;   /* after the verb */
    Strings command; /* after "--" */

    bool json;
    bool user;
    bool no_legend;
    bool no_ask_password;
    const char *host;
    const char *address;

    json_object *intent; /* without its extras */
    json_object *extras; /* the type and the value of each, as they were typed */
    bool foreground;
    bool wait;
    const char *unique;
    const char *after; /* as it was typed */
    uint64_t after_usec;

    uint32_t bind_flags;
    const char *label;
    const char *instance;
    bool channel;
    uint64_t timeout;

    bool active;
    json_object *states; /* of the jobs to list, or NULL for all */
    bool all;
    bool dot;
    bool follow;
    const char *lines;
    const char *language;
    const char *unit;
    const char *signal;

    bool start;
    bool no_deadlines;
    bool valgrind;
    bool gdb;
    Strings gdb_commands;
} Options;

extern Options options;

/* Ends with an empty one. */
extern const Verb verbs[];

/* Exits after --help, --version or a mistake. */
void options_parse(int argc, char **argv);
void options_deinit(void);

/* "auto-create, important" */
const char *bind_flag_names(uint32_t flags);
