/*
 * The command line in ps is the memory that held argv. If the last byte of that memory is not NUL, the kernel
 * shows one string instead, which may run on into the old environment. The daemon pads that to make room.
 */

#include <sys/prctl.h>

#include "host/zygote/zygote.h"

#define COMM_LENGTH 15

static char *area;
static size_t arguments_size, area_size;

static char *end_of_adjacent(char *start, char **strings) {
    STRV_EACH(string, strings)
        if (*string == start)
            start += strlen(start) + 1;
    return start;
}

void title_init(int argc, char **argv) {
    if (argc < 1)
        return;
    area = argv[0];
    arguments_size = end_of_adjacent(area, argv) - area;
    area_size = end_of_adjacent(area + arguments_size, environ) - area;
    program_invocation_short_name = area;
    clearenv();
}

void title_set(const char *title) {
    size_t length = strlen(title);

    /* Package names differ at their ends. */
    if (strncmp(title, ZYGOTE_NAME, strlen(ZYGOTE_NAME)) == 0 || length <= COMM_LENGTH)
        prctl(PR_SET_NAME, title);
    else
        prctl(PR_SET_NAME, title + length - COMM_LENGTH);

    if (area_size == 0)
        return;
    if (length >= area_size)
        length = area_size - 1;
    memset(area, ' ', arguments_size);
    memcpy(area, title, length);
    area[length] = '\0';
}
