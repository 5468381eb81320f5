#include <fcntl.h>
#include <stdarg.h>
#include <stdio.h>
#include <unistd.h>

#include "util.h"

size_t text_fit(const char *text, size_t max) {
    size_t length = strnlen(text, max);

    for (int i = 0; i < 3 && length > 0 && (text[length] & 0xc0) == 0x80; i++)
        length--;
    return length;
}

int strings_read(Strings *strings, sd_bus_message *message) {
    const char *text;
    int r = sd_bus_message_enter_container(message, 'a', "s");

    while (r >= 0 && (r = sd_bus_message_read_basic(message, 's', &text)) > 0)
        r = strings_add(strings, text);
    return r < 0 ? r : sd_bus_message_exit_container(message);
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

typedef struct Search {
    const char *key;
    char signature[2];
    void *ret;
    bool found;
} Search;

static int search_entry(sd_bus_message *message, const char *key, void *userdata) {
    Search *search = userdata;

    if (!streq(key, search->key) || sd_bus_message_verify_type(message, 'v', search->signature) <= 0)
        return sd_bus_message_skip(message, "v");
    search->found = true;
    return sd_bus_message_read(message, "v", search->signature, search->ret);
}

int dict_find(sd_bus_message *message, const char *key, char type, void *ret) {
    Search search = {.key = key, .signature = {type}, .ret = ret};
    int r = dict_read(message, search_entry, &search);
    return r < 0 ? r : search.found;
}

int dict_append_text(sd_bus_message *message, const char *key, const char *text) {
    if (!text_is_valid(text))
        return -EINVAL;
    return text ? sd_bus_message_append(message, "{sv}", key, "s", text) : 0;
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
