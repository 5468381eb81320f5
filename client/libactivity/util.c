#include <fcntl.h>
#include <stdarg.h>
#include <stdio.h>
#include <time.h>
#include <unistd.h>

#include "util.h"

int text_replace(char **field, const char *text) {
    char *copy = text ? strdup(text) : NULL;
    if (text && !copy)
        return -ENOMEM;
    free(*field);
    *field = copy;
    return 0;
}

/* The length of the character at text, or 0 if sd-bus would refuse it, as it does noncharacters too. */
static size_t character_length(const char *text) {
    static const uint32_t smallest[] = {0, 0, 0x80, 0x800, 0x10000};
    const unsigned char *bytes = (const unsigned char *)text;

    if (bytes[0] < 0x80)
        return 1;
    if (bytes[0] < 0xc0 || bytes[0] >= 0xf8)
        return 0;

    size_t length = bytes[0] >= 0xf0 ? 4 : bytes[0] >= 0xe0 ? 3 : 2;
    uint32_t code = bytes[0] & (0x7fU >> length);
    for (size_t i = 1; i < length; i++) {
        if ((bytes[i] & 0xc0) != 0x80)
            return 0;
        code = code << 6 | (bytes[i] & 0x3fU);
    }

    bool surrogate = code >= 0xd800 && code <= 0xdfff;
    bool noncharacter = (code >= 0xfdd0 && code <= 0xfdef) || (code & 0xfffe) == 0xfffe;
    return code < smallest[length] || code > 0x10ffff || surrogate || noncharacter ? 0 : length;
}

static size_t valid_length(const char *text) {
    size_t length = 0, step;
    while (text[length] && (step = character_length(text + length)))
        length += step;
    return length;
}

bool text_is_valid(const char *text) {
    return !text || !text[valid_length(text)];
}

void text_repair(char *text) {
    while (*(text += valid_length(text)))
        *text = '?';
}

int strings_add(Strings *strings, const char *text) {
    /* The room doubles whenever the count reaches a power of two. */
    if ((strings->count & (strings->count - 1)) == 0) {
        char **items = reallocarray(strings->items, 2 * strings->count + 2, sizeof *items);
        if (!items)
            return -ENOMEM;
        strings->items = items;
    }
    strings->items[strings->count] = strdup(text);
    if (!strings->items[strings->count])
        return -ENOMEM;
    strings->items[++strings->count] = NULL;
    return 0;
}

int strings_read(Strings *strings, sd_bus_message *message) {
    const char *text;
    int r = sd_bus_message_enter_container(message, 'a', "s");

    while (r >= 0 && (r = sd_bus_message_read_basic(message, 's', &text)) > 0)
        r = strings_add(strings, text);
    return r < 0 ? r : sd_bus_message_exit_container(message);
}

const char *const *strings_view(const Strings *strings) {
    static const char *const empty[] = {NULL};
    return strings->items ? (const char *const *)strings->items : empty;
}

int strings_pack(const Strings *strings, char ***ret) {
    size_t size = (strings->count + 1) * sizeof(char *);
    for (size_t i = 0; i < strings->count; i++)
        size += strlen(strings->items[i]) + 1;

    char **items = malloc(size);
    if (!items)
        return -ENOMEM;
    char *end = (char *)(items + strings->count + 1);
    for (size_t i = 0; i < strings->count; i++) {
        items[i] = end;
        end = stpcpy(end, strings->items[i]) + 1;
    }
    items[strings->count] = NULL;
    *ret = items;
    return 0;
}

void strings_clear(Strings *strings) {
    for (size_t i = 0; i < strings->count; i++)
        free(strings->items[i]);
    free(strings->items);
    *strings = (Strings){0};
}

int sized_copy(void *ours, size_t our_size, const void *theirs) {
    size_t their_size = theirs ? *(const size_t *)theirs : 0;

    if (their_size < sizeof(size_t) || their_size % sizeof(void *) != 0)
        return -EINVAL;
    for (size_t i = our_size; i < their_size; i++)
        if (((const char *)theirs)[i])
            return -E2BIG;

    memset(ours, 0, our_size);
    memcpy(ours, theirs, their_size < our_size ? their_size : our_size);
    return 0;
}

int dict_find(sd_bus_message *message, const char *key, char type, void *ret) {
    const char signature[] = {type, 0};
    bool found = false;
    int r = sd_bus_message_enter_container(message, 'a', "{sv}");

    while (r >= 0 && (r = sd_bus_message_enter_container(message, 'e', "sv")) > 0) {
        const char *name;
        r = sd_bus_message_read_basic(message, 's', &name);
        if (r < 0)
            return r;

        if (streq(name, key) && sd_bus_message_verify_type(message, 'v', signature) > 0) {
            r = sd_bus_message_read(message, "v", signature, ret);
            found = true;
        } else
            r = sd_bus_message_skip(message, "v");
        if (r >= 0)
            r = sd_bus_message_exit_container(message);
    }
    if (r >= 0)
        r = sd_bus_message_exit_container(message);
    return r < 0 ? r : found;
}

int dict_append_text(sd_bus_message *message, const char *key, const char *text) {
    if (!text_is_valid(text))
        return -EINVAL;
    return text ? sd_bus_message_append(message, "{sv}", key, "s", text) : 0;
}

int dict_open_entry(sd_bus_message *message, const char *key, const char *signature) {
    int r = sd_bus_message_open_container(message, 'e', "sv");
    if (r >= 0)
        r = sd_bus_message_append_basic(message, 's', key);
    return r < 0 ? r : sd_bus_message_open_container(message, 'v', signature);
}

int dict_close_entry(sd_bus_message *message) {
    int r = sd_bus_message_close_container(message);
    return r < 0 ? r : sd_bus_message_close_container(message);
}

int bus_set_socket(sd_bus *bus, int socket) {
    int fd = fcntl(socket, F_DUPFD_CLOEXEC, 3);
    if (fd < 0)
        return -errno;

    int r = sd_bus_set_fd(bus, fd, fd);
    if (r < 0)
        close(fd);
    return r < 0 ? r : fd;
}

int message_copy_body(sd_bus_message *message, sd_bus_message *model) {
    int r = sd_bus_message_rewind(model, true);
    return r < 0 ? r : sd_bus_message_copy(message, model, true);
}

uint64_t clock_now(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * SEC + (uint64_t)now.tv_nsec / 1000;
}

int timer_start(sd_event *event, sd_event_source **timer, uint64_t delay, sd_event_time_handler_t handler,
                void *userdata) {
    uint64_t when = clock_now() + delay;

    if (!*timer)
        return sd_event_add_time(event, timer, CLOCK_MONOTONIC, when, MSEC, handler, userdata);
    int r = sd_event_source_set_time(*timer, when);
    return r < 0 ? r : sd_event_source_set_enabled(*timer, SD_EVENT_ONESHOT);
}

void timer_stop(sd_event_source *timer) {
    if (timer)
        sd_event_source_set_enabled(timer, SD_EVENT_OFF);
}

int loop_dispatch(sd_event *event) {
    if (sd_event_get_state(event) == SD_EVENT_FINISHED)
        return -ESHUTDOWN;
    int r = sd_event_run(event, 0);
    return sd_event_get_state(event) == SD_EVENT_FINISHED ? -ESHUTDOWN : r;
}

int error_from(sd_bus_error *error, int r) {
    if (r < 0 && error && !sd_bus_error_is_set(error))
        sd_bus_error_set_errno(error, r);
    return r;
}

const char *error_text(const sd_bus_error *error) {
    return error->message ? error->message : error->name;
}

void report(const char *format, ...) {
    va_list arguments;

    va_start(arguments, format);
    flockfile(stderr);
    fputs("libactivity: ", stderr);
    vfprintf(stderr, format, arguments);
    fputc('\n', stderr);
    funlockfile(stderr);
    va_end(arguments);
}
