#include "client/activityctl/options.h"

#include <activity.h>
#include <ctype.h>
#include <errno.h>
#include <getopt.h>

#include "build-config.h"
#include "client/activityctl/intent.h"
#include "client/activityctl/job-text.h"
#include "client/activityctl/units.h"
#include "common/manifest/settings.h"

Options options = {.bind_flags = ACTIVITY_BIND_AUTO_CREATE, .timeout = 25 * USEC_PER_SEC};

enum {
    OPTION_WORD = 1, /* what getopt calls an argument that is no option */
    OPTION_PLAIN = 256,
    OPTION_VERSION,
    OPTION_SYSTEM,
    OPTION_IDENTIFIER,
    OPTION_EXTRAS,
    OPTION_AM_EXTRA,
    OPTION_AFTER,
    OPTION_STATE,
    OPTION_FLAGS,
    OPTION_NO_CREATE,
    OPTION_TIMEOUT,
    OPTION_LANGUAGE,
    OPTION_GDB,
};

typedef struct Known {
    const char *name;
    int code;
    const char *argument; /* NULL if it has none; it is optional if it begins with '[' */
    unsigned takes;       /* the verbs that it suits: by what they take… */
    const char *verb;     /* …or by name; all if neither is set */
    const char *summary;
    bool *flag;
    const char **text;
    const char *signature; /* of an am option's extra */
} Known;

/* clang-format off */
static const Known known[] = {
    {"help", 'h', .summary = "Show help, for one command if it is named"},
    {"version", OPTION_VERSION, .summary = "Show the version"},
    {"json", 'j', .summary = "Print JSON", .flag = &options.json},
    {"user", OPTION_PLAIN, .summary = "Use the session's daemon", .flag = &options.user},
    {"system", OPTION_SYSTEM, .summary = "Use the system's daemon (the default)"},
    {"host", 'H', "[USER@]HOST", TAKES_BUS, .summary = "Use that machine's, through ssh", .text = &options.host},
    {"address", OPTION_PLAIN, "ADDRESS", TAKES_BUS, .summary = "Use the one on that bus",
     .text = &options.address},
    {"no-legend", OPTION_PLAIN, .summary = "Leave out a table's heading", .flag = &options.no_legend},
    {"no-ask-password", OPTION_PLAIN, .summary = "Never ask for a password", .flag = &options.no_ask_password},

    {"action", 'a', "ACTION", TAKES_INTENT, .summary = "The intent's action"},
    {"data", 'd', "URI", TAKES_INTENT, .summary = "Its data"},
    {"type", 't', "MIME", TAKES_INTENT, .summary = "Its type"},
    {"category", 'c', "CATEGORY", TAKES_INTENT, .summary = "One of its categories"},
    {"identifier", OPTION_IDENTIFIER, "TEXT", TAKES_INTENT, .summary = "Its identifier"},
    {"extra", 'x', "KEY[:TYPE]=VALUE", TAKES_INTENT, .summary = "An extra: text, a basic D-Bus type, or json"},
    {"extras", OPTION_EXTRAS, "JSON", TAKES_INTENT, .summary = "Extras from a JSON object"},
    {"es", 'e', "KEY TEXT", TAKES_INTENT, .summary = "An extra as am has it", .signature = "s"},
    {"ei", OPTION_AM_EXTRA, "KEY INT", TAKES_INTENT, .summary = "The same, of 32 bits", .signature = "i"},
    {"el", OPTION_AM_EXTRA, "KEY LONG", TAKES_INTENT, .summary = "The same, of 64 bits", .signature = "x"},
    {"ef", OPTION_AM_EXTRA, "KEY FLOAT", TAKES_INTENT, .summary = "The same, a double", .signature = "d"},
    {"ez", OPTION_AM_EXTRA, "KEY BOOL", TAKES_INTENT, .summary = "The same, true or false", .signature = "b"},
    {"foreground", OPTION_PLAIN, .verb = "start", .summary = "It must become a foreground service",
     .flag = &options.foreground},
    {"wait", OPTION_PLAIN, .verb = "start", .summary = "Wait for the job, and print its result",
     .flag = &options.wait},
    {"unique", OPTION_PLAIN, "KEY", .verb = "start", .summary = "Submit nothing if a job with that key is unfinished",
     .text = &options.unique},
    {"after", OPTION_AFTER, "DURATION", .verb = "start", .summary = "Hold the job back, as for 30s, 5min, 2h or 1d",
     .text = &options.after},

    {"flags", OPTION_FLAGS, "FLAG,...", TAKES_BINDING, .summary = "Bind flags, such as important"},
    {"no-create", OPTION_NO_CREATE, NULL, TAKES_BINDING, .summary = "Neither create the service nor keep it"},
    {"label", OPTION_PLAIN, "TEXT", TAKES_BINDING, .summary = "Why it is held", .text = &options.label},
    {"instance", OPTION_PLAIN, "NAME", TAKES_BINDING, .summary = "Which instance of an isolated service",
     .text = &options.instance},
    {"channel", OPTION_PLAIN, NULL, TAKES_BINDING, .summary = "Reach it directly, not through the bus",
     .flag = &options.channel},
    {"timeout", OPTION_TIMEOUT, "SECONDS", .verb = "call", .summary = "How long to wait (25), or infinity"},

    {"active", OPTION_PLAIN, .verb = "list", .summary = "Leave out inactive services", .flag = &options.active},
    {"state", OPTION_STATE, "STATE,...", .verb = "jobs", .summary = "Only jobs in those states, such as failed"},
    {"all", OPTION_PLAIN, .verb = "exits", .summary = "Include the ends of cached hosts", .flag = &options.all},
    {"dot", OPTION_PLAIN, .verb = "tree", .summary = "Print a graph for Graphviz", .flag = &options.dot},
    {"follow", 'f', .verb = "logs", .summary = "Go on as lines come", .flag = &options.follow},
    {"lines", 'n', "COUNT", .verb = "logs", .summary = "Show only the last so many", .text = &options.lines},
    {"signal", 's', "SIGNAL", .verb = "kill", .summary = "Its name or number (TERM)", .text = &options.signal},
    {"c", OPTION_LANGUAGE, .verb = "new", .summary = "A service in C"},
    {"python", OPTION_LANGUAGE, .verb = "new", .summary = "A service in Python"},
    {"job", OPTION_LANGUAGE, .verb = "new", .summary = "A shell script that runs once for each start"},
    {"unit", OPTION_PLAIN, "UNIT", .verb = "new", .summary = "An installed systemd service, run on demand",
     .text = &options.unit},
    {"start", OPTION_PLAIN, .verb = "run", .summary = "Start the service rather than bind it",
     .flag = &options.start},
    {"no-deadlines", OPTION_PLAIN, .verb = "run", .summary = "Let callbacks take as long as they like",
     .flag = &options.no_deadlines},
    {"gdb", OPTION_GDB, "[=COMMAND]", .verb = "run", .summary = "Put the host under gdb; may be repeated"},
    {"valgrind", OPTION_PLAIN, .verb = "run", .summary = "Put the host under valgrind", .flag = &options.valgrind},
};
/* clang-format on */

static const char *const flag_names[] = {
    "auto-create",    "not-foreground", "above-client",    "allow-oom-management",
    "waive-priority", "important",      "not-perceptible", NULL,
};
static const uint32_t flag_bits[] = {
    ACTIVITY_BIND_AUTO_CREATE,          ACTIVITY_BIND_NOT_FOREGROUND, ACTIVITY_BIND_ABOVE_CLIENT,
    ACTIVITY_BIND_ALLOW_OOM_MANAGEMENT, ACTIVITY_BIND_WAIVE_PRIORITY, ACTIVITY_BIND_IMPORTANT,
    ACTIVITY_BIND_NOT_PERCEPTIBLE,
};

const char *bind_flag_names(uint32_t flags) {
    const char *names = "";

    for (size_t i = 0; i < ELEMENTS(flag_bits); i++)
        if (flags & flag_bits[i])
            names = joined(names, ", ", flag_names[i]);
    return names;
}

static void add_bind_flags(const char *list) {
    char *rest = format("%s", list);

    for (const char *name; (name = strsep(&rest, ","));) {
        size_t i = 0;

        while (flag_names[i] && !streq(flag_names[i], name))
            i++;
        if (!flag_names[i])
            die(EXIT_USAGE, "There is no bind flag \"%s\".%s", name, did_you_mean(name, flag_names));
        options.bind_flags |= flag_bits[i];
    }
}

static void add_states(const char *list) {
    char *rest = format("%s", list);

    if (!options.states)
        options.states = json_object_new_array();
    for (const char *name; (name = strsep(&rest, ","));) {
        if (!strv_contains((char *const *)job_states, name))
            die(EXIT_USAGE, "A job is waiting, running, done, failed or cancelled, and never \"%s\".%s", name,
                did_you_mean(name, job_states));
        json_object_array_add(options.states, json_object_new_string(name));
    }
}

static uint64_t parse_after(const char *text) {
    uint64_t usec;

    int r = parse_span(text, &usec);
    if (r == -ERANGE)
        die(EXIT_USAGE, "--after takes ten years at most, not \"%s\".", text);
    if (r < 0)
        die(EXIT_USAGE, "--after takes a duration such as 90, 30s, 5min, 2h, 1d or 1h30min, not \"%s\".",
            text);
    return usec;
}

static uint64_t parse_timeout(const char *text) {
    char *end;
    double seconds = strtod(text, &end);

    if (*end || !(seconds > 0))
        die(EXIT_USAGE, "--timeout takes a positive number of seconds or \"infinity\", not \"%s\".", text);
    return seconds > 1e9 ? USEC_NEVER : (uint64_t)(seconds * 1e6) + 1;
}

static bool suits(const Known *option, const Verb *verb) {
    if (option->verb)
        return verb && streq(option->verb, verb->name);
    return !option->takes || (option->takes & (verb ? verb->takes : TAKES_BUS));
}

static _Noreturn void help(const Verb *verb) {
    if (verb) {
        printf("Usage: activityctl [OPTION]... %s %s\n%s.\n", verb->name, verb->arguments, verb->summary);
    } else {
        puts("Usage: activityctl [OPTION]... COMMAND [ARGUMENT]...\nInspect and control "
             "activityd.\n\nCommands:");
        for (const Verb *each = verbs; each->name; each++)
            printf("  %-10s %-31s %s\n", each->name, each->arguments, each->summary);
    }

    puts("\nOptions:");
    for (const Known *option = known; option < known + ELEMENTS(known); option++) {
        const char *argument = option->argument ?: "";

        if (suits(option, verb))
            printf("  %s --%-23s %s\n", option->code < OPTION_PLAIN ? format("-%c,", option->code) : "   ",
                   joined(option->name, option->code == OPTION_GDB ? "" : " ", argument), option->summary);
    }
    puts("\nA name may be short while it is unambiguous. See activityctl(1).");
    leave(EXIT_SUCCESS);
}

static void apply(const Known *option, int argc, char **argv) {
    if (option->flag)
        *option->flag = true;
    if (option->text)
        *option->text = optarg;

    switch (option->code) {
    case OPTION_VERSION:
        puts("activityctl " VERSION);
        leave(EXIT_SUCCESS);
    case OPTION_SYSTEM:
        options.user = false;
        break;
    case 'a':
    case 'd':
    case 't':
    case OPTION_IDENTIFIER:
        intent_set(option->name, optarg);
        break;
    case 'c':
        intent_add_category(optarg);
        break;
    case 'x':
        intent_add_assignment(optarg);
        break;
    case OPTION_EXTRAS:
        intent_add_extras(optarg);
        break;
    case 'e':
    case OPTION_AM_EXTRA:
        if (optind == argc)
            die(EXIT_USAGE, "--%s takes a key and a value.", option->name);
        intent_add_extra(optarg, option->signature, argv[optind++]);
        break;
    case OPTION_AFTER:
        options.after_usec = parse_after(optarg);
        break;
    case OPTION_STATE:
        add_states(optarg);
        break;
    case OPTION_FLAGS:
        add_bind_flags(optarg);
        break;
    case OPTION_NO_CREATE:
        options.bind_flags &= ~(uint32_t)ACTIVITY_BIND_AUTO_CREATE;
        break;
    case OPTION_TIMEOUT:
        options.timeout = parse_timeout(optarg);
        break;
    case OPTION_LANGUAGE:
        if (options.language && !streq(options.language, option->name))
            die(EXIT_USAGE, "--%s and --%s exclude each other.", options.language, option->name);
        options.language = option->name;
        break;
    case OPTION_GDB:
        options.gdb = true;
        if (optarg)
            xstrings_add(&options.gdb_commands, optarg);
        break;
    default:
        break;
    }
}

static void add_word(const char *word) {
    Strings names = {};

    if (options.verb) {
        xstrings_add(&options.words, word);
        return;
    }
    for (const Verb *verb = verbs; verb->name; verb++) {
        if (streq(verb->name, word))
            options.verb = verb;
        xstrings_add(&names, verb->name);
    }
    if (!options.verb)
        die(EXIT_USAGE, "There is no command \"%s\".%s", word, did_you_mean(word, strings_view(&names)));
    strings_clear(&names);
}

static _Noreturn void refuse_option(int code, const char *word) {
    Strings names = {};

    if (code == ':')
        die(EXIT_USAGE, "%s needs an argument.", word);
    for (size_t i = 0; i < ELEMENTS(known); i++)
        xstrings_addf(&names, "--%s", known[i].name);
    die(EXIT_USAGE, "There is no option %s.%s", word,
        did_you_mean(format("%.*s", (int)strcspn(word, "="), word), strings_view(&names)));
}

/* Sets a bit in *seen for each entry of known that was given. */
static void scan(int argc, char **argv, uint64_t *seen) {
    struct option table[ELEMENTS(known) + 1] = {};

    for (size_t i = 0; i < ELEMENTS(known); i++) {
        int argument = known[i].code == OPTION_GDB ? optional_argument : known[i].argument != NULL;
        table[i] = (struct option){known[i].name, argument, NULL, OPTION_PLAIN + (int)i};
    }

    while (optind < argc) {
        const char *word = argv[optind];

        if (word[0] == '-' && isdigit((unsigned char)word[1])) { /* a negative number */
            add_word(argv[optind++]);
            continue;
        }

        int code = getopt_long(argc, argv, "-:hjH:a:d:t:c:x:e:fn:s:", table, NULL);
        if (code < 0)
            return;
        if (code == '?' || code == ':')
            refuse_option(code, word);
        if (code == OPTION_WORD) {
            add_word(optarg);
            continue;
        }

        size_t index = code >= OPTION_PLAIN ? (size_t)(code - OPTION_PLAIN) : 0;
        while (code < OPTION_PLAIN && known[index].code != code)
            index++;
        *seen |= UINT64_C(1) << index;
        apply(&known[index], argc, argv);
    }
}

void options_parse(int argc, char **argv) {
    uint64_t seen = 0;

    options.user = streq(getenv("ACTIVITYD_BUS") ?: "", "session");
    options.intent = json_object_new_object();
    options.extras = json_object_new_object();
    scan(argc, argv, &seen);
    if (seen & 1)
        help(options.verb);
    if (!options.verb)
        add_word("list");

    const Verb *verb = options.verb;
    if (verb->takes & TAKES_COMMAND && optind == argc && streq(argv[argc - 1], "--"))
        die(EXIT_USAGE, "A command must follow \"--\".");
    for (; optind < argc; optind++)
        xstrings_add(verb->takes & TAKES_COMMAND ? &options.command : &options.words, argv[optind]);

    for (size_t i = 0; i < ELEMENTS(known); i++)
        if (seen >> i & 1 && !suits(&known[i], verb))
            die(EXIT_USAGE, "%s does not take --%s.", verb->name, known[i].name);
    if (options.words.count < verb->min_words || options.words.count > verb->max_words)
        die(EXIT_USAGE, "Usage: activityctl %s", joined(verb->name, " ", verb->arguments));
    if (options.host && (options.address || options.user))
        die(EXIT_USAGE, "--host reaches a system bus, so it excludes --user and --address.");
}

void options_deinit(void) {
    strings_clear(&options.words);
    strings_clear(&options.command);
    json_object_put(options.extras);
    json_object_put(options.states);
    strings_clear(&options.gdb_commands);
    json_object_put(options.intent);
}
