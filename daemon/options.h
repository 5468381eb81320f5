#pragma once

/* The command line, with every default filled in and every path absolute. */

#include <stdbool.h>

typedef struct Options {
    bool system;
    char **package_dirs;
    char *runtime_dir;
    char *state_dir;
    char *config_file;
    bool config_required;
    char *bus_address; /* from the environment; NULL if it names none */
    char *executable;
    char *pkglibdir;
} Options;

/* Returns 1 to go on, 0 after --help or --version, or a negative errno once it has said what is wrong. */
int options_parse(Options *options, int argc, char **argv);
void options_deinit(Options *options);
