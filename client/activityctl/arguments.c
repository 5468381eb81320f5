#include "client/activityctl/arguments.h"

#include <ctype.h>
#include <errno.h>
#include <strings.h>

#include "client/activityctl/leave.h"

#define DEPTH_MAX 64

typedef struct Cursor {
    sd_bus_message *message;
    const char *const *word;
    unsigned depth;
} Cursor;

static const char *take(Cursor *cursor, char type) {
    if (!*cursor->word)
        die(EXIT_USAGE, "An argument of type %c is missing.", type);
    return *cursor->word++;
}

static _Noreturn void misfit(const char *word, char type) {
    die(EXIT_USAGE, "\"%s\" is not a value of type %c.", word, type);
}

/* Returns its two's complement. */
static uint64_t parse_integer(const char *word, char type, unsigned bits, bool is_signed) {
    bool negative = word[0] == '-';
    const char *digits = word + negative;
    uint64_t max = UINT64_MAX >> (64 - bits + is_signed);
    char *end;

    errno = 0;
    uint64_t magnitude = strtoull(digits, &end, strncmp(digits, "0x", 2) == 0 ? 16 : 10);
    if (!isdigit((unsigned char)digits[0]) || *end || errno || (negative && !is_signed) ||
        magnitude > max + negative)
        misfit(word, type);
    return negative ? -magnitude : magnitude;
}

static bool parse_bool(const char *word) {
    static const char *const spellings[] = {"false", "true", "no", "yes", "off", "on", "0", "1"};

    for (size_t i = 0; i < ELEMENTS(spellings); i++)
        if (strcasecmp(word, spellings[i]) == 0)
            return i % 2;
    misfit(word, 'b');
}

static int append_basic(sd_bus_message *message, char type, const char *word) {
    char *end;

    switch (type) {
    case 's':
    case 'o':
    case 'g':
        return sd_bus_message_append_basic(message, type, word);
    case 'b':
        return sd_bus_message_append_basic(message, type, &(int){parse_bool(word)});
    case 'y':
        return sd_bus_message_append_basic(message, type, &(uint8_t){parse_integer(word, type, 8, false)});
    case 'n':
    case 'q':
        return sd_bus_message_append_basic(message, type,
                                           &(uint16_t){parse_integer(word, type, 16, type == 'n')});
    case 'i':
    case 'u':
    case 'h':
        return sd_bus_message_append_basic(message, type,
                                           &(uint32_t){parse_integer(word, type, 32, type != 'u')});
    case 'x':
    case 't':
        return sd_bus_message_append_basic(message, type,
                                           &(uint64_t){parse_integer(word, type, 64, type == 'x')});
    case 'd': {
        double value = strtod(word, &end);
        return *end || end == word ? -EINVAL : sd_bus_message_append_basic(message, type, &value);
    }
    default:
        die(EXIT_USAGE, "There is no D-Bus type %c.", type);
    }
}

/* Of the one whole type that a signature begins with. */
static size_t type_length(const char *signature) {
    size_t length = 0;

    for (int open = 0; signature[length];) {
        char type = signature[length++];

        open += (type == '(' || type == '{') - (type == ')' || type == '}');
        if (open == 0 && type != 'a')
            return length;
    }
    die(EXIT_USAGE, "The signature \"%s\" is incomplete.", signature);
}

static void append_all(Cursor *cursor, const char *signature);

static void append_container(Cursor *cursor, char type, const char *contents, uint64_t times) {
    if (++cursor->depth > DEPTH_MAX || sd_bus_message_open_container(cursor->message, type, contents) < 0)
        die(EXIT_USAGE, "\"%s\" is not valid at its place in a signature.", contents);
    while (times-- > 0)
        append_all(cursor, contents);
    sd_bus_message_close_container(cursor->message);
    cursor->depth--;
}

static void append_all(Cursor *cursor, const char *signature) {
    for (size_t length; *signature; signature += length) {
        char type = *signature;

        length = type_length(signature);
        if (type == '(' || type == '{') {
            append_container(cursor, type == '(' ? 'r' : 'e', format("%.*s", (int)length - 2, signature + 1),
                             1);
            continue;
        }

        const char *word = take(cursor, type);
        if (type == 'a')
            append_container(cursor, type, format("%.*s", (int)length - 1, signature + 1),
                             parse_integer(word, 'u', 32, false));
        else if (type == 'v')
            append_container(cursor, type, word, 1);
        else if (append_basic(cursor->message, type, word) < 0)
            misfit(word, type);
    }
}

void arguments_append(sd_bus_message *message, const char *signature, const char *const *words) {
    Cursor cursor = {message, words, 0};

    append_all(&cursor, signature);
    if (*cursor.word)
        die(EXIT_USAGE, "The signature \"%s\" has no place for the argument \"%s\".", signature,
            *cursor.word);
}
